//! Counts the writes in progress, so that a process which cancels one can wait for its clean-up.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

static PENDING: AtomicUsize = AtomicUsize::new(0);

/// A guard that is held from the start of a write until the write is complete or rolled back.
pub(crate) struct Pending(());

impl Pending {
    pub fn new() -> Self {
        PENDING.fetch_add(1, SeqCst);
        Self(())
    }
}

impl Drop for Pending {
    fn drop(&mut self) {
        PENDING.fetch_sub(1, SeqCst);
    }
}

/// Waits until the process has no pending write.
pub(crate) async fn finished() {
    while PENDING.load(SeqCst) > 0 {
        tokio::time::sleep(std::time::Duration::from_millis(1)).await;
    }
}
