//! The pools of threads that encode and decode.
//!
//! A child of `fork` has its parent's memory and none of its threads, so each process starts pools of its own.

use std::io;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};

/// A writer blocks on this pool, so it cannot be one that the writer's caller may be running in.
pub(crate) static ENCODERS: Pool = Pool::named("floe-encode");
/// Apart from the encoders, so that a short read does not wait for a long row group to be encoded.
pub(crate) static DECODERS: Pool = Pool::named("floe-decode");

/// A pool that starts when it is first needed.
pub(crate) struct Pool {
    name: &'static str,
    /// With the process that started it.
    started: Mutex<Option<(u32, Arc<ThreadPool>)>>,
}

impl Pool {
    const fn named(name: &'static str) -> Self {
        Self { name, started: Mutex::new(None) }
    }

    pub fn get(&self) -> io::Result<Arc<ThreadPool>> {
        let (process, name) = (std::process::id(), self.name);
        let started = || self.started.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, pool)) = started().as_ref().filter(|(owner, _)| *owner == process) {
            return Ok(pool.clone());
        }
        // Whoever waits for a job learns of a panic from its closed channel.
        let builder = ThreadPoolBuilder::new().thread_name(move |i| format!("{name}-{i}")).panic_handler(drop);
        let pool = Arc::new(builder.build().map_err(io::Error::other)?);
        // To drop a parent's pool would be to signal threads that are not there.
        std::mem::forget(started().replace((process, pool.clone())));
        Ok(pool)
    }

    /// Runs `work`, whose parallel iterators use the caller's Rayon pool. After a `fork` they use this one.
    pub fn lend_after_fork<T: Send>(&self, work: impl FnOnce() -> T + Send) -> io::Result<T> {
        static FIRST: OnceLock<u32> = OnceLock::new();
        let is_first = *FIRST.get_or_init(std::process::id) == std::process::id();
        Ok(if is_first { work() } else { self.get()?.install(work) })
    }

    /// Does each of `jobs`, in turn, on the first free one of `threads`. The caller's thread is one of those.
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
