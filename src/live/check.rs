//! Describes and verifies a table.

use arrow::datatypes::SchemaRef;

use super::Table;
use crate::codec::error::ensure;
use crate::error::{At, Result};
use crate::table::log::folder::is_missing;
use crate::table::log::names::LogFile;
use crate::table::log::snapshot::{read_checkpoint, read_commit};
use crate::table::log::{Snapshot, strays};

/// A summary of a table at its newest commit.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Description {
    /// The commit's number.
    pub commit: u64,
    /// The table's schema, with the partition columns last.
    pub schema: SchemaRef,
    /// The names of the partition columns.
    pub partitions: Vec<String>,
    /// The columns that new files are sorted by.
    pub sort_key: Vec<String>,
    /// The writer options for new files, as arguments to [`WriterOptions::set`](crate::file::WriterOptions::set).
    pub settings: Vec<(String, String)>,
    /// The table's data files, in row order.
    pub files: Vec<DataFile>,
    /// The paths of the files that compaction has replaced, and that are kept until their grace period ends.
    pub removed: Vec<String>,
    /// Warnings about files in the folder that the log does not list.
    pub notes: Vec<String>,
}

/// One of a table's files.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DataFile {
    /// The file's path, relative to the table's folder.
    pub path: String,
    /// The number of rows in the file.
    pub rows: u64,
    /// The file's size in bytes.
    pub bytes: u64,
}

impl Description {
    /// Returns the total number of rows in the table's files.
    pub fn rows(&self) -> u64 {
        self.files.iter().map(|file| file.rows).sum()
    }

    /// Returns the total size of the table's files, in bytes.
    pub fn bytes(&self) -> u64 {
        self.files.iter().map(|file| file.bytes).sum()
    }
}

impl Table {
    /// Describes the table from its log, without opening any data file. Fails if there is no table.
    pub fn describe(&self) -> Result<Description> {
        self.named(self.snapshot().and_then(|snapshot| self.description(&snapshot)))
    }

    /// Checks every retained commit, and [verifies](crate::file::FloeFile::verify) every file of the newest commit.
    pub fn verify(&self) -> Result<Description> {
        let check = || {
            let (snapshot, folder) = (self.snapshot()?, &self.writer.folder);
            self.verify_log(&snapshot)?;
            for entry in snapshot.files() {
                self.writer.check_cancelled()?;
                let file = self.writer.open(entry)?;
                ensure(file.metadata().num_rows() == entry.rows, "it disagrees with the log")
                    .at(folder.name(&entry.path))?;
                file.verify()?;
            }
            self.description(&snapshot)
        };
        self.named(check())
    }

    fn verify_log(&self, newest: &Snapshot) -> Result<()> {
        let (writer, folder) = (&self.writer, &self.writer.folder);
        let mut log = Vec::from_iter(writer.wait(folder.log())?.into_iter().map(|(file, _)| file));
        // A paused writer can create its `.done` marker after its commit has been trimmed from the log.
        let oldest = log.iter().filter(|file| matches!(file, LogFile::Commit(_))).map(|file| file.number()).min();
        log.retain(|file| !matches!(file, LogFile::Done(number) if Some(*number) < oldest));
        log.sort_by_key(|file| file.number());
        log.dedup_by(|a, b| {
            a.number() == b.number() && ![a, b].iter().any(|file| matches!(file, LogFile::Checkpoint(..)))
        });
        for file in log {
            let read = match file {
                LogFile::Commit(number) | LogFile::Done(number) => writer.wait(read_commit(folder, number)).map(drop),
                LogFile::Checkpoint(number, token) => writer.wait(read_checkpoint(folder, (number, token))).map(drop),
            };
            // A writer that trims old commits deletes their markers first.
            let is_marked = || {
                Result::<_>::Ok(
                    writer.wait(folder.log())?.iter().any(|(listed, _)| *listed == LogFile::Done(file.number())),
                )
            };
            match read {
                Err(error) if is_missing(&error) && (matches!(file, LogFile::Checkpoint(..)) || !is_marked()?) => {}
                other => other?,
            }
        }
        // The snapshot's checkpoints may have come from the cache, so read them from the store.
        match newest.commit.base.iter().try_for_each(|&id| writer.wait(read_checkpoint(folder, id)).map(drop)) {
            Err(error) if self.snapshot()?.commit.base == newest.commit.base => Err(error),
            _ => Ok(()),
        }
    }

    fn description(&self, snapshot: &Snapshot) -> Result<Description> {
        let (head, listed) = (snapshot.head(), self.writer.wait(self.writer.folder.files())?);
        let paths = listed.iter().filter(|file| file.bytes > 0).map(|file| file.path.as_str());
        Ok(Description {
            commit: snapshot.commit.number,
            schema: head.whole_schema(),
            partitions: head.partitions.iter().map(|field| field.name().clone()).collect(),
            sort_key: head.sort_key.clone(),
            settings: head.settings.clone(),
            files: snapshot
                .files()
                .map(|entry| DataFile { path: entry.path.clone(), rows: entry.rows, bytes: entry.bytes })
                .collect(),
            removed: snapshot.removed().map(|removed| removed.path.clone()).collect(),
            notes: Vec::from_iter(strays::note(&self.writer.folder, snapshot, paths)),
        })
    }
}
