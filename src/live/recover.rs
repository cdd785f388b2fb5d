//! Recovers the intact rows of a damaged table into a new table.

use std::io::{BufWriter, Read, Seek};

use arrow::datatypes::{DataType, Field, FieldRef};
use futures::future::try_join_all;

use super::commit::Change;
use super::lineage::Candidate;
use super::stage::Staged;
use super::{Table, lineage, no_table};
use crate::error::{Error, Result};
use crate::file::recover;
use crate::store::blocking::block_on;
use crate::store::object::{Direct, Identity};
use crate::table::log::entry::partition_of;
use crate::table::log::folder::{Listed, is_missing};
use crate::table::log::format::{Contents, Head};
use crate::table::log::names::{DataName, LogFile, random};
use crate::table::log::snapshot::{newest, read_checkpoint, read_commit};
use crate::table::log::{Snapshot, owner, strays};
use crate::table::schema::partitions;

/// Bytes copied at a time.
const PIECE: u64 = 8 << 20;

/// The report of [`Table::recover`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Recovered {
    /// The number of files in the new table.
    pub files: usize,
    /// The number of rows in the new table.
    pub rows: u64,
    /// Warnings about what was damaged, what was lost, and what is uncertain.
    pub notes: Vec<String>,
}

/// Returns whether `error` means that data is damaged or missing, so that a retry could not help.
pub(super) fn is_damage(error: &Error) -> bool {
    is_missing(error)
        || !matches!(
            error.root(),
            Error::Io(_)
                | Error::External(_)
                | Error::Interrupted
                | Error::UnknownFeature { .. }
                | Error::UnknownVersion(_)
        )
}

/// Returns the partition columns of a table whose log is lost. Only folder names record them, so they become text.
fn text_partitions(staged: &Staged) -> Vec<FieldRef> {
    let folders = staged.files.iter().map(|file| partition_of(&file.path)).max_by_key(Vec::len).unwrap_or_default();
    let is_stored = |name: &str| staged.files.iter().any(|file| file.footer.metadata.schema().index_of(name).is_ok());
    folders
        .into_iter()
        .filter(|(name, _)| !is_stored(name))
        .map(|(name, _)| Field::new(name, DataType::Utf8, false).into())
        .collect()
}

impl Table {
    /// Copies every intact row group to the table `new`, whose folder must be missing or empty. This table is not
    /// changed.
    ///
    /// Recovery starts from the newest intact commit, if there is one. If later commits are lost, it adds the files
    /// that have been written since, with a warning: such a file may be from a writer that died before its commit. A
    /// damaged compacted file is recovered from the files that it replaced, if they still exist.
    pub fn recover(&self, new: &Self) -> Result<Recovered> {
        if !new.named(new.writer.wait(new.writer.folder.files()))?.is_empty() {
            return new.named(Err(std::io::Error::new(std::io::ErrorKind::AlreadyExists, "it is not empty").into()));
        }
        new.named(new.writer.wait(owner::check_output(&new.writer.folder.store, &new.writer.folder.prefix)))?;
        let mut notes = Vec::new();
        let listed = self.named(self.writer.wait(self.writer.folder.files()))?;
        let (intact, is_newest) = self.named(self.newest_intact(&listed, &mut notes))?;

        let candidates = self.named(self.candidates(&listed, intact.as_ref(), is_newest, &mut notes))?;
        let chosen = lineage::choose(&candidates, |file| self.open(file).and_then(|file| file.verify()).is_ok());
        let known = intact.as_ref().map_or_else(|| Head::new(0), |intact| intact.head().clone());
        let start = new.named(new.writer.create(Head::new(random() as u32), Contents::default()))?;
        let mut staged = Staged::new(&new.writer, start.head(), false);
        for file in chosen {
            self.writer.check_cancelled()?;
            self.copy(file, new, &mut staged, &mut notes)?;
        }
        let edit = |snapshot: &Snapshot, staged: &mut Staged| {
            let mut head = Head { id: snapshot.head().id, horizon: 0, ..known.clone() };
            if intact.is_none() {
                head.partitions = text_partitions(staged);
            }
            if let Some(first) = staged.files.first() {
                new.writer.merge(snapshot, staged, first.footer.metadata.schema(), &mut head)?;
            }
            let files = staged.files.iter().map(|file| file.entry(0, &head)).collect();
            // After any warning, drop the batch names, so that a retry of a lost batch is not skipped as a duplicate.
            let batches = intact.iter().filter(|_| notes.is_empty()).flat_map(Snapshot::batches).cloned().collect();
            Ok((!snapshot.head().has_columns() && head.has_columns()).then_some(Change {
                head,
                contents: Contents { files, batches, removed: Vec::new() },
                replaces: true,
            }))
        };
        let (saved, _) = new.named(new.writer.commit(start, &mut staged, edit))?;
        // A stray file is no damage, so its note comes after the batch names have been kept.
        let paths = listed.iter().filter(|file| file.bytes > 0).map(|file| file.path.as_str());
        notes.extend(intact.as_ref().and_then(|snapshot| strays::note(&self.writer.folder, snapshot, paths)));
        Ok(Recovered { files: saved.files().count(), rows: saved.files().map(|entry| entry.rows).sum(), notes })
    }

    /// Returns the newest intact snapshot, or `None` if there is none, and whether it is the table's newest commit.
    fn newest_intact(&self, listed: &[Listed], notes: &mut Vec<String>) -> Result<(Option<Snapshot>, bool)> {
        let (folder, log) = (&self.writer.folder, self.writer.wait(self.writer.folder.log())?);
        let Some(last) = newest(&log) else {
            listed.iter().find_map(|file| DataName::parse(&file.path)).ok_or_else(no_table)?;
            notes.push(
                "the log is lost, and with it the table's sort key and options; any partition columns are now text"
                    .into(),
            );
            return Ok((None, false));
        };
        let mut numbers = Vec::from_iter(
            log.iter().filter(|(file, _)| matches!(file, LogFile::Commit(_))).map(|(file, _)| file.number()),
        );
        numbers.push(last);
        numbers.sort_unstable();
        numbers.dedup();
        for number in numbers.into_iter().rev() {
            let read = self.writer.wait(async {
                let commit = read_commit(folder, number).await?;
                let base = try_join_all(commit.base.iter().map(|&id| read_checkpoint(folder, id))).await?;
                Ok(Snapshot::new(commit, base))
            });
            match read {
                Ok(snapshot) => return Ok((Some(snapshot), number == last)),
                Err(error) if is_damage(&error) => {
                    let note =
                        if let Error::DamagedLog(damage) = &error { damage.to_string() } else { error.to_string() };
                    notes.extend((!notes.contains(&note)).then_some(note));
                }
                Err(error) => return Err(error),
            }
        }
        Ok((None, false))
    }

    fn copy(&self, file: &Candidate, new: &Self, staged: &mut Staged, notes: &mut Vec<String>) -> Result<()> {
        let (folder, mut copy) = (&self.writer.folder, tempfile::tempfile()?);
        let (name, out) = (folder.name(&file.path), BufWriter::new(&mut copy));
        let recovery = match &folder.local {
            Some(local) => recover(std::fs::File::open(local.join(&file.path))?, out),
            None => recover(Direct(folder.object_at(&file.path, file.bytes, Identity::Unchecked)?), out),
        };
        let recovery = match recovery {
            Err(error) if is_damage(&error) => {
                notes.push(format!("lost {name}: {error}"));
                return Ok(());
            }
            other => other.map_err(|error| error.at(&name))?,
        };
        notes.extend(
            recovery.lost.iter().map(|(rows, why)| format!("lost rows {}..{} of {name}: {why}", rows.start, rows.end)),
        );
        notes.extend(recovery.footer_lost.then(|| format!("lost any rows at the end of {name}: its footer is gone")));

        let folders =
            partition_of(&file.path).into_iter().map(|(column, value)| partitions::folder(&column, value.as_deref()));
        let ((path, mut upload), bytes) = (staged.upload(&String::from_iter(folders))?, copy.stream_position()?);
        copy.rewind()?;
        for _ in 0..bytes.div_ceil(PIECE) {
            let mut piece = Vec::new();
            copy.by_ref().take(PIECE).read_to_end(&mut piece)?;
            new.named(block_on(upload.put(piece.into())))?;
        }
        staged.add(&new.writer, path, upload, bytes)
    }
}
