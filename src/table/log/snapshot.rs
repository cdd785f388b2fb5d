//! [`Snapshot`], the state of a table at one commit, with its checkpoints loaded.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;

use super::folder::is_missing;
use super::format::{CheckpointId, Commit, Contents, Head, Removed};
use super::names::LogFile;
use super::{Entry, Folder};
use crate::codec::error::ensure;
use crate::codec::wire::{Cursor, Put};
use crate::error::{At, Error, LogDamage, Result};

#[derive(Debug)]
pub(crate) struct Snapshot {
    pub commit: Commit,
    /// The contents of each of the commit's checkpoints.
    pub base: Vec<Arc<Contents>>,
    /// The commit's entity tag, if its store gave one.
    tag: Option<String>,
}

/// A process-wide cache of the checkpoints of the last commit read or written, for each of a few tables.
static CHECKPOINTS: Mutex<VecDeque<Remembered>> = Mutex::new(VecDeque::new());
const REMEMBERED_TABLES: usize = 16;

struct Remembered {
    table: u32,
    checkpoints: Vec<(CheckpointId, Arc<Contents>)>,
}

pub(crate) fn remember(snapshot: &Snapshot) {
    let (table, ids) = (snapshot.head().id, snapshot.commit.base.iter().copied());
    let mut known = CHECKPOINTS.lock().unwrap_or_else(PoisonError::into_inner);
    let place = known.iter().position(|remembered| remembered.table == table).unwrap_or(REMEMBERED_TABLES);
    let forgotten = known.remove(place);
    known.push_front(Remembered { table, checkpoints: ids.zip(snapshot.base.iter().cloned()).collect() });
    drop((known, forgotten));
}

fn recall(table: u32, id: CheckpointId) -> Option<Arc<Contents>> {
    let known = CHECKPOINTS.lock().unwrap_or_else(PoisonError::into_inner);
    let checkpoints = &known.iter().find(|remembered| remembered.table == table)?.checkpoints;
    checkpoints.iter().find(|(known_id, _)| *known_id == id).map(|(_, contents)| contents.clone())
}

/// Returns the newest commit number that `log` shows, even if that commit's file is missing. `None` if there is none.
pub(crate) fn newest(log: &[(LogFile, Option<String>)]) -> Option<u64> {
    let shown = |file: &LogFile| match *file {
        LogFile::Commit(number) | LogFile::Done(number) => Some(number),
        // A checkpoint proves only the previous commit: its writer may have died before committing.
        LogFile::Checkpoint(number, _) => number.checked_sub(1),
    };
    log.iter().filter_map(|(file, _)| shown(file)).max()
}

async fn read<T>(folder: &Folder, file: LogFile, decode: impl FnOnce(&Bytes) -> Result<T>) -> Result<T> {
    let name = || folder.name(&file.path());
    match folder.read(&file.path()).await.map(|bytes| decode(&bytes)) {
        Ok(Ok(decoded)) => Ok(decoded),
        Ok(Err(newer @ Error::UnknownFeature { .. })) => Err(newer.at(name())),
        Ok(Err(cause)) => Err(Error::DamagedLog(LogDamage::Corrupt { file: name(), cause: cause.into() })),
        Err(error) if is_missing(&error) => Err(Error::DamagedLog(LogDamage::Missing { file: name() })),
        Err(other) => Err(other.at(name())),
    }
}

pub(crate) async fn read_commit(folder: &Folder, number: u64) -> Result<Commit> {
    let decode = |bytes: &Bytes| {
        let commit = Commit::decode(bytes)?;
        ensure(commit.number == number, "it has another commit's number")?;
        Ok(commit)
    };
    read(folder, LogFile::Commit(number), decode).await
}

pub(crate) async fn read_checkpoint(folder: &Folder, (number, token): CheckpointId) -> Result<Arc<Contents>> {
    read(folder, LogFile::Checkpoint(number, token), |bytes| Contents::decode_checkpoint(bytes, token))
        .await
        .map(Arc::new)
}

impl Snapshot {
    pub fn new(commit: Commit, base: Vec<Arc<Contents>>) -> Self {
        Self { commit, base, tag: None }
    }

    /// Loads the newest commit, or returns `None` if the folder has no log. Reuses `known`, to save a request, if it is
    /// still the newest.
    pub async fn latest(folder: &Folder, known: Option<Arc<Self>>) -> Result<Option<Arc<Self>>> {
        Self::newest_of(folder, folder.log().await.at(folder.name(""))?, known).await
    }

    /// Like [`latest`](Self::latest), from an existing listing of the log.
    pub async fn newest_of(
        folder: &Folder,
        mut log: Vec<(LogFile, Option<String>)>,
        known: Option<Arc<Self>>,
    ) -> Result<Option<Arc<Self>>> {
        while let Some(number) = newest(&log) {
            let tag = log.into_iter().find(|(file, _)| *file == LogFile::Commit(number)).and_then(|(_, tag)| tag);
            if known.as_ref().is_some_and(|known| known.commit.number == number && tag.is_some() && known.tag == tag) {
                return Ok(known);
            }
            let read = Self::read(folder, number).await;
            let Err(error) = read else { return read.map(|snapshot| Some(Arc::new(Self { tag, ..snapshot }))) };
            // The writer of a newer commit may have deleted this one since the listing.
            log = folder.log().await?;
            if newest(&log) <= Some(number) {
                return Err(error);
            }
        }
        Ok(None)
    }

    async fn read(folder: &Folder, number: u64) -> Result<Self> {
        let commit = read_commit(folder, number).await?;
        let table = commit.head.id;
        let checkpoint = |id| async move {
            match recall(table, id) {
                Some(contents) => Ok(contents),
                None => read_checkpoint(folder, id).await,
            }
        };
        let base = futures::future::try_join_all(commit.base.iter().copied().map(checkpoint)).await?;
        let snapshot = Self::new(commit, base);
        if !snapshot.base.is_empty() {
            remember(&snapshot);
        }
        Ok(snapshot)
    }

    pub fn head(&self) -> &Head {
        &self.commit.head
    }

    /// Returns the table's head, or fails if no append has succeeded yet.
    pub fn with_columns(&self) -> Result<&Head> {
        let nothing =
            || std::io::Error::new(std::io::ErrorKind::NotFound, "nothing has been appended to the table yet").into();
        Some(self.head()).filter(|head| head.has_columns()).ok_or_else(nothing)
    }

    fn parts(&self) -> impl Iterator<Item = &Contents> {
        self.base.iter().map(Arc::as_ref).chain([&self.commit.recent])
    }

    pub fn files(&self) -> impl Iterator<Item = &Entry> {
        self.parts().flat_map(|part| &part.files)
    }

    pub fn removed(&self) -> impl Iterator<Item = &Removed> {
        self.parts().flat_map(|part| &part.removed)
    }

    pub fn batches(&self) -> impl Iterator<Item = &String> {
        self.parts().flat_map(|part| &part.batches)
    }

    /// Returns the table's columns, followed by its partitions. A partition is made nullable if an adopted folder gave
    /// it nulls, which the head does not allow.
    pub fn schema_of_rows(&self) -> arrow::datatypes::SchemaRef {
        let mut head = self.head().clone();
        for field in &mut head.partitions {
            let has_value = |entry: &Entry| {
                super::entry::partition_of(&entry.path)
                    .iter()
                    .any(|(name, value)| name == field.name() && value.is_some())
            };
            if !self.files().all(has_value) {
                Arc::make_mut(field).set_nullable(true);
            }
        }
        head.whole_schema()
    }

    /// Returns the paths of the table's files, including removed files.
    pub fn paths(&self) -> impl Iterator<Item = &str> {
        self.files().map(|entry| entry.path.as_str()).chain(self.removed().map(|removed| removed.path.as_str()))
    }

    pub fn contents(&self) -> Contents {
        Contents {
            files: self.files().cloned().collect(),
            batches: self.batches().cloned().collect(),
            removed: self.removed().cloned().collect(),
        }
    }

    /// Serialises the snapshot, with its checkpoints, for another process.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        bytes.put_blob(&self.commit.encode()?);
        let mut base = Contents::default();
        self.base.iter().for_each(|part| base.extend(part));
        bytes.extend(base.encode_checkpoint(0));
        Ok(bytes)
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let mut cursor = Cursor::new(Bytes::copy_from_slice(bytes));
        Ok(Self::new(Commit::decode(&cursor.blob()?)?, vec![Arc::new(Contents::decode_checkpoint(&cursor.rest(), 0)?)]))
    }
}
