//! Garbage collection: deletes the files that compaction replaced, and the orphaned files of writers that died.
//!
//! A symbolic link, a difference in letter case or a copy can give a live file a second path. So a file is deleted only
//! if it is proven dead. Otherwise it is kept and reported.

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::Table;
use super::commit::Change;
use super::stage::Staged;
use crate::error::{Error, Result};
use crate::store::local::is_partial;
use crate::store::object::Identity;
use crate::table::files::FileCache;
use crate::table::log::folder::{Listed, if_exists};
use crate::table::log::format::Removed;
use crate::table::log::names::{DATA, DataName, LOG, file_name, now};
use crate::table::log::{Snapshot, strays};

/// However short the grace period, a writer has this many milliseconds to commit its files before it is presumed dead.
const MIN_GRACE_MILLIS: u64 = 2000;

/// Returns the files that this table's writers created before `time` and never committed, each with its timestamp.
fn orphaned_files<'a>(listed: &'a [Listed], snapshot: &Snapshot, time: u64) -> Vec<(&'a Listed, u64)> {
    let known: HashSet<&str> = snapshot.paths().map(file_name).collect();
    let left_at = |file: &Listed| match DataName::parse(&file.path) {
        _ if file.is_link => None,
        Some(name) => (name.table == snapshot.head().id && !known.contains(file_name(&file.path))).then_some(name.made),
        None => ([DATA, LOG].contains(&file.path.split_once('/')?.0) && is_partial(file_name(&file.path)))
            .then_some(file.modified),
    };
    listed.iter().filter_map(|file| Some((file, left_at(file).filter(|&left| left < time)?))).collect()
}

/// What is now at the path of a replaced file.
enum FileState {
    Gone,
    Dead,
    /// The path goes through a symbolic link, or a live file links to it.
    Linked,
    AnotherFile,
}

/// What garbage collection knows about the table's folder.
struct Inspection<'a> {
    table: &'a Table,
    listed: &'a [Listed],
    /// The real paths of the table's files, if its folder has any link.
    link_targets: HashSet<PathBuf>,
}

impl<'a> Inspection<'a> {
    fn new(table: &'a Table, listed: &'a [Listed], snapshot: &Snapshot) -> Self {
        let local = table.writer.folder.local.as_ref().filter(|_| listed.iter().any(|file| file.is_link));
        let targets = local
            .iter()
            .flat_map(|local| snapshot.files().filter_map(|entry| local.join(&entry.path).canonicalize().ok()));
        Self { table, listed, link_targets: targets.collect() }
    }

    fn is_link_target(&self, path: &str) -> bool {
        let local = self.table.writer.folder.local.as_ref().filter(|_| !self.link_targets.is_empty());
        local
            .and_then(|local| local.join(path).canonicalize().ok())
            .is_some_and(|real| self.link_targets.contains(&real))
    }

    fn is_behind_link(&self, path: &str) -> bool {
        let Some(local) = &self.table.writer.folder.local else { return false };
        path.match_indices('/').any(|(end, _)| local.join(&path[..end]).is_symlink())
    }

    fn state_of(&self, removed: &Removed) -> Result<FileState> {
        let (writer, folder, path) = (&self.table.writer, &self.table.writer.folder, removed.path.as_str());
        let listed = self.listed.binary_search_by(|file| file.path.as_str().cmp(path)).ok().map(|at| &self.listed[at]);
        let bytes = match listed.filter(|file| !file.is_link) {
            Some(file) => Some(file.bytes),
            None => writer.wait(folder.size(path))?,
        };
        let Some(bytes) = bytes else { return Ok(FileState::Gone) };
        if self.is_behind_link(path) || self.is_link_target(path) {
            return Ok(FileState::Linked);
        }
        // No writer reuses a name. So a file with a generated name, unmodified since its removal, is the replaced file.
        let is_untouched = listed.is_some_and(|file| file.modified <= removed.time);
        if DataName::parse(path).is_some() && is_untouched {
            return Ok(FileState::Dead);
        }
        let Some(checksum) = removed.checksum else {
            return Ok(if is_untouched || DataName::parse(path).is_some() {
                FileState::Dead
            } else {
                FileState::AnotherFile
            });
        };
        let object = folder.object_at(path, bytes, Identity::Unchecked)?;
        match if_exists(folder.block_on(FileCache::default().read_footer(&object))) {
            Ok(None) => Ok(FileState::Gone),
            Ok(Some(footer)) if footer.metadata.checksum == checksum => Ok(FileState::Dead),
            Err(error) if matches!(error.root(), Error::Io(_) | Error::External(_)) => Err(error),
            _ => Ok(FileState::AnotherFile),
        }
    }
}

impl Table {
    /// Deletes replaced and orphaned files that are older than `grace`, and returns how many it deleted.
    pub(super) fn clean(&self, grace: Duration) -> Result<usize> {
        let (writer, folder) = (&self.writer, &self.writer.folder);
        let expiry = (now() + 1).saturating_sub(grace.as_millis().try_into().unwrap_or(u64::MAX));
        let listed = writer.wait(folder.files())?;
        let snapshot = self.fence_off_dead_writers(&listed, expiry)?;
        let paths = listed.iter().filter(|file| file.bytes > 0).map(|file| file.path.as_str());
        writer.env.notes.add(strays::note(folder, &snapshot, paths));

        let inspection = Inspection::new(self, &listed, &snapshot);
        let (mut dead, mut forgotten, mut linked) = (Vec::new(), HashSet::new(), Vec::new());
        for removed in snapshot.removed().filter(|removed| removed.time < expiry) {
            writer.check_cancelled()?;
            match inspection.state_of(removed)? {
                FileState::Gone => {}
                FileState::Dead => dead.push(removed.path.clone()),
                FileState::Linked => {
                    linked.push(folder.name(&removed.path));
                    continue;
                }
                FileState::AnotherFile => writer.env.notes.add([format!(
                    "kept {}, which is not the file that compaction replaced, and is not read; `floe append` adds a file's rows",
                    folder.name(&removed.path)
                )]),
            }
            forgotten.insert(removed.path.clone());
        }
        writer.env.notes.add(linked.first().map(|first| {
            format!(
                "kept {} replaced files, such as {first}, because a symbolic link is involved; delete them by hand",
                linked.len()
            )
        }));
        let left = orphaned_files(&listed, &snapshot, expiry.min(snapshot.head().horizon));
        dead.extend(
            left.into_iter().map(|(file, _)| file.path.clone()).filter(|path| !inspection.is_link_target(path)),
        );
        let count = dead.len();
        writer.wait(folder.remove(dead))?;

        let forget = |snapshot: &Snapshot, _: &mut Staged| {
            let mut contents = snapshot.contents();
            let count = contents.removed.extract_if(.., |removed| forgotten.contains(&removed.path)).count();
            Ok((count > 0).then(|| Change { head: snapshot.head().clone(), contents, replaces: true }))
        };
        // The commits before this one name files that are gone, so they are of no use to a recovery.
        if !forgotten.is_empty() {
            let mut nothing = Staged::new(writer, snapshot.head(), true);
            let (snapshot, _) = writer.commit(snapshot, &mut nothing, forget)?;
            writer.trim(&snapshot, &writer.wait(folder.log())?, 0)?;
        }
        Ok(count)
    }

    /// Fences off the writers of orphaned files, and returns the newest snapshot. A writer that seems dead may only be
    /// slow, so a commit first moves the horizon, after which that writer's files can no longer be added.
    fn fence_off_dead_writers(&self, listed: &[Listed], expiry: u64) -> Result<Arc<Snapshot>> {
        let (writer, snapshot) = (&self.writer, self.snapshot()?);
        let Some(newest) = orphaned_files(listed, &snapshot, expiry).iter().map(|(_, left)| *left).max() else {
            return Ok(snapshot);
        };
        writer.wait(async {
            tokio::time::sleep(Duration::from_millis((newest + MIN_GRACE_MILLIS).saturating_sub(now()))).await;
            Ok(())
        })?;
        let fence = |snapshot: &Snapshot, _: &mut Staged| {
            let mut head = snapshot.head().clone();
            head.horizon =
                orphaned_files(listed, snapshot, expiry).iter().map(|(_, left)| left + 1).fold(head.horizon, u64::max);
            Ok((head != *snapshot.head()).then(|| Change { head, contents: Default::default(), replaces: false }))
        };
        Ok(writer.commit(self.snapshot()?, &mut Staged::new(writer, snapshot.head(), true), fence)?.0)
    }
}
