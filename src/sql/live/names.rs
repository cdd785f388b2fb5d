//! The names in a table's folder.
//!
//! ```text
//! _floe/00000000000000000065.commit
//! _floe/00000000000000000065.done                           empty; it shows that the commit was there
//! _floe/00000000000000000065-9f3c0a7e11d2b648.checkpoint
//! data/site=oslo/5be1c07a-019b3a4c5d6e-c41f09b27d8e3a55.floe   table, milliseconds, chance
//! ```

use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

pub(crate) const LOG: &str = "_floe";
pub(crate) const DATA: &str = "data";
const JOINED: &str = "-joined";

pub(crate) fn random() -> u64 {
    // A child of `fork` has its parent's keys.
    RandomState::new().hash_one((std::process::id(), SystemTime::now()))
}

/// Milliseconds since 1970.
pub(crate) fn milliseconds(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, |since| since.as_millis() as u64)
}

pub(crate) fn now() -> u64 {
    milliseconds(SystemTime::now())
}

/// A file of the log, with its commit's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LogFile {
    Commit(u64),
    Done(u64),
    /// Each writer that tries for the number has a token of its own.
    Checkpoint(u64, u64),
}

impl LogFile {
    pub fn parse(name: &str) -> Option<Self> {
        let (number, rest) = name.split_at_checked(20)?;
        let number = number.parse().ok().filter(|&number| number < u64::MAX)?;
        match rest {
            ".commit" => Some(Self::Commit(number)),
            ".done" => Some(Self::Done(number)),
            _ => Some(Self::Checkpoint(number, hex(rest.strip_prefix('-')?.strip_suffix(".checkpoint")?, 16)?)),
        }
    }

    pub fn number(self) -> u64 {
        let (Self::Commit(number) | Self::Done(number) | Self::Checkpoint(number, _)) = self;
        number
    }

    pub fn path(self) -> String {
        match self {
            Self::Commit(number) => format!("{LOG}/{number:020}.commit"),
            Self::Done(number) => format!("{LOG}/{number:020}.done"),
            Self::Checkpoint(number, token) => format!("{LOG}/{number:020}-{token:016x}.checkpoint"),
        }
    }
}

fn hex(text: &str, digits: usize) -> Option<u64> {
    u64::from_str_radix(text, 16).ok().filter(|_| text.len() == digits)
}

/// What the name of a data file says, if a writer of a live table gave it.
#[derive(Clone, Copy)]
pub(crate) struct DataName {
    pub table: u32,
    /// When its writer started.
    pub made: u64,
    /// Whether compaction wrote it.
    pub is_joined: bool,
}

impl DataName {
    pub fn parse(path: &str) -> Option<Self> {
        let name = path.strip_prefix(DATA)?.rsplit_once('/')?.1.strip_suffix(".floe")?;
        let (name, is_joined) = name.strip_suffix(JOINED).map_or((name, false), |name| (name, true));
        let ((table, rest), is_whole) = (name.split_once('-')?, |chance| hex(chance, 16).is_some());
        let (made, _) = rest.split_once('-').filter(|(_, chance)| is_whole(chance))?;
        Some(Self { table: hex(table, 8)? as u32, made: hex(made, 12)?, is_joined })
    }

    /// A new path. `partition` is empty, or folders that each end with a slash.
    pub fn path(self, partition: &str) -> String {
        let Self { table, made, is_joined } = self;
        format!(
            "{DATA}/{partition}{table:08x}-{made:012x}-{:016x}{}.floe",
            random(),
            if is_joined { JOINED } else { "" }
        )
    }
}
