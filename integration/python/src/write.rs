//! `floe.write`

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use arrow::ffi_stream::ArrowArrayStreamReader;
use arrow_pyarrow::FromPyArrow;
use floe::convert::{Conversion, Existing};
use floe::file::WriterOptions;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::error::raise;

/// Looking for a signal takes the interpreter's lock, so it is done only this often.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(200);

#[pyfunction]
pub fn write(
    data: &Bound<'_, PyAny>,
    path: PathBuf,
    settings: Vec<(String, String)>,
    sort_by: Vec<String>,
    overwrite: bool,
) -> PyResult<()> {
    if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("floe")) {
        return Err(PyValueError::new_err(format!("{}: the name must end with .floe", path.display())));
    }
    let options =
        settings.iter().try_fold(WriterOptions::new(), |options, (option, setting)| options.set(option, setting));
    let conversion = Conversion::from_reader(ArrowArrayStreamReader::from_pyarrow_bound(data)?, path)
        .with_options(options.map_err(raise)?)
        .with_sort_by(sort_by)
        .with_existing(if overwrite { Existing::Replace } else { Existing::Keep });

    let (mut signal, mut looked) = (Ok(()), Instant::now());
    let written = data.py().detach(|| {
        conversion.run_with(|_| {
            if looked.elapsed() > SIGNAL_INTERVAL {
                (signal, looked) = (Python::attach(|py| py.check_signals()), Instant::now());
            }
            if signal.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })
    });
    signal.and_then(|()| written.map(drop).map_err(raise))
}
