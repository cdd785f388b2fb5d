//! Finds the files that a recovery may take rows from.

use std::collections::HashSet;

use super::Table;
use super::lineage::Candidate;
use super::recover::is_damage;
use crate::error::Result;
use crate::file::FloeFile;
use crate::store::object::{Direct, Identity};
use crate::table::find::is_hidden;
use crate::table::log::Snapshot;
use crate::table::log::entry::partition_of;
use crate::table::log::folder::Listed;
use crate::table::log::names::{DataName, Digest, digest, file_name};

fn is_compacted(path: &str) -> bool {
    DataName::parse(path).is_some_and(|name| name.is_compacted)
}

impl Table {
    pub(super) fn open(&self, file: &Candidate) -> Result<FloeFile> {
        let folder = &self.writer.folder;
        match &folder.local {
            Some(local) => FloeFile::open(local.join(&file.path)),
            None => FloeFile::try_new(Direct(folder.object_at(&file.path, file.bytes, Identity::Unchecked)?)),
        }
    }

    /// Returns the candidate at `path`, or `None` if there is no such file.
    fn candidate(&self, path: &str) -> Result<Option<Candidate>> {
        let Some(bytes) = self.writer.wait(self.writer.folder.size(path))? else { return Ok(None) };
        let name = DataName::parse(path);
        let mut file =
            Candidate { path: path.into(), bytes, made: name.map_or(0, |name| name.made), sources: Vec::new() };
        match name.is_some_and(|name| name.is_compacted).then(|| self.open(&file)) {
            Some(Ok(opened)) => file.sources = opened.metadata().replaced.as_chunks().0.to_vec(),
            Some(Err(error)) if !is_damage(&error) => return Err(error),
            _ => {}
        }
        Ok(Some(file))
    }

    /// Returns the files of the `intact` commit, followed by any other files that may hold further rows, oldest first.
    pub(super) fn candidates(
        &self,
        listed: &[Listed],
        intact: Option<&Snapshot>,
        is_newest: bool,
        notes: &mut Vec<String>,
    ) -> Result<Vec<Candidate>> {
        let (folder, mut files, mut missing) = (&self.writer.folder, Vec::new(), Vec::new());
        for entry in intact.into_iter().flat_map(Snapshot::files) {
            match self.candidate(&entry.path)? {
                Some(file) => files.push(file),
                None => missing.push(entry.path.as_str()),
            }
        }
        let mut others = Vec::new();
        if !is_newest {
            let known: HashSet<&str> = intact.into_iter().flat_map(Snapshot::paths).map(file_name).collect();
            // Without a log, a file of any other name may have been adopted. A copy of a data file, or a link to one,
            // was not.
            let is_ours = |path: &str| match (DataName::parse(path), intact) {
                (Some(name), _) => intact.is_none_or(|intact| name.table == intact.head().id),
                (None, Some(_)) => false,
                (None, None) => {
                    path.ends_with(".floe")
                        && !path.split('/').any(is_hidden)
                        && DataName::of_name(file_name(path)).is_none()
                }
            };
            let leads_inside = |file: &Listed| {
                let local = folder.local.as_ref().filter(|_| file.is_link);
                local.is_some_and(|local| {
                    local.join(&file.path).canonicalize().is_ok_and(|real| real.starts_with(local))
                })
            };
            let mut names = HashSet::new();
            for file in listed.iter().filter(|file| is_ours(&file.path) && !leads_inside(file)) {
                let name = file_name(&file.path);
                if DataName::of_name(name).is_none() || !known.contains(name) && names.insert(name) {
                    others.extend(self.candidate(&file.path)?);
                }
            }
            if !others.is_empty() {
                notes.push(format!(
                    "found {} files that no intact commit has; if one is a copy, or is from an append that failed and was tried again, its rows are repeated",
                    others.len()
                ));
            }
        }
        self.leave_out_untraced(&files, &mut others, notes);

        let replaced: HashSet<Digest> = files.iter().chain(&others).flat_map(|file| file.sources.clone()).collect();
        missing.retain(|path| !replaced.contains(&digest(path)));
        notes.extend(missing.iter().map(|path| format!("lost {}, which is missing", folder.name(path))));
        // A replaced file is useful if the compacted file that replaced it is a candidate, or is missing.
        let untraced = |path: &str| {
            files.iter().any(|file| {
                is_compacted(&file.path) && file.sources.is_empty() && partition_of(&file.path) == partition_of(path)
            })
        };
        for removed in intact.into_iter().flat_map(Snapshot::removed) {
            let is_orphan = || {
                missing.iter().any(|path| is_compacted(path) && partition_of(path) == partition_of(&removed.path))
                    && !untraced(&removed.path)
            };
            if replaced.contains(&digest(&removed.path)) || is_orphan() {
                let is_same = |file: &Candidate| {
                    self.open(file).is_ok_and(|opened| removed.checksum == Some(opened.metadata().checksum))
                };
                others.extend(self.candidate(&removed.path)?.filter(is_same));
            }
        }
        others.sort_by_key(|file| file.made);
        files.append(&mut others);
        Ok(files)
    }

    /// Handles the compacted files in `others` whose footers list no sources. Such a file is left out if the older,
    /// uncompacted files in its partition have enough rows to be its sources.
    fn leave_out_untraced(&self, logged: &[Candidate], others: &mut Vec<Candidate>, notes: &mut Vec<String>) {
        let rows = |file: &Candidate| self.open(file).map_or(0, |file| file.metadata().num_rows());
        let mut left_out = HashSet::new();
        for file in others.iter().filter(|file| is_compacted(&file.path) && file.sources.is_empty()) {
            let is_older =
                |other: &&Candidate| other.made < file.made && partition_of(&other.path) == partition_of(&file.path);
            let (older, name) = (
                Vec::from_iter(logged.iter().chain(others.iter()).filter(is_older)),
                self.writer.folder.name(&file.path),
            );
            let appended: u64 = older.iter().filter(|other| !is_compacted(&other.path)).map(|other| rows(other)).sum();
            if appended > 0 && appended >= rows(file) {
                notes.push(format!(
                    "left out {name}, which compaction wrote, and which seems to repeat other files' rows"
                ));
                left_out.insert(file.path.clone());
            } else if !older.is_empty() {
                notes.push(format!("took {name}, which compaction wrote, and which may repeat other files' rows"));
            }
        }
        others.retain(|file| !left_out.contains(&file.path));
    }
}
