//! The native side of `floe.append` and `floe.compact`.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use floe::live::{AppendOptions, CompactOptions, Table};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::convert::{Settings, csv_options, writer_options};
use crate::error::{raise, warn};
use crate::import::Imported;
use crate::signals::Signals;

/// Runs `work` on the table at `path`, with the GIL released. If a signal interrupts it, returns the exception that the
/// handler raised.
fn with_table<T: Send>(
    py: Python<'_>,
    path: PathBuf,
    work: impl FnOnce(Table) -> floe::Result<T> + Send,
) -> PyResult<T> {
    let signals = Arc::new(Mutex::new(Signals::new(py)));
    let watched = signals.clone();
    let watch = move || watched.lock().unwrap_or_else(PoisonError::into_inner).watch();
    let result = py.detach(|| work(Table::at(path)?.with_watch(watch)));
    let raised = signals.lock().unwrap_or_else(PoisonError::into_inner).raised.take();
    raised.map_or_else(|| result.map_err(raise), Err)
}

/// Appends `data`, which is a list of paths or has the Arrow stream protocol. Returns the commit number, the rows and
/// bytes added, and whether the table already had the batch.
#[pyfunction]
#[expect(clippy::too_many_arguments, reason = "one for each option of the Python function")]
pub fn append(
    path: PathBuf,
    data: &Bound<'_, PyAny>,
    settings: Settings,
    sort_by: Vec<String>,
    partition_by: Vec<String>,
    batch: Option<String>,
    csv: Settings,
    strict_schema: bool,
) -> PyResult<(u64, u64, u64, bool)> {
    let options = AppendOptions::new()
        .with_writer(writer_options(&settings)?)
        .with_sort_by(sort_by)
        .with_partition_by(partition_by)
        .with_strict_schema(strict_schema);
    let (py, options, csv) =
        (data.py(), batch.into_iter().fold(options, AppendOptions::with_batch), csv_options(&csv)?);
    let appended = if data.is_exact_instance_of::<pyo3::types::PyList>() {
        let inputs: Vec<PathBuf> = data.extract()?;
        with_table(py, path, |table| table.append_files(inputs, &csv, &options))?
    } else {
        let reader = Imported::new(data)?;
        with_table(py, path, |table| table.append(reader, &options))?
    };
    warn(py, appended.notes).map(|()| (appended.commit, appended.rows, appended.bytes, appended.was_there))
}

/// Compacts a live table. Returns the counts of files merged, files written, bytes written and files deleted.
#[pyfunction]
pub fn compact(
    py: Python<'_>,
    path: PathBuf,
    grace: Option<f64>,
    sort_by: Vec<String>,
) -> PyResult<(usize, usize, u64, usize)> {
    let grace = grace
        .map(Duration::try_from_secs_f64)
        .transpose()
        .map_err(|error| PyValueError::new_err(format!("grace: {error}")))?;
    let options = grace.into_iter().fold(CompactOptions::new().with_sort_by(sort_by), CompactOptions::with_grace);
    let done = with_table(py, path, |table| table.compact(&options))?;
    warn(py, done.notes).map(|()| (done.files_joined, done.files_written, done.bytes_written, done.files_removed))
}
