//! The worker pools that encode and decode.
//!
//! A child of `fork` inherits its parent's memory but none of its threads, so each process starts its own pools.

use std::io;
use std::sync::{Mutex, OnceLock, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};

/// The encoding pool. A writer blocks on it, so it must not be a pool that the writer's caller may be running in.
pub(crate) static ENCODERS: Pool = Pool::named("floe-encode");
/// The decoding pool. It is separate so that a short read does not wait for a long row group to be encoded.
pub(crate) static DECODERS: Pool = Pool::named("floe-decode");

/// A value that owns threads. It is created lazily, once in each process, and never dropped.
pub(crate) struct PerProcess<T: 'static>(Mutex<Option<(u32, &'static T)>>);

impl<T> PerProcess<T> {
    pub const fn new() -> Self {
        Self(Mutex::new(None))
    }

    pub fn get(&self, make: impl FnOnce() -> io::Result<T>) -> io::Result<&'static T> {
        let (process, made) = (std::process::id(), || self.0.lock().unwrap_or_else(PoisonError::into_inner));
        if let Some((_, made)) = made().filter(|(owner, _)| *owner == process) {
            return Ok(made);
        }
        // The lock is not held during `make`, since a child forked meanwhile would inherit it locked.
        let new = &*Box::leak(Box::new(make()?));
        *made() = Some((process, new));
        Ok(new)
    }
}

pub(crate) struct Pool {
    name: &'static str,
    started: PerProcess<ThreadPool>,
}

impl Pool {
    const fn named(name: &'static str) -> Self {
        Self { name, started: PerProcess::new() }
    }

    pub fn get(&self) -> io::Result<&'static ThreadPool> {
        self.started.get(|| self.separate(0))
    }

    /// Starts an unshared pool for the same work, with `threads` threads. Zero means one for each core.
    pub fn separate(&self, threads: usize) -> io::Result<ThreadPool> {
        let name = self.name;
        let builder = ThreadPoolBuilder::new().num_threads(threads).thread_name(move |i| format!("{name}-{i}"));
        // A thread that waits for a job learns of a panic when the job's channel closes.
        builder.panic_handler(drop).build().map_err(io::Error::other)
    }

    /// Runs `work`, whose parallel iterators use the caller's Rayon pool. After a `fork` they use this pool instead.
    pub fn lend_after_fork<T: Send>(&self, work: impl FnOnce() -> T + Send) -> io::Result<T> {
        static FIRST: OnceLock<u32> = OnceLock::new();
        let is_first = *FIRST.get_or_init(std::process::id) == std::process::id();
        Ok(if is_first { work() } else { self.get()?.install(work) })
    }

    /// Runs `work` on each of `jobs`, starting them in order on up to `threads` threads, including the caller's.
    pub fn share<J: Send>(&self, threads: usize, jobs: Vec<J>, work: impl Fn(J) + Sync) -> io::Result<()> {
        let pool = self.get()?;
        let helpers = threads.min(jobs.len()).min(pool.current_num_threads()).saturating_sub(1);
        let jobs = Mutex::new(jobs.into_iter());
        let next = || jobs.lock().unwrap_or_else(PoisonError::into_inner).next();
        let drain = || std::iter::from_fn(next).for_each(&work);
        pool.in_place_scope(|scope| {
            (0..helpers).for_each(|_| scope.spawn(|_| drain()));
            drain();
        });
        Ok(())
    }
}
