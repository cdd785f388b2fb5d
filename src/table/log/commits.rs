//! Keeps all the scans of one statement at one commit of each table.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use object_store::ObjectStore;
use object_store::path::Path;
use tokio::sync::OnceCell;

use super::{Folder, Snapshot, strays};
use crate::error::Result;
use crate::table::TableEnv;

/// How many statements a session may be planning at once.
const REMEMBERED: usize = 256;

type Cell = Arc<OnceCell<Option<Arc<Snapshot>>>>;

/// The snapshots of live tables that a session's statements have read, newest first.
#[derive(Debug, Default)]
pub(crate) struct Commits(Mutex<VecDeque<Seen>>);

#[derive(Debug)]
struct Seen {
    /// Holding the folder keeps its store alive, so that no other store gets the same address.
    folder: Folder,
    statement: Option<i64>,
    snapshot: Cell,
    /// The folder's modification times when it was last searched for stray files.
    stamp: strays::Stamp,
}

impl Seen {
    fn is_of(&self, store: &Arc<dyn ObjectStore>, prefix: &Path) -> bool {
        Arc::ptr_eq(&self.folder.store, store) && self.folder.prefix == *prefix
    }
}

/// The context in which a table is read, which decides whether a snapshot can be reused.
#[derive(Clone, Copy, Default)]
pub(crate) struct ReadContext {
    /// The statement's start, in nanoseconds.
    pub statement: Option<i64>,
    /// Whether the table is being opened. Opening always reads the log, since the session state may have a start time
    /// that is long past.
    pub is_opening: bool,
}

impl Commits {
    fn seen(&self) -> MutexGuard<'_, VecDeque<Seen>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns whether `prefix` was a live table when the session last looked, which saves checking whether it is a
    /// file.
    pub fn knows_live(&self, store: &Arc<dyn ObjectStore>, prefix: &Path) -> bool {
        let is_live = |seen: &Seen| seen.snapshot.get().is_some_and(Option::is_some);
        self.seen().iter().find(|seen| seen.is_of(store, prefix)).is_some_and(is_live)
    }
}

impl TableEnv {
    /// Returns the commit that the statement sees, or `None` if the folder has no log.
    pub async fn commit(
        &self,
        folder: &Folder,
        ReadContext { statement, is_opening }: ReadContext,
    ) -> Result<Option<Arc<Snapshot>>> {
        let stamp = strays::stamp(folder);
        let (cell, known) = {
            let mut seen = self.commits.seen();
            let of_table = || seen.iter().filter(|seen| seen.is_of(&folder.store, &folder.prefix));
            let known = of_table().find_map(|seen| Some((seen.snapshot.get()?.clone()?, seen.stamp)));
            let same = of_table().find(|seen| seen.statement == statement && statement.is_some() && !is_opening);
            let cell = same.map(|seen| seen.snapshot.clone()).unwrap_or_else(|| {
                seen.truncate(REMEMBERED);
                seen.push_front(Seen { folder: folder.clone(), statement, snapshot: Cell::default(), stamp });
                seen[0].snapshot.clone()
            });
            (cell, known)
        };
        let read = || async {
            // Credentials may not allow LIST, so treat a failure as no log. Unless the path is a file, listing the
            // folder will fail too, and report it.
            let Ok(log) = folder.log().await else { return Ok(None) };
            let (known, searched) = known.unzip();
            let snapshot = Snapshot::newest_of(folder, log, known).await?;
            if let Some(snapshot) = snapshot.as_ref().filter(|_| searched != Some(stamp)) {
                self.notes.add(strays::quick_check(folder, snapshot).await?);
            }
            Result::Ok(snapshot)
        };
        cell.get_or_try_init(read).await.cloned()
    }
}
