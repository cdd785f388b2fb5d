//! The commit protocol: applies a change to a table exactly once, despite concurrent writers and lost responses.
//!
//! A successful conditional write of the next commit number is not proof enough. Old commits are deleted, so a paused
//! writer can create a number that has already been used. The newest commit is never deleted, though. So a commit
//! counts if it is the newest once it has been written, or if a newer commit lists its files.

use std::io::ErrorKind;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use object_store::{ObjectStoreExt, PutMode};

use super::stage::Staged;
use crate::error::{At, Error, Result};
use crate::file::FloeFile;
use crate::store::blocking::{block_on, wait};
use crate::store::local::{absolute_key, file_system};
use crate::store::object::Direct;
use crate::table::TableEnv;
use crate::table::files::FileCache;
use crate::table::log::folder::if_exists;
use crate::table::log::format::{Commit, Contents, Head};
use crate::table::log::names::{DataName, LogFile, PROBE, random};
use crate::table::log::owner::lost_log;
use crate::table::log::snapshot::{newest, remember};
use crate::table::log::{Entry, Folder, Snapshot};
use crate::thresholds::Threshold;

/// A commit holds at most this many entries inline. Beyond that, they move to a checkpoint.
const MOST_RECENT: Threshold<usize> = Threshold { normal: 64, tiny: 2 };
/// A new checkpoint absorbs the previous one, unless that is more than this many times as long. So an entry is
/// rewritten only a few times, however many entries each append adds.
const GROWTH: Threshold<usize> = Threshold { normal: 8, tiny: 2 };
/// An absorbed checkpoint is kept for this many commits, for readers that are still loading it.
const CHECKPOINT_GRACE: u64 = 4;
/// Every this many commits, the log is trimmed to this many older commits.
const TRIM_EVERY: Threshold<u64> = Threshold { normal: 64, tiny: 3 };
/// The number of most recent batch names that a table keeps.
const REMEMBERED_BATCHES: usize = 100_000;
const PUT_ATTEMPTS: usize = 3;
/// Each lost attempt is one that another writer won, so this limit is reached only if the store misbehaves.
const MOST_ATTEMPTS: u32 = 10_000;

pub(crate) type CancelCallback = Arc<dyn Fn() -> ControlFlow<()> + Send + Sync>;

/// Commits changes to one table.
#[derive(Clone)]
pub(crate) struct Writer {
    pub folder: Folder,
    pub env: Arc<TableEnv>,
    /// The cancellation callback. It is polled often, but never while a commit is in flight.
    pub watch: CancelCallback,
    /// Whether the store is known to honour conditional writes.
    pub has_conditional_writes: Arc<AtomicBool>,
}

/// A change, relative to the snapshot that it was computed from.
pub(crate) struct Change {
    pub head: Head,
    pub contents: Contents,
    /// Whether `contents` replace the snapshot's contents. Otherwise they are appended.
    pub replaces: bool,
}

impl Writer {
    pub fn new(folder: Folder) -> Self {
        // With absolute keys, the checks for links and for tables around this one see past a store's prefix.
        let folder =
            absolute_key(folder.store.as_ref(), &folder.prefix).map_or(folder, |key| Folder::new(file_system(), key));
        let has_conditional_writes = Arc::new(AtomicBool::new(folder.local.is_some()));
        Self { folder, has_conditional_writes, env: Arc::default(), watch: Arc::new(|| ControlFlow::Continue(())) }
    }

    pub fn check_cancelled(&self) -> Result<()> {
        (self.watch)().continue_value().ok_or(Error::Interrupted)
    }

    pub fn wait<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        wait(work, &mut || (self.watch)())?
    }

    /// Opens the data file of `entry`, and fails if it is no longer what was committed. Nothing of it stays cached once
    /// it is dropped.
    pub fn open(&self, entry: &Entry) -> Result<FloeFile> {
        let (files, object) = (FileCache::default(), self.folder.object(entry)?);
        let footer = self.folder.block_on(files.read_footer(&object))?;
        let file = files.open(&object, &footer)?;
        Ok(if footer.is_local() { file } else { FloeFile { source: Arc::new(Direct(object)), ..file } })
    }

    pub fn latest(&self) -> Result<Option<Arc<Snapshot>>> {
        self.wait(Snapshot::latest(&self.folder, None))
    }

    /// Writes the folder's first commit, unless another writer does so first. Returns the newest snapshot either way.
    pub fn create(&self, head: Head, contents: Contents) -> Result<Arc<Snapshot>> {
        self.check_conditional_writes()?;
        self.put(&self.draft(0, None, Change { head, contents, replaces: true })?.commit)?;
        let snapshot = self.refresh()?;
        self.clean_up_log(&snapshot, &snapshot, &[]);
        Ok(snapshot)
    }

    fn refresh(&self) -> Result<Arc<Snapshot>> {
        block_on(Snapshot::latest(&self.folder, None))?.ok_or_else(|| lost_log(&self.folder))
    }

    /// Commits the change that `edit` computes from the newest snapshot, starting with `snapshot`. After each conflict
    /// with another writer, `edit` is called again. It must return `None` if there is nothing left to do. `staged`
    /// holds the files that the change adds.
    ///
    /// Returns a snapshot that includes the change, and whether this call committed it.
    pub fn commit(
        &self,
        mut snapshot: Arc<Snapshot>,
        staged: &mut Staged,
        mut edit: impl FnMut(&Snapshot, &mut Staged) -> Result<Option<Change>>,
    ) -> Result<(Arc<Snapshot>, bool)> {
        for attempt in 0..MOST_ATTEMPTS {
            self.check_cancelled()?;
            let Some(change) = edit(&snapshot, staged)? else {
                return self.folder.sync_log().map(|()| (snapshot, false));
            };
            if staged.paths().filter_map(DataName::parse).any(|name| name.made < snapshot.head().horizon) {
                return Err(refusal(
                    "compaction took this writer for dead, as it outlasted the grace period; nothing was added",
                ));
            }
            self.check_conditional_writes()?;
            let next = Arc::new(self.draft(snapshot.commit.number + 1, Some(&snapshot), change)?);
            staged.may_be_committed = true;
            let outcome_unknown = |cause: Error| {
                cause.at("the commit may or may not have been made, and a retry is safe only for a batch with a name")
            };
            if self.put(&next.commit).map_err(outcome_unknown)?
                && let Ok(log) = block_on(self.folder.log())
                && newest(&log) == Some(next.commit.number)
            {
                if !next.base.is_empty() {
                    remember(&next);
                }
                self.clean_up_log(&next, &snapshot, &log);
                return Ok((next, true));
            }
            std::thread::sleep(Duration::from_micros(random() % (250 << attempt.min(8))));
            snapshot = self.refresh().map_err(outcome_unknown)?;
            if let Some(path) = staged.paths().next() {
                if snapshot.paths().any(|known| known == path) {
                    return self.folder.sync_log().map(|()| (snapshot, true)).map_err(outcome_unknown);
                }
                // The log forgets a file only after it is deleted. So if the file still exists, it was never committed.
                if_exists(block_on(self.folder.store.head(&self.folder.location(path)?)))
                    .and_then(|file| file.ok_or_else(|| refusal("compaction has removed this writer's files")))
                    .map_err(outcome_unknown)?;
            }
            staged.may_be_committed = false;
        }
        Err(refusal("other writers came first every time; nothing was added"))
    }

    /// Returns the snapshot that `change` would produce, and writes a new checkpoint if it needs one.
    fn draft(&self, number: u64, parent: Option<&Snapshot>, change: Change) -> Result<Snapshot> {
        let (Change { head, contents: added, replaces }, token) = (change, random());
        let (mut ids, mut base, mut recent) = match parent.filter(|_| !replaces) {
            Some(parent) => (parent.commit.base.clone(), parent.base.clone(), parent.commit.recent.clone()),
            None => Default::default(),
        };
        recent.extend(&added);
        if recent.len() > MOST_RECENT.get() && number > 0 {
            let mut contents = std::mem::take(&mut recent);
            while let Some(earlier) = base.pop_if(|earlier| earlier.len() <= GROWTH.get() * contents.len()) {
                let later = std::mem::replace(&mut contents, Contents::clone(&earlier));
                contents.extend(&later);
            }
            contents.batches.drain(..contents.batches.len().saturating_sub(REMEMBERED_BATCHES));
            let path = LogFile::Checkpoint(number, token).path();
            self.wait(self.folder.put(&path, contents.encode_checkpoint(token), PutMode::Overwrite))
                .at(self.folder.name(&path))?;
            ids.truncate(base.len());
            ids.push((number, token));
            base.push(Arc::new(contents));
        }
        Ok(Snapshot::new(Commit { number, token, head, base: ids, recent }, base))
    }

    /// Fails unless the store honours conditional writes. Without them, one commit could overwrite another.
    fn check_conditional_writes(&self) -> Result<()> {
        let mut created = 0;
        while !self.has_conditional_writes.load(Relaxed) {
            match self.wait(async {
                Ok(self.folder.store.put_opts(&self.folder.location(PROBE)?, "".into(), PutMode::Create.into()).await)
            })? {
                Err(object_store::Error::AlreadyExists { .. }) => self.has_conditional_writes.store(true, Relaxed),
                Err(error) => return Err(Error::from(error).at(self.folder.name(PROBE))),
                Ok(_) if created == 0 => created += 1,
                Ok(_) => {
                    drop(block_on(self.folder.remove(vec![PROBE.into()])));
                    return Err(refusal(
                        "the store ignores conditional writes (If-None-Match), so one append could overwrite another; nothing was added",
                    ));
                }
            }
        }
        Ok(())
    }

    /// Creates the commit's file with a conditional write. Returns `false` if another writer has taken its number.
    fn put(&self, commit: &Commit) -> Result<bool> {
        let (path, bytes): (_, Bytes) = (LogFile::Commit(commit.number).path(), commit.encode()?);
        let mut attempts = 1..;
        loop {
            let Err(error) = self.folder.block_on(self.folder.put(&path, bytes.clone(), PutMode::Create)) else {
                return Ok(true);
            };
            // A local file can exist although its fsync failed, and a second fsync would not report that.
            if self.folder.local.is_some()
                && !matches!(error.root(), Error::Io(cause) if cause.kind() == ErrorKind::AlreadyExists)
            {
                return Err(error.at(self.folder.name(&path)));
            }
            // The write may have succeeded with its response lost. A retry by the store then conflicts with its own
            // file, so compare the contents.
            match if_exists(block_on(self.folder.read(&path))) {
                Ok(Some(there)) => return Ok(there == bytes),
                _ if attempts.next() < Some(PUT_ATTEMPTS) => {}
                _ => return Err(error.at(self.folder.name(&path))),
            }
        }
    }

    /// Writes the commit's `.done` marker, and deletes old files in `log`. Errors are ignored, since the table is valid
    /// without either.
    fn clean_up_log(&self, snapshot: &Snapshot, parent: &Snapshot, log: &[(LogFile, Option<String>)]) {
        let (number, every) = (snapshot.commit.number, TRIM_EVERY.get());
        drop(block_on(self.folder.touch(&LogFile::Done(number).path())));
        if snapshot.commit.base != parent.commit.base {
            let is_old = |file: &LogFile| {
                matches!(*file, LogFile::Checkpoint(first_commit, token) if first_commit.saturating_add(CHECKPOINT_GRACE) <= number
&& [snapshot, parent].iter().all(|kept| !kept.commit.base.contains(&(first_commit, token))))
            };
            drop(block_on(
                self.folder.remove(log.iter().map(|(file, _)| *file).filter(is_old).map(LogFile::path).collect()),
            ));
        }
        // A writer that others overtake skips this step, so a long log also triggers trimming.
        if number.is_multiple_of(every) || log.len() as u64 > 5 * every {
            drop(self.trim(snapshot, log, every));
        }
    }

    /// Deletes the files in `log`, except those of `snapshot` and of the `kept` commits before it.
    pub fn trim(&self, snapshot: &Snapshot, log: &[(LogFile, Option<String>)], kept: u64) -> Result<()> {
        let is_old = |file: &LogFile| match *file {
            // The oldest commit that is kept may build on a checkpoint from as long before it.
            LogFile::Checkpoint(number, token) => {
                number.saturating_add(2 * kept) <= snapshot.commit.number
                    && !snapshot.commit.base.contains(&(number, token))
            }
            _ => file.number().saturating_add(kept) < snapshot.commit.number,
        };
        // Delete the markers first: a marker without its commit would look like damage.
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
