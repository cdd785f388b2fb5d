//! Lets Ctrl-C interrupt work that runs with the GIL released.

use std::ops::ControlFlow;
use std::thread::ThreadId;
use std::time::{Duration, Instant};

use floe::Result;
use pyo3::prelude::*;

use crate::error::raise;

/// How often to check for signals. Each check acquires the GIL.
const INTERVAL: Duration = Duration::from_millis(100);

pub struct Signals {
    /// The Python thread that made the call. A host's own threads must not wait for the GIL, which their caller may
    /// hold.
    thread: ThreadId,
    looked: Instant,
    /// The exception that a signal handler raised.
    pub raised: Option<PyErr>,
}

impl Signals {
    pub fn new(_py: Python<'_>) -> Self {
        Self { thread: std::thread::current().id(), looked: Instant::now(), raised: None }
    }

    pub fn watch(&mut self) -> ControlFlow<()> {
        if self.raised.is_none() && self.looked.elapsed() > INTERVAL && std::thread::current().id() == self.thread {
            (self.raised, self.looked) = (Python::attach(|py| py.check_signals()).err(), Instant::now());
        }
        if self.raised.is_none() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }
}

/// Runs `work` with the GIL released. If a signal interrupts it, returns the exception that the handler raised.
pub fn interruptibly<T: Send>(py: Python<'_>, work: impl FnOnce(&mut Signals) -> Result<T> + Send) -> PyResult<T> {
    let mut signals = Signals::new(py);
    let result = py.detach(|| work(&mut signals));
    signals.raised.map_or_else(|| result.map_err(raise), Err)
}

/// Like [`interruptibly`], but blocks on a future.
pub fn wait<T: Send>(py: Python<'_>, work: impl Future<Output = Result<T>> + Send) -> PyResult<T> {
    interruptibly(py, |signals| floe::store::blocking::wait(work, &mut || signals.watch())?)
}
