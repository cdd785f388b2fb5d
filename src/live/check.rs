//! Describes and verifies a table.

use arrow::datatypes::SchemaRef;

use super::Table;
use crate::codec::error::ensure;
use crate::error::{At, Result};
use crate::table::log::folder::is_missing;
use crate::table::log::names::LogFile;
use crate::table::log::snapshot::{read_checkpoint, read_commit};
use crate::table::log::{Snapshot, strays};

/// A table as its newest commit has it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Description {
    /// The commit's number.
    pub commit: u64,
    /// Its columns, with the partitions last.
    pub schema: SchemaRef,
    /// The columns that folders are named by.
    pub partitions: Vec<String>,
    /// The columns that its new files are sorted by.
    pub sort_key: Vec<String>,
    /// How its new files are written, as [`WriterOptions::set`](crate::file::WriterOptions::set) takes it.
    pub settings: Vec<(String, String)>,
    /// In the order of their rows.
    pub files: Vec<DataFile>,
    /// The files that have left it, and wait for their grace period to end.
    pub removed: Vec<String>,
    /// What else is in its folder.
    pub notes: Vec<String>,
}

/// One of a table's files.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DataFile {
    /// From the table's folder.
    pub path: String,
    /// Its rows.
    pub rows: u64,
    /// Its size.
    pub bytes: u64,
}

impl Description {
    /// The rows in all its files.
    pub fn rows(&self) -> u64 {
        self.files.iter().map(|file| file.rows).sum()
    }

    /// The bytes in all its files.
    pub fn bytes(&self) -> u64 {
        self.files.iter().map(|file| file.bytes).sum()
    }
}

impl Table {
    /// What its log says. No data file is opened.
    pub fn describe(&self) -> Result<Description> {
        self.named(self.snapshot().and_then(|snapshot| self.description(&snapshot)))
    }

    /// Checks every commit that is kept, and [verifies](crate::file::FloeFile::verify) every file of the newest.
    pub fn verify(&self) -> Result<Description> {
        let check = || {
            let (snapshot, folder) = (self.snapshot()?, &self.writer.folder);
            self.verify_log(&snapshot)?;
            for entry in snapshot.files() {
                self.writer.go_on()?;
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
        // A writer that was paused can make its mark after its commit has been removed as an old one.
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
            // A writer that removes old commits takes their marks first.
            let is_marked = || {
                Result::<_>::Ok(writer.wait(folder.log())?.iter().any(|(own, _)| *own == LogFile::Done(file.number())))
            };
            match read {
                Err(error) if is_missing(&error) && (matches!(file, LogFile::Checkpoint(..)) || !is_marked()?) => {}
                other => other?,
            }
        }
        // The snapshot may have its checkpoints from memory.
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
                .map(|own| DataFile { path: own.path.clone(), rows: own.rows, bytes: own.bytes })
                .collect(),
            removed: snapshot.removed().map(|removed| removed.path.clone()).collect(),
            notes: Vec::from_iter(strays::note(&self.writer.folder, snapshot, paths)),
        })
    }
}
