//! Floe's errors as Python's.

use floe::{Error, codec};
use pyo3::exceptions::{PyException, PyValueError};
use pyo3::prelude::*;

pyo3::create_exception!(floe, FloeError, PyException, "A file or its data cannot be used.");

/// The exception that a Python programmer expects for the cause, with Floe's whole message.
pub fn raise(error: impl Into<Error>) -> PyErr {
    let error = error.into();
    let message = error.to_string();
    match error.root() {
        Error::Io(cause) => std::io::Error::new(cause.kind(), message).into(),
        Error::InvalidArgument(_) | Error::NoSuchColumn(_) | Error::Codec(codec::Error::InvalidMaxError(_)) => {
            PyValueError::new_err(message)
        }
        _ => FloeError::new_err(message),
    }
}
