//! Makes a change to a table exactly once, whatever other writers do and whichever replies are lost.
//!
//! Creating the next number is not proof enough. Old commits are removed, so a writer that was paused can create a number
//! that has been used. The newest commit is never removed, though. So a commit counts if it is the newest once it is there,
//! or if a newer one knows its files.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use object_store::{ObjectStoreExt, PutMode};

use super::folder::if_there;
use super::format::{Commit, Contents, Head};
use super::names::{DataName, LogFile, random};
use super::snapshot::{newest, remember};
use super::stage::Staged;
use super::{Folder, Snapshot};
use crate::error::{At, Error, Result};
use crate::sql::blocking::{block_on, wait};
use crate::sql::store::Files;
use crate::sql::store::local::Synced;

/// A commit repeats at most this many entries. Then they move to a checkpoint.
const MOST_RECENT: usize = 64;
/// At every multiple of this, the commits that are as many older are removed.
const TRIM_EVERY: u64 = 64;
/// How many of the newest names of batches a table keeps.
const REMEMBERED_BATCHES: usize = 100_000;
const PUT_ATTEMPTS: usize = 3;
/// Each attempt that is lost is one that another writer won, so this is reached only if the store misbehaves.
const MOST_ATTEMPTS: u32 = 10_000;

pub(crate) type Watch = Arc<dyn Fn() -> ControlFlow<()> + Send + Sync>;

/// What changes a table.
#[derive(Clone)]
pub(crate) struct Writer {
    pub folder: Folder,
    pub files: Arc<Files>,
    /// It is asked often whether to go on, but never while a commit is under way.
    pub watch: Watch,
}

/// A change to the snapshot that it was made from.
pub(crate) struct Change {
    pub head: Head,
    pub contents: Contents,
    /// Whether the contents are in the place of the snapshot's, or else come after them.
    pub replaces: bool,
}

impl Writer {
    pub fn new(folder: Folder) -> Self {
        let folder = Folder { store: Synced::instead_of(folder.store), ..folder };
        Self { folder, files: Arc::default(), watch: Arc::new(|| ControlFlow::Continue(())) }
    }

    pub fn go_on(&self) -> Result<()> {
        (self.watch)().continue_value().ok_or(Error::Interrupted)
    }

    pub fn wait<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        wait(work, &mut || (self.watch)())?
    }

    pub fn latest(&self) -> Result<Option<Arc<Snapshot>>> {
        self.wait(Snapshot::latest(&self.folder, None))
    }

    /// Gives the folder its first commit, unless another writer does. Either way, the result is the newest.
    pub fn create(&self, head: Head, contents: Contents) -> Result<Arc<Snapshot>> {
        self.put(&self.draft(0, None, Change { head, contents, replaces: true })?.commit)?;
        let snapshot = self.refresh()?;
        self.tidy(&snapshot, &[]);
        Ok(snapshot)
    }

    fn refresh(&self) -> Result<Arc<Snapshot>> {
        let gone = || Error::InvalidInput("the table's log is gone".into()).at(self.folder.name(""));
        block_on(Snapshot::latest(&self.folder, None))?.ok_or_else(gone)
    }

    /// Commits what `edit` makes of the newest snapshot, which starts as `snapshot`. It is called again whenever another
    /// writer comes first, and must give `None` if there is nothing left to do. `staged` has the files that it adds.
    ///
    /// The result has the change, and says whether this call made it.
    pub fn commit(
        &self,
        mut snapshot: Arc<Snapshot>,
        staged: &mut Staged,
        mut edit: impl FnMut(&Snapshot, &mut Staged) -> Result<Option<Change>>,
    ) -> Result<(Arc<Snapshot>, bool)> {
        for attempt in 0..MOST_ATTEMPTS {
            self.go_on()?;
            let Some(change) = edit(&snapshot, staged)? else {
                self.folder.sync_log();
                return Ok((snapshot, false));
            };
            if staged.paths().filter_map(DataName::parse).any(|name| name.made < snapshot.head().horizon) {
                return Err(refusal(
                    "compaction took this writer for dead, as it outlasted the grace period; nothing was added",
                ));
            }
            let next = Arc::new(self.draft(snapshot.commit.number + 1, Some(&snapshot), change)?);
            staged.may_be_committed = true;
            let in_doubt = |cause: Error| {
                cause.at("the commit may or may not have been made, and a retry is safe only for a batch with a name")
            };
            if self.put(&next.commit).map_err(in_doubt)?
                && let Ok(log) = block_on(self.folder.log())
                && newest(&log) == Some(next.commit.number)
            {
                next.commit.base.inspect(|&(_, token)| remember(next.head().id, token, next.base.clone()));
                self.tidy(&next, &log);
                return Ok((next, true));
            }
            std::thread::sleep(Duration::from_micros(random() % (250 << attempt.min(8))));
            snapshot = self.refresh().map_err(in_doubt)?;
            if let Some(path) = staged.paths().next() {
                if snapshot.paths().any(|known| known == path) {
                    self.folder.sync_log();
                    return Ok((snapshot, true));
                }
                // A table forgets a file only after it has been removed.
                if_there(block_on(self.folder.store.head(&self.folder.location(path)?)))
                    .and_then(|file| file.ok_or_else(|| refusal("compaction has removed this writer's files")))
                    .map_err(in_doubt)?;
            }
            staged.may_be_committed = false;
        }
        Err(refusal("other writers came first every time; nothing was added"))
    }

    /// The snapshot that `change` would make. If that needs a new checkpoint, it is written.
    fn draft(&self, number: u64, parent: Option<&Snapshot>, change: Change) -> Result<Snapshot> {
        let (Change { head, contents: mut added, replaces }, token) = (change, random());
        let parent = parent.filter(|_| !replaces);
        let extends = parent.filter(|parent| parent.commit.recent.len() + added.len() <= MOST_RECENT);
        let mut contents = match extends {
            Some(parent) => parent.commit.recent.clone(),
            None => parent.map(Snapshot::contents).unwrap_or_default(),
        };
        contents.files.append(&mut added.files);
        contents.removed.append(&mut added.removed);
        contents.batches.append(&mut added.batches);
        contents.batches.drain(..contents.batches.len().saturating_sub(REMEMBERED_BATCHES));
        let commit = |base, recent| Commit { number, token, head, base, recent };
        Ok(match extends {
            Some(parent) => Snapshot::new(commit(parent.commit.base, contents), parent.base.clone()),
            None if contents.len() <= MOST_RECENT || number == 0 => {
                Snapshot::new(commit(None, contents), Arc::default())
            }
            None => {
                let path = LogFile::Checkpoint(number, token).path();
                let put = self.folder.put(&path, contents.encode_checkpoint(token), PutMode::Overwrite);
                self.wait(put).at(self.folder.name(&path))?;
                Snapshot::new(commit(Some((number, token)), Contents::default()), Arc::new(contents))
            }
        })
    }

    /// Whether the commit with its number is now this one.
    fn put(&self, commit: &Commit) -> Result<bool> {
        let (path, bytes): (_, Bytes) = (LogFile::Commit(commit.number).path(), commit.encode()?);
        let mut attempts = 1..;
        loop {
            let Err(error) = self.folder.block_on(self.folder.put(&path, bytes.clone(), PutMode::Create)) else {
                return Ok(true);
            };
            // Only the reply may have been lost. A store that retries then finds its own request's file in the way.
            match if_there(block_on(self.folder.read(&path))) {
                Ok(Some(there)) => return Ok(there == bytes),
                _ if attempts.next() < Some(PUT_ATTEMPTS) => {}
                _ => return Err(error.at(self.folder.name(&path))),
            }
        }
    }

    /// Marks the commit as made, and now and then removes old ones. The table is whole without either.
    fn tidy(&self, snapshot: &Snapshot, log: &[(LogFile, Option<String>)]) {
        let number = snapshot.commit.number;
        drop(block_on(self.folder.touch(&LogFile::Done(number).path())));
        // A writer that others overtake does not come here, so the log's length counts too.
        if number.is_multiple_of(TRIM_EVERY) || log.len() as u64 > 5 * TRIM_EVERY {
            drop(self.trim(snapshot, log, TRIM_EVERY));
        }
    }

    /// Removes what is in `log` but for `snapshot` and the `kept` commits before it.
    pub fn trim(&self, snapshot: &Snapshot, log: &[(LogFile, Option<String>)], kept: u64) -> Result<()> {
        let is_old = |file: &LogFile| match *file {
            // The oldest commit that is kept may build on a checkpoint from as long before it.
            LogFile::Checkpoint(number, _) => {
                number.saturating_add(2 * kept) <= snapshot.commit.number && Some(*file) != snapshot.commit.checkpoint()
            }
            _ => file.number().saturating_add(kept) < snapshot.commit.number,
        };
        // A mark without its commit would be taken for damage.
        let (marks, rest): (Vec<_>, Vec<_>) =
            log.iter().map(|(file, _)| *file).filter(is_old).partition(|file| matches!(file, LogFile::Done(_)));
        [marks, rest]
            .into_iter()
            .try_for_each(|files| block_on(self.folder.remove(files.into_iter().map(LogFile::path).collect())))
    }
}

fn refusal(reason: &str) -> Error {
    std::io::Error::other(reason).into()
}
