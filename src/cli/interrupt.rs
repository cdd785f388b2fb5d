//! Ctrl-C handling, for commands that must clean up before they exit.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The exit code that shells report for a process ended by SIGINT.
const EXIT_CODE: i32 = 130;

static CAUGHT: AtomicBool = AtomicBool::new(false);

/// Installs a handler that only records the first signal. A second signal ends the process at once.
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

/// A cancellation callback that returns `Break` once a signal has been caught.
pub fn watch() -> ControlFlow<()> {
    if was_caught() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

/// Forgets a signal that has been dealt with.
pub fn clear() {
    CAUGHT.store(false, Relaxed);
}
