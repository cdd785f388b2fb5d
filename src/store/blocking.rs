//! Runs futures from blocking code. This works inside or outside a Tokio runtime, and after a `fork`.

use std::ops::ControlFlow;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::Thread;
use std::time::{Duration, Instant};

use object_store::ObjectStore;
use tokio::runtime::Runtime;

use super::local::root_of;
use crate::error::{Error, Result};
use crate::threads::PerProcess;

/// The interval between calls of a cancellation callback.
pub(crate) const TICK: Duration = Duration::from_millis(100);

/// The stack of a thread that plans or runs SQL, which recurses for each level of an expression. Only its used pages
/// take memory.
pub(crate) const STACK_BYTES: usize = 64 << 20;

/// Returns this process's shared runtime, which [`wait`] uses. It is started on first use.
pub fn runtime() -> Result<&'static Runtime> {
    static RUNTIME: PerProcess<Runtime> = PerProcess::new();
    Ok(RUNTIME.get(new_runtime)?)
}

pub(crate) fn new_runtime() -> std::io::Result<Runtime> {
    tokio::runtime::Builder::new_multi_thread().enable_all().thread_stack_size(STACK_BYTES).build()
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Runs `work` to completion on this thread, and calls the cancellation callback `watch` several times a second. On
/// `Break`, drops `work` and returns [`Error::Interrupted`].
pub fn wait<T>(work: impl Future<Output = T>, watch: &mut dyn FnMut() -> ControlFlow<()>) -> Result<T> {
    let _entered = runtime()?.enter();
    poll_here(work, watch)
}

/// Like [`wait`], without entering a runtime, for work that needs none.
pub(crate) fn poll_here<T>(work: impl Future<Output = T>, watch: &mut dyn FnMut() -> ControlFlow<()>) -> Result<T> {
    let waker = Waker::from(Arc::new(Unpark(std::thread::current())));
    let (mut work, mut watched) = (pin!(tokio::task::unconstrained(work)), Instant::now());
    loop {
        if let Poll::Ready(done) = work.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Ok(done);
        }
        std::thread::park_timeout(TICK);
        if watched.elapsed() >= TICK {
            watched = Instant::now();
            watch().continue_value().ok_or(Error::Interrupted)?;
        }
    }
}

pub(crate) fn block_on<T, E: Into<Error>>(work: impl Future<Output = Result<T, E>>) -> Result<T> {
    wait(work, &mut || ControlFlow::Continue(()))?.map_err(Into::into)
}

/// Runs `work` on the current runtime's blocking pool, or on this thread if there is no runtime.
pub(crate) async fn unblock<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> std::io::Result<T> {
    match tokio::runtime::Handle::try_current() {
        Ok(runtime) => runtime.spawn_blocking(work).await.map_err(std::io::Error::other),
        Err(_) => Ok(work()),
    }
}

/// Like [`block_on`], for requests to `store` that upload at most one part.
pub(crate) fn block_on_store<T>(store: &dyn ObjectStore, requests: impl Future<Output = Result<T>>) -> Result<T> {
    block_on_maybe_local(root_of(store).is_some(), requests)
}

/// Like [`block_on`], without a runtime if the requests are all local. The local store then works on the caller's
/// thread, which saves a trip to another thread for each request.
pub(crate) fn block_on_maybe_local<T>(is_local: bool, requests: impl Future<Output = Result<T>>) -> Result<T> {
    if is_local { poll_here(requests, &mut || ControlFlow::Continue(()))? } else { block_on(requests) }
}
