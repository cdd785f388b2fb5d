//! Saves what is intact in a damaged table as a new one.

use std::collections::HashSet;
use std::io::{BufWriter, Read, Seek};

use arrow::datatypes::{DataType, Field, FieldRef};

use super::{Table, no_table};
use crate::convert::remote::Direct;
use crate::error::{Error, Result};
use crate::file::recover;
use crate::sql::blocking::block_on;
use crate::sql::live::commit::Change;
use crate::sql::live::entry::partition_of;
use crate::sql::live::folder::{Listed, is_missing};
use crate::sql::live::format::{Contents, Head};
use crate::sql::live::names::{DataName, LogFile, random};
use crate::sql::live::snapshot::{newest, read_checkpoint, read_commit};
use crate::sql::live::stage::Staged;
use crate::sql::live::{Snapshot, strays};
use crate::sql::schema::partitions;
use crate::sql::store::find::is_hidden;

/// Bytes copied at a time.
const PIECE: u64 = 8 << 20;

/// What the recovery of a table saved.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Recovered {
    /// The files of the new table.
    pub files: usize,
    /// Its rows.
    pub rows: u64,
    /// What was damaged, what was lost, and what is in doubt.
    pub notes: Vec<String>,
}

/// Whether trying again could not help.
fn is_damage(error: &Error) -> bool {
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

/// The partition columns of files whose log is lost. Only their folders tell of them.
fn text_partitions(staged: &Staged) -> Vec<FieldRef> {
    let Some(file) = staged.files.first() else { return Vec::new() };
    let names =
        partition_of(&file.path).into_iter().filter(|(name, _)| file.footer.metadata.schema().index_of(name).is_err());
    names.map(|(name, _)| Field::new(name, DataType::Utf8, false).into()).collect()
}

impl Table {
    /// Copies every intact row group to `new`, which must not exist. This table is not changed.
    ///
    /// It starts from the newest commit that is intact. If later ones are lost, it adds the files that appends have written
    /// since, and says so: one of those may be from a writer that died before its commit.
    pub fn recover(&self, new: &Self) -> Result<Recovered> {
        if !new.named(new.writer.wait(new.writer.folder.files()))?.is_empty() {
            return new.named(Err(std::io::Error::new(std::io::ErrorKind::AlreadyExists, "it is not empty").into()));
        }
        let mut notes = Vec::new();
        let listed = self.named(self.writer.wait(self.writer.folder.files()))?;
        let (intact, is_newest) = self.named(self.newest_intact(&mut notes))?;
        let mut paths = Vec::from_iter(intact.iter().flat_map(Snapshot::files).map(|entry| entry.path.as_str()));
        notes.extend(
            intact
                .as_ref()
                .and_then(|own| strays::note(&self.writer.folder, own, listed.iter().map(|own| own.path.as_str()))),
        );
        if !is_newest {
            paths.extend(self.unlogged(&listed, intact.as_ref(), &mut notes));
        }

        let known = intact.as_ref().map_or_else(|| Head::new(0), |intact| intact.head().clone());
        let start = new.named(new.writer.create(Head::new(random() as u32), Contents::default()))?;
        let mut staged = Staged::new(&new.writer, start.head(), false);
        for path in paths {
            self.writer.go_on()?;
            let Ok(at) = listed.binary_search_by(|file| file.path.as_str().cmp(path)) else {
                notes.push(format!("lost {}, which is missing", self.writer.folder.name(path)));
                continue;
            };
            self.copy(&listed[at], new, &mut staged, &mut notes)?;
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
            // A batch that is lost must not count as there when its writer tries again.
            let batches = intact.iter().filter(|_| notes.is_empty()).flat_map(Snapshot::batches).cloned().collect();
            Ok((!snapshot.head().has_columns() && head.has_columns()).then_some(Change {
                head,
                contents: Contents { files, batches, removed: Vec::new() },
                replaces: true,
            }))
        };
        let (saved, _) = new.named(new.writer.commit(start, &mut staged, edit))?;
        Ok(Recovered { files: saved.files().count(), rows: saved.files().map(|entry| entry.rows).sum(), notes })
    }

    /// Also tells whether that is the newest of all.
    fn newest_intact(&self, notes: &mut Vec<String>) -> Result<(Option<Snapshot>, bool)> {
        let (folder, log) = (&self.writer.folder, self.writer.wait(self.writer.folder.log())?);
        let last = newest(&log).ok_or_else(no_table)?;
        let mut numbers = Vec::from_iter(
            log.iter().filter(|(file, _)| matches!(file, LogFile::Commit(_))).map(|(file, _)| file.number()),
        );
        numbers.push(last);
        numbers.sort_unstable();
        numbers.dedup();
        for number in numbers.into_iter().rev() {
            let read = self.writer.wait(async {
                let commit = read_commit(folder, number).await?;
                let base = if let Some(base) = commit.base {
                    read_checkpoint(folder, base).await?
                } else {
                    Default::default()
                };
                Ok(Snapshot::new(commit, base))
            });
            match read {
                Ok(snapshot) => return Ok((Some(snapshot), number == last)),
                Err(error) if is_damage(&error) => {
                    let note = error.to_string().split("; `floe recover`").next().unwrap_or_default().to_owned();
                    notes.extend((!notes.contains(&note)).then_some(note));
                }
                Err(error) => return Err(error),
            }
        }
        Ok((None, false))
    }

    /// The files that lost commits may have added, oldest first.
    fn unlogged<'a>(&self, listed: &'a [Listed], intact: Option<&Snapshot>, notes: &mut Vec<String>) -> Vec<&'a str> {
        let known: HashSet<&str> = intact.into_iter().flat_map(Snapshot::paths).collect();
        let is_data = |path: &&str| path.ends_with(".floe") && !path.split('/').any(is_hidden);
        let all = Vec::from_iter(listed.iter().map(|file| file.path.as_str()).filter(is_data));
        let made = |path: &str| DataName::parse(path).map_or(0, |name| name.made);
        let is_ours =
            |path: &str| intact.is_none_or(|own| DataName::parse(path).is_some_and(|name| name.table == own.head().id));
        let mut paths = Vec::from_iter(all.iter().copied().filter(|path| !known.contains(path) && is_ours(path)));
        // What compaction wrote repeats the rows of older files in its partition, if any of those are left.
        let may_repeat = |path: &mut &str| {
            DataName::parse(path).is_some_and(|name| name.is_joined)
                && all.iter().any(|other| made(other) < made(path) && partition_of(other) == partition_of(path))
        };
        for path in paths.extract_if(.., may_repeat) {
            notes.push(format!(
                "left out {}, which compaction wrote, and which may repeat other files' rows",
                self.writer.folder.name(path)
            ));
        }
        if !paths.is_empty() {
            notes.push(format!(
                "took {} files that no intact commit has; their writers may not have finished",
                paths.len()
            ));
        }
        paths.sort_by_key(|path| made(path));
        paths
    }

    fn copy(&self, file: &Listed, new: &Self, staged: &mut Staged, notes: &mut Vec<String>) -> Result<()> {
        let (folder, mut copy) = (&self.writer.folder, tempfile::tempfile()?);
        let (name, out) = (folder.name(&file.path), BufWriter::new(&mut copy));
        let recovery = match &folder.local {
            Some(local) => recover(std::fs::File::open(local.join(&file.path))?, out),
            None => recover(Direct(folder.object_at(&file.path, file.bytes, None)?), out),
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
