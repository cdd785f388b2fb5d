//! Removes the files that a table no longer needs: those that it has given up, and those of writers that died.

use std::collections::HashSet;
use std::time::Duration;

use super::Table;
use crate::error::Result;
use crate::sql::live::commit::Change;
use crate::sql::live::folder::Listed;
use crate::sql::live::names::{DATA, DataName, LOG, now};
use crate::sql::live::stage::Staged;
use crate::sql::live::{Snapshot, strays};
use crate::sql::store::local::is_partial;

/// However short the grace period, a writer is given this many milliseconds to commit its files before it is taken for dead.
const LAST_CHANCE: u64 = 2000;

/// The time of the writer that left `file`, if the table has no commit of it.
fn left_at(file: &Listed, snapshot: &Snapshot, known: &HashSet<&str>) -> Option<u64> {
    match DataName::parse(&file.path) {
        Some(name) => (name.table == snapshot.head().id && !known.contains(file.path.as_str())).then_some(name.made),
        None => {
            let ((top, _), (_, name)) = (file.path.split_once('/')?, file.path.rsplit_once('/')?);
            ([DATA, LOG].contains(&top) && is_partial(name)).then_some(file.modified)
        }
    }
}

/// The files that no commit has, each with its writer's time, if that is before `time`.
fn abandoned<'a>(listed: &'a [Listed], snapshot: &Snapshot, time: u64) -> Vec<(&'a Listed, u64)> {
    let known = snapshot.paths().collect();
    listed
        .iter()
        .filter_map(|file| Some((file, left_at(file, snapshot, &known).filter(|&left| left < time)?)))
        .collect()
}

impl Table {
    /// Returns how many data files it removed.
    pub(super) fn clean(&self, grace: Duration) -> Result<usize> {
        let (writer, folder) = (&self.writer, &self.writer.folder);
        let expiry = (now() + 1).saturating_sub(grace.as_millis().try_into().unwrap_or(u64::MAX));
        let (listed, mut snapshot) = (writer.wait(folder.files())?, self.snapshot()?);
        writer.files.note(strays::note(
            folder,
            &snapshot,
            listed.iter().filter(|file| file.bytes > 0).map(|file| file.path.as_str()),
        ));
        let mut nothing = Staged::new(writer, snapshot.head(), true);

        if let Some(newest) = abandoned(&listed, &snapshot, expiry).iter().map(|(_, left)| *left).max() {
            writer.wait(async {
                tokio::time::sleep(Duration::from_millis((newest + LAST_CHANCE).saturating_sub(now()))).await;
                Ok(())
            })?;
            // Such a writer may only be slow. So first a commit says that its files can no longer be added.
            let fence = |snapshot: &Snapshot, _: &mut Staged| {
                let mut head = snapshot.head().clone();
                head.horizon =
                    abandoned(&listed, snapshot, expiry).iter().map(|(_, left)| left + 1).fold(head.horizon, u64::max);
                Ok((head != *snapshot.head()).then(|| Change { head, contents: Default::default(), replaces: false }))
            };
            snapshot = writer.commit(self.snapshot()?, &mut nothing, fence)?.0;
        }
        let mut expired =
            Vec::from_iter(snapshot.removed().filter(|(_, time)| *time < expiry).map(|(path, _)| path.clone()));
        let given_up: HashSet<String> = expired.iter().cloned().collect();
        let dead = abandoned(&listed, &snapshot, expiry.min(snapshot.head().horizon));
        expired.extend(dead.into_iter().map(|(file, _)| file.path.clone()));
        let count = expired.len();
        writer.wait(folder.remove(expired))?;

        let forget = |snapshot: &Snapshot, _: &mut Staged| {
            let mut contents = snapshot.contents();
            let forgotten = contents.removed.extract_if(.., |(path, _)| given_up.contains(path)).count();
            Ok((forgotten > 0).then(|| Change { head: snapshot.head().clone(), contents, replaces: true }))
        };
        // The commits before this one name files that are gone, so they are of no use to a recovery.
        if !given_up.is_empty() {
            let (snapshot, _) = writer.commit(snapshot, &mut nothing, forget)?;
            writer.trim(&snapshot, &writer.wait(folder.log())?, 0)?;
        }
        Ok(count)
    }
}
