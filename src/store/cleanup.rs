//! Counts the writes that may have something to undo, so that a process which stops one can wait for that.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

static PENDING: AtomicUsize = AtomicUsize::new(0);

/// Held from the start of a write until it is complete or undone.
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

/// Waits until the process has none.
pub(crate) async fn finished() {
    while PENDING.load(SeqCst) > 0 {
        tokio::time::sleep(std::time::Duration::from_millis(1)).await;
    }
}
