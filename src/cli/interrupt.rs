//! Ctrl-C, for work that has something to undo.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// What a shell reports of a process that Ctrl-C ended.
const EXIT_CODE: i32 = 130;

static CAUGHT: AtomicBool = AtomicBool::new(false);

/// From now on a signal is only recorded. A second one ends the process at once.
pub fn catch() {
    // Without the handler a signal still leaves no output, only the partial file beside it.
    drop(ctrlc::set_handler(|| {
        if CAUGHT.swap(true, Relaxed) {
            std::process::exit(EXIT_CODE);
        }
    }));
}

pub fn was_caught() -> bool {
    CAUGHT.load(Relaxed)
}

/// Breaks once a signal has been caught.
pub fn watch() -> ControlFlow<()> {
    if was_caught() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

/// Forgets a signal that has been dealt with.
pub fn clear() {
    CAUGHT.store(false, Relaxed);
}
