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

/// What a session's statements have seen of live tables, newest first.
#[derive(Debug, Default)]
pub(crate) struct Commits(Mutex<VecDeque<Seen>>);

#[derive(Debug)]
struct Seen {
    /// It keeps its store's address from being used again.
    folder: Folder,
    statement: Option<i64>,
    snapshot: Cell,
    /// How the folder was when it was last searched for strays.
    stamp: strays::Stamp,
}

impl Seen {
    fn is_of(&self, store: &Arc<dyn ObjectStore>, prefix: &Path) -> bool {
        Arc::ptr_eq(&self.folder.store, store) && self.folder.prefix == *prefix
    }
}

/// When a table is looked at.
#[derive(Clone, Copy, Default)]
pub(crate) struct Occasion {
    /// The statement's start, in nanoseconds.
    pub statement: Option<i64>,
    /// A table may be opened with a state whose start is long past, so opening one always reads its log.
    pub is_opening: bool,
}

impl Commits {
    fn seen(&self) -> MutexGuard<'_, VecDeque<Seen>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether it was a live table when the session last looked, so that there is no need to ask whether it is a file.
    pub fn knows_live(&self, store: &Arc<dyn ObjectStore>, prefix: &Path) -> bool {
        let is_live = |seen: &Seen| seen.snapshot.get().is_some_and(Option::is_some);
        self.seen().iter().find(|seen| seen.is_of(store, prefix)).is_some_and(is_live)
    }
}

impl TableEnv {
    /// The commit that the statement sees, or `None` if the folder has no log.
    pub async fn commit(
        &self,
        folder: &Folder,
        Occasion { statement, is_opening }: Occasion,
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
            // Not every store can list. Where one fails to, so will the listing of the folder, unless it is a file's.
            let Ok(log) = folder.log().await else { return Ok(None) };
            let (known, searched) = known.unzip();
            let snapshot = Snapshot::newest_of(folder, log, known).await?;
            if let Some(snapshot) = snapshot.as_ref().filter(|_| searched != Some(stamp)) {
                self.notes.add(strays::glance(folder, snapshot).await?);
            }
            Result::Ok(snapshot)
        };
        cell.get_or_try_init(read).await.cloned()
    }
}
