//! Converts between Parquet, CSV, Arrow IPC and Floe files.
//!
//! ```no_run
//! use floe::convert::Conversion;
//!
//! let report = Conversion::new(["weather.parquet"], "weather.floe").with_sort_by(["origin", "time_hour"]).run()?;
//! println!("{} bytes became {}", report.input_bytes, report.output_bytes);
//! # Ok::<(), floe::Error>(())
//! ```
//!
//! A *location* is a path, an `s3://` or `https://` URL, or `-` for standard input or output. A file's format is
//! detected from its extension, or else from its first bytes. The functions here block, and may be called from any
//! thread.

mod annotations;
mod append;
mod conversion;
mod csv;
mod input;
mod intervals;
mod location;
mod output;
mod printable;
mod sql;

use std::ffi::OsStr;
use std::io::BufWriter;
use std::ops::ControlFlow;

use arrow::array::RecordBatchReader;
use arrow::record_batch::RecordBatchIterator;
use input::Opener;
use location::Location;
use output::{Staged, Unwatched};

use crate::error::{At, Result};
use crate::file::{FloeFile, Recovery};
use crate::table::schema::labels::Purpose;

pub use conversion::{Conversion, Progress, Report};
pub use csv::{CsvOptions, CsvWriter, DateOrder, DecimalMark, Epoch};
pub(crate) use printable::printable;
pub use sql::session_context;

#[doc(hidden)]
pub use crate::live;
pub use crate::sql::{PlannedStatement, SqlStatement, runtime_env};
pub use crate::store::Existing;

/// Opens the Floe file at `location`. A remote file is read with range requests.
pub fn open(location: impl AsRef<OsStr>) -> Result<FloeFile> {
    match Location::parse(location.as_ref())? {
        Location::Remote(remote) => FloeFile::named(&remote.to_string(), remote.source().at(&remote)?),
        other => FloeFile::named(
            &other.to_string(),
            Opener::default().prepare(&other).and_then(|input| input.open()).at(&other)?,
        ),
    }
}

/// Returns a reader over files, folders or glob patterns of any supported format, as one table with a merged schema.
pub fn read(
    locations: impl IntoIterator<Item = impl AsRef<OsStr>>,
    csv: &CsvOptions,
) -> Result<Box<dyn RecordBatchReader + Send>> {
    let table = input::open(input::list(locations)?, csv, Purpose::Copy)?;
    Ok(Box::new(RecordBatchIterator::new(table.batches.map(|batch| Ok(batch?)), table.schema)))
}

/// Copies what is intact in the Floe file `damaged` to `output`, which appears only when it is complete. See
/// [`file::recover`](crate::file::recover).
pub fn recover(damaged: impl AsRef<OsStr>, output: impl AsRef<OsStr>, existing: Existing) -> Result<Recovery> {
    let (damaged, output) = (Location::parse(damaged.as_ref())?, Location::of_output(output.as_ref(), existing)?);
    output::check(&output, [&damaged], existing)?;
    let mut staged = Staged::create(&output).at(&output)?;
    let source = Opener::default().prepare(&damaged).and_then(|input| input.open()).at(&damaged)?;
    let writer = staged.writer().at(&output)?;
    let recovery = crate::file::recover(source, BufWriter::new(Unwatched(&mut staged, writer))).at(&damaged)?;
    staged.commit(existing, &mut || ControlFlow::Continue(())).at(&output)?;
    Ok(recovery)
}
