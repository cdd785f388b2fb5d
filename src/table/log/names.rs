//! Formats and parses the file names in a table's folder.
//!
//! ```text
//! _floe/00000000000000000065.commit
//! _floe/00000000000000000065.done                           empty; it shows that the commit was there
//! _floe/00000000000000000065-9f3c0a7e11d2b648.checkpoint
//! data/site=oslo/5be1c07a-019b3a4c5d6e-c41f09b27d8e3a55.floe   table, milliseconds, random suffix
//! ```

use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

pub(crate) const LOG: &str = "_floe";
pub(crate) const DATA: &str = "data";
/// An empty file that a writer tries to create twice, to check that the store supports conditional writes.
pub(crate) const PROBE: &str = "_floe/conditional-write";
const COMPACTED_SUFFIX: &str = "-joined";

pub(crate) fn random() -> u64 {
    // A child of `fork` inherits its parent's hash keys, so mix in the process id and the time.
    RandomState::new().hash_one((std::process::id(), SystemTime::now()))
}

/// Converts `time` to milliseconds since 1970.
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
    /// The commit number and a token, which differs for each writer that competes for that number.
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

/// The parts of the name that a live table's writer gives to a data file.
#[derive(Clone, Copy)]
pub(crate) struct DataName {
    pub table: u32,
    /// When the file's writer started, in milliseconds since 1970.
    pub made: u64,
    /// Whether compaction wrote the file.
    pub is_compacted: bool,
}

impl DataName {
    /// Parses a path relative to the table's folder. Returns `None` unless it names a data file in `data/`, or in a
    /// partition folder there.
    pub fn parse(path: &str) -> Option<Self> {
        let mut parts = path.split('/');
        let (top, name) = (parts.next()?, parts.next_back()?);
        (top == DATA && parts.all(|folder| folder.contains('='))).then_some(name).and_then(Self::of_name)
    }

    pub fn of_name(name: &str) -> Option<Self> {
        let name = name.strip_suffix(".floe")?;
        let (name, is_compacted) = name.strip_suffix(COMPACTED_SUFFIX).map_or((name, false), |name| (name, true));
        let ((table, rest), is_whole) = (name.split_once('-')?, |suffix| hex(suffix, 16).is_some());
        let (made, _) = rest.split_once('-').filter(|(_, suffix)| is_whole(suffix))?;
        Some(Self { table: hex(table, 8)? as u32, made: hex(made, 12)?, is_compacted })
    }

    /// Returns a new path with a random suffix. `partition` is empty, or folders that each end with a slash.
    pub fn path(self, partition: &str) -> String {
        let Self { table, made, is_compacted } = self;
        format!(
            "{DATA}/{partition}{table:08x}-{made:012x}-{:016x}{}.floe",
            random(),
            if is_compacted { COMPACTED_SUFFIX } else { "" }
        )
    }
}

/// Returns the last component of `path`. A data file's name is unique, whichever path leads to it.
pub(crate) fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// The hash by which a compacted file's footer identifies a file that it replaces.
pub(crate) type Digest = [u8; 6];

/// Returns the low 48 bits of the 64-bit FNV-1a hash of a data file's name, or of an adopted file's path.
pub(crate) fn digest(path: &str) -> Digest {
    let path = if DataName::parse(path).is_some() { file_name(path) } else { path };
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    let [digest @ .., _, _] = path.bytes().fold(0xcbf2_9ce4_8422_2325, step).to_le_bytes();
    digest
}
