//! The native side of `floe.write`, `floe.convert`, `floe.inspect` and the `floe` command.

use std::ffi::OsString;
use std::path::PathBuf;

use floe::convert::{Conversion, CsvOptions, Existing, Report};
use floe::file::WriterOptions;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::error::{raise, warn};
use crate::import::Imported;
use crate::signals::interruptibly;

/// Pairs of an option's name and its setting, as on the command line.
pub type Settings = Vec<(String, String)>;

pub fn writer_options(settings: &Settings) -> PyResult<WriterOptions> {
    settings
        .iter()
        .try_fold(WriterOptions::new(), |options, (option, setting)| options.set(option, setting))
        .map_err(raise)
}

pub fn csv_options(settings: &Settings) -> PyResult<CsvOptions> {
    settings
        .iter()
        .try_fold(CsvOptions::new(), |options, (option, setting)| options.set(option, setting))
        .map_err(raise)
}

fn run(
    py: Python<'_>,
    conversion: Conversion,
    settings: &Settings,
    sort_by: Vec<String>,
    overwrite: bool,
) -> PyResult<Report> {
    let conversion = conversion
        .with_options(writer_options(settings)?)
        .with_sort_by(sort_by)
        .with_existing(if overwrite { Existing::Replace } else { Existing::Keep });
    let report = interruptibly(py, |signals| conversion.run_with(|_| signals.watch()))?;
    warn(py, report.notes.clone()).map(|()| report)
}

#[pyfunction]
pub fn write(
    data: &Bound<'_, PyAny>,
    path: PathBuf,
    settings: Settings,
    sort_by: Vec<String>,
    overwrite: bool,
) -> PyResult<()> {
    if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("floe")) {
        return Err(PyValueError::new_err(format!("{}: the name must end with .floe", path.display())));
    }
    let conversion = Conversion::from_reader(Imported::new(data)?, path);
    run(data.py(), conversion, &settings, sort_by, overwrite).map(drop)
}

/// Runs a conversion. Returns the row count, the input and output sizes in bytes, and the notes.
#[pyfunction]
pub fn convert(
    py: Python<'_>,
    inputs: Vec<PathBuf>,
    output: PathBuf,
    settings: Settings,
    sort_by: Vec<String>,
    overwrite: bool,
    csv: Settings,
) -> PyResult<(u64, u64, u64, Vec<String>)> {
    let report = run(py, Conversion::new(inputs, output).with_csv(csv_options(&csv)?), &settings, sort_by, overwrite)?;
    Ok((report.rows, report.input_bytes, report.output_bytes, report.notes))
}

/// Returns the JSON that `floe inspect --json` prints.
#[pyfunction]
pub fn inspect(py: Python<'_>, path: PathBuf) -> PyResult<String> {
    py.detach(|| floe::cli::describe(path)).map_err(raise)
}

/// Runs the `floe` command, and returns its exit code.
#[pyfunction]
pub fn command(py: Python<'_>, args: Vec<OsString>) -> u8 {
    py.detach(|| floe::cli::main(args))
}
