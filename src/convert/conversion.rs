//! [`Conversion`], which streams input files into one output file.

use std::ffi::{OsStr, OsString};
use std::ops::ControlFlow;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};

use arrow::array::RecordBatchReader;
use arrow::datatypes::SchemaRef;

use super::csv::CsvOptions;
use super::input::{Inputs, Listing};
use super::location::Location;
use super::output::{Staged, Writer};
use super::{input, output};
use crate::error::{At, Error, Result, contain};
use crate::file::WriterOptions;
use crate::sort::sort;
use crate::store::Existing;
use crate::store::blocking::TICK;
use crate::table::columns::column_names;
use crate::table::format::Format;
use crate::table::schema::labels::Purpose;
use crate::table::schema::metadata::RangeIndex;

/// The number of batches that the reader thread may read ahead.
const QUEUE: usize = 8;

/// Converts files, or a stream of record batches, into one file of any supported format.
///
/// The conversion streams, so its memory does not grow with the number of rows.
///
/// ```no_run
/// use floe::convert::{Conversion, CsvOptions, Existing};
///
/// let report = Conversion::new(["logs/*.csv"], "logs.floe")
///     .with_csv(CsvOptions::new().with_delimiter(b';'))
///     .with_existing(Existing::Replace)
///     .run()?;
/// println!("converted {} rows", report.rows);
/// # Ok::<(), floe::Error>(())
/// ```
#[must_use]
pub struct Conversion {
    input: Input<Vec<OsString>>,
    output: OsString,
    options: WriterOptions,
    csv: CsvOptions,
    sort_by: Vec<String>,
    existing: Existing,
}

enum Input<F> {
    Files(F),
    Batches(Box<dyn RecordBatchReader + Send>),
}

impl std::fmt::Debug for Conversion {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Conversion").field("output", &self.output).finish_non_exhaustive()
    }
}

/// The progress of a conversion, as passed to the callback of [`Conversion::run_with`].
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Progress {
    /// The number of rows written so far.
    pub rows: u64,
    /// The total number of rows to write, or `None` if that is not known.
    pub total_rows: Option<u64>,
}

/// The result of a successful [`Conversion`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// The number of rows converted.
    pub rows: u64,
    /// The total size of the inputs, in bytes.
    pub input_bytes: u64,
    /// The size of the output in bytes, or zero for standard output.
    pub output_bytes: u64,
    /// Warnings about what was guessed from the inputs, with the options that override each guess, and about what was
    /// left out.
    pub notes: Vec<String>,
}

/// The message that the reader thread sends before its first batch.
struct Opened {
    schema: SchemaRef,
    rows: Option<u64>,
    sorted_by: Vec<String>,
    report: Report,
}

impl Conversion {
    /// Creates a conversion of `inputs`, which are files, folders or glob patterns, into the file `output`.
    pub fn new(inputs: impl IntoIterator<Item = impl AsRef<OsStr>>, output: impl AsRef<OsStr>) -> Self {
        Self::of(Input::Files(inputs.into_iter().map(|input| input.as_ref().into()).collect()), output.as_ref())
    }

    /// Creates a conversion that writes the batches of `reader` to the file `output`.
    pub fn from_reader(reader: impl RecordBatchReader + Send + 'static, output: impl AsRef<OsStr>) -> Self {
        Self::of(Input::Batches(Box::new(reader)), output.as_ref())
    }

    fn of(input: Input<Vec<OsString>>, output: &OsStr) -> Self {
        Self {
            input,
            output: output.into(),
            options: WriterOptions::new(),
            csv: CsvOptions::new(),
            sort_by: Vec::new(),
            existing: Existing::Keep,
        }
    }

    /// Sets the writer options for Floe output. With any other output format, non-default options make the run fail.
    pub fn with_options(self, options: WriterOptions) -> Self {
        Self { options, ..self }
    }

    /// Sets the options for reading CSV and TSV.
    pub fn with_csv(self, csv: CsvOptions) -> Self {
        Self { csv, ..self }
    }

    /// Sets the columns to sort by. The sort is stable and ascending, with nulls last.
    ///
    /// An item that is not a column's name is read as a comma-separated list of names. Large inputs spill to the
    /// system's temporary folder.
    pub fn with_sort_by(self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { sort_by: columns.into_iter().map(Into::into).collect(), ..self }
    }

    /// Sets whether an existing output is replaced. By default it is kept, and the run fails.
    pub fn with_existing(self, existing: Existing) -> Self {
        Self { existing, ..self }
    }

    /// Runs the conversion. After an error, the output is as it was before.
    pub fn run(self) -> Result<Report> {
        self.run_with(|_| ControlFlow::Continue(()))
    }

    /// Runs the conversion, and calls the progress callback `watch` several times a second.
    ///
    /// Returns [`Error::Interrupted`] if the callback returns `Break`.
    pub fn run_with(self, mut watch: impl FnMut(Progress) -> ControlFlow<()>) -> Result<Report> {
        let output = Location::of_output(&self.output, self.existing)?;
        let format = output.format().at(&output)?;
        if format != Format::Floe && self.options != WriterOptions::new() {
            return Err(Error::InvalidArgument("codecs, indexes and lossy options are for .floe output".into()))
                .at(&output);
        }
        let input = match self.input {
            Input::Files(names) => Input::Files(input::list(names)?),
            Input::Batches(reader) => Input::Batches(reader),
        };
        let entries = if let Input::Files(listing) = &input { &listing.entries[..] } else { &[] };
        output::check(&output, entries.iter().map(|entry| &entry.location), self.existing)?;
        let mut staged = Staged::create(&output).at(&output)?;

        // Read on a separate thread, so that this one can be cancelled even while a read blocks on a pipe.
        let ((tell, told), (send, batches)) = (sync_channel(1), sync_channel(QUEUE));

        let reader = std::thread::Builder::new().name("floe-read".into()).spawn(move || {
            match open(input, &self.csv, &self.sort_by) {
                Ok((opened, mut table)) => {
                    drop(tell.send(Ok(opened)).map(|()| table.try_for_each(|batch| send.send(batch))))
                }
                Err(error) => drop(tell.send(Err(error))),
            }
        })?;
        let crashed = || std::io::Error::other("the reader panicked, which is a bug in Floe");

        let opened = receive(&told, Progress::default(), &mut watch)?.ok_or_else(crashed)?;
        let Opened { schema, rows: total_rows, sorted_by, mut report } = opened;
        let options = if sorted_by.is_empty() { self.options } else { self.options.with_expected_order(sorted_by) };
        options.check(&schema)?;
        let at_output = |error: Error| if matches!(error, Error::Interrupted) { error } else { error.at(&output) };
        let mut writer = contain(|| Writer::new(format, staged.writer()?, schema, options)).at(&output)?;
        while let Some(batch) = receive(&batches, Progress { rows: report.rows, total_rows }, &mut watch)? {
            contain(|| writer.write(&batch)).at(&output)?;
            report.rows += batch.num_rows() as u64;
            staged.send(&mut || watch(Progress { rows: report.rows, total_rows })).map_err(at_output)?;
        }
        reader.join().map_err(|_| crashed())?;
        if let Some(promised) = total_rows.filter(|&rows| rows != report.rows) {
            return Err(Error::InvalidInput(format!(
                "the input says that it has {promised} rows, and gave {}",
                report.rows
            )));
        }
        report.notes.extend(writer.notes()?);
        writer.finish().at(&output)?;
        let progress = Progress { rows: report.rows, total_rows };
        report.output_bytes = staged.commit(self.existing, &mut || watch(progress)).map_err(at_output)?;
        Ok(report)
    }
}

fn open(input: Input<Listing>, csv: &CsvOptions, sort_by: &[String]) -> Result<(Opened, input::Batches)> {
    let purpose = if sort_by.is_empty() { Purpose::Copy } else { Purpose::Sort };
    let is_of_files = matches!(input, Input::Files(_));
    let Inputs { mut schema, rows, bytes, mut notes, mut batches, .. } = match input {
        Input::Files(listing) => input::open(listing, csv, purpose)?,
        Input::Batches(reader) => Inputs::of_reader(reader, purpose),
    };
    let sorted_by = column_names(sort_by, &schema)?;
    if !sorted_by.is_empty() {
        let columns = sorted_by.iter().map(|name| schema.index_of(name)).collect::<Result<Vec<_>, _>>()?;
        // A program that hands over a data frame knows what sorting does to it.
        if is_of_files && RangeIndex::of(&schema).is_some() {
            notes.push(
                "pandas will number the sorted rows from 0; reset_index() makes a column of the old numbers".into(),
            );
        }
        (schema, batches) = sort(schema, batches, &columns)?;
    }
    Ok((Opened { schema, rows, sorted_by, report: Report { input_bytes: bytes, notes, ..Report::default() } }, batches))
}

/// Waits for the next message while polling `watch`. Returns `None` once the sender has disconnected.
fn receive<T>(
    receiver: &Receiver<Result<T>>,
    progress: Progress,
    watch: &mut impl FnMut(Progress) -> ControlFlow<()>,
) -> Result<Option<T>> {
    while watch(progress).is_continue() {
        match receiver.recv_timeout(TICK) {
            Ok(message) => return message.map(Some),
            Err(RecvTimeoutError::Disconnected) => return Ok(None),
            Err(RecvTimeoutError::Timeout) => {}
        }
    }
    Err(Error::Interrupted)
}
