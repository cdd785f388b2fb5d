//! Maps Floe's errors to Python exceptions, and its notes to warnings.

use floe::{Error, codec};
use pyo3::exceptions::{PyException, PyKeyboardInterrupt, PyUserWarning, PyValueError};
use pyo3::prelude::*;

pyo3::create_exception!(floe, FloeError, PyException, "A file or its data cannot be used.");
pyo3::create_exception!(floe, DamagedLogError, FloeError, "The log of a live table is damaged or lost.");
pyo3::create_exception!(floe, FloeWarning, PyUserWarning, "Something was guessed, left out or not kept.");

/// Converts an error to the Python exception that suits its root cause, keeping Floe's whole message.
pub fn raise(error: impl Into<Error>) -> PyErr {
    let error = error.into();
    let message = error.to_string();
    match error.root() {
        Error::Io(cause) => std::io::Error::new(cause.kind(), message).into(),
        Error::InvalidArgument(_) | Error::NoSuchColumn(_) | Error::Codec(codec::Error::InvalidMaxError(_)) => {
            PyValueError::new_err(message)
        }
        Error::DamagedLog(_) => DamagedLogError::new_err(message),
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        _ => FloeError::new_err(message),
    }
}

/// Emits each note as a `FloeWarning`.
pub fn warn(py: Python<'_>, notes: Vec<String>) -> PyResult<()> {
    /// Attributes the warning to the caller of the package's own function.
    const STACK_LEVEL: i32 = 2;
    let warn = |note| py.import("warnings")?.call_method1("warn", (note, py.get_type::<FloeWarning>(), STACK_LEVEL));
    notes.into_iter().try_for_each(|note| warn(note).map(drop))
}
