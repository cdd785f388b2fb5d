//! [`ReaderBuilder`] and [`FloeReader`], the blocking reader of one file.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchReader};
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;

use super::FloeFile;
use super::projection::Columns;
use super::scan::{DEFAULT_BATCH_SIZE, FileScan, Request, Step};
use crate::column::read::Hidden;
use crate::error::{Error, Result};
use crate::file::predicate::Predicate;
use crate::file::{Filter, Metrics, TextForm};

/// Configures a read of a [`FloeFile`]. By default it reads every row and column.
///
/// ```no_run
/// use floe::file::FloeFile;
///
/// let file = FloeFile::open("track.floe")?;
/// for batch in file.reader().with_columns(["ts", "position.x"]).with_row_groups([0, 2]).build()? {
///     println!("{} rows", batch?.num_rows());
/// }
/// # Ok::<(), floe::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct ReaderBuilder {
    file: FloeFile,
    columns: Columns,
    groups: Option<Vec<usize>>,
    rows: Option<Vec<Range<u64>>>,
    filter: Option<Filter>,
    limit: Option<usize>,
    batch_size: usize,
    threads: usize,
    text: TextForm,
}

impl ReaderBuilder {
    pub(super) fn new(file: FloeFile) -> Self {
        Self {
            file,
            columns: Columns::All,
            groups: None,
            rows: None,
            filter: None,
            limit: None,
            batch_size: DEFAULT_BATCH_SIZE,
            threads: 1,
            text: TextForm::AsWritten,
        }
    }

    /// Reads only the columns with these indexes, in this order. Replaces [`with_columns`](Self::with_columns).
    pub fn with_projection(self, columns: impl IntoIterator<Item = usize>) -> Self {
        Self { columns: Columns::Numbers(columns.into_iter().collect()), ..self }
    }

    /// Reads only the columns and struct fields with these names. Replaces [`with_projection`](Self::with_projection).
    ///
    /// `["ts", "position.x"]` gives the column `ts`, and the struct `position` with `x` as its only field. The struct's
    /// other fields are not read. Columns come in the order in which they are first named, and fields in the struct's
    /// order.
    pub fn with_columns(self, paths: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { columns: Columns::Paths(paths.into_iter().map(Into::into).collect()), ..self }
    }

    /// Reads only the row groups with these indexes, in this order.
    pub fn with_row_groups(self, groups: impl IntoIterator<Item = usize>) -> Self {
        Self { groups: Some(groups.into_iter().collect()), ..self }
    }

    /// Reads only the rows in these ranges, which may overlap and come in any order. Rows come in the file's order.
    ///
    /// Rows are numbered from the start of the file, even with [`with_row_groups`](Self::with_row_groups).
    pub fn with_row_selection(self, rows: impl IntoIterator<Item = Range<u64>>) -> Self {
        Self { rows: Some(rows.into_iter().collect()), ..self }
    }

    /// Reads only the rows that pass `filter`. The filter may test columns that are not read.
    ///
    /// Replaces any earlier filter. Use [`Filter::and`] to combine filters.
    pub fn with_filter(self, filter: Filter) -> Self {
        Self { filter: Some(filter), ..self }
    }

    /// Stops after `limit` rows have passed the filter.
    pub fn with_limit(self, limit: usize) -> Self {
        Self { limit: Some(limit), ..self }
    }

    /// Sets the maximum number of rows in a batch. The default is 8,192.
    pub fn with_batch_size(self, batch_size: usize) -> Self {
        Self { batch_size, ..self }
    }

    /// Decodes the columns of a long read on up to `threads` threads. Rows keep their order. By default only the
    /// caller's thread decodes.
    pub fn with_threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Returns string and binary columns as views or dictionaries. Text inside nested columns keeps its type.
    pub fn with_text_as(self, text: TextForm) -> Self {
        Self { text, ..self }
    }

    /// Creates the reader, or fails if an option does not fit the file. No data is read until the first batch is
    /// requested.
    pub fn build(self) -> Result<FloeReader> {
        let (file, request) = self.into_request()?;
        Ok(FloeReader(FileScan::new(file, request, ())))
    }

    pub(crate) fn into_request(self) -> Result<(FloeFile, Request)> {
        let metadata = self.file.metadata();
        check_batch_size(self.batch_size)?;
        let rows = self.rows.map(|rows| merged(rows, metadata.num_rows())).transpose()?;
        let projection = self.columns.resolve(metadata.schema(), Hidden::Zeros)?.with_text(|_| self.text);
        let predicate = self.filter.map_or(Ok(Predicate::constant(true)), |filter| filter.bind(metadata.tree()))?;
        let mut request = Request::new(metadata, Arc::new(projection), predicate);
        if let Some(groups) = self.groups {
            let count = metadata.row_groups().len();
            if let Some(group) = groups.iter().find(|&&group| group >= count) {
                return Err(Error::InvalidArgument(format!(
                    "row group {group} is out of bounds for {count} row groups"
                )));
            }
            request.groups = groups.into();
        }
        Ok((
            self.file,
            Request { rows, limit: self.limit, batch_size: self.batch_size, threads: self.threads, ..request },
        ))
    }
}

pub(crate) fn check_batch_size(batch_size: usize) -> Result<()> {
    if batch_size == 0 { Err(Error::InvalidArgument("the batch size must be at least 1".into())) } else { Ok(()) }
}

/// Sorts ranges of a file's `len` rows, and merges those that overlap.
fn merged(mut rows: Vec<Range<u64>>, len: u64) -> Result<Vec<Range<u64>>> {
    if let Some(range) = rows.iter().find(|range| range.end > len) {
        return Err(Error::InvalidArgument(format!("rows {range:?} are out of bounds for {len} rows")));
    }
    rows.retain(|range| !range.is_empty());
    rows.sort_unstable_by_key(|range| range.start);
    rows.dedup_by(|next, kept| {
        let overlaps = next.start <= kept.end;
        kept.end = if overlaps { kept.end.max(next.end) } else { kept.end };
        overlaps
    });
    Ok(rows)
}

/// An iterator over a file's record batches, made by [`ReaderBuilder::build`]. It yields nothing more after an error.
pub struct FloeReader(FileScan<()>);

impl FloeReader {
    /// Returns the work that this reader has done so far.
    pub fn metrics(&self) -> Metrics {
        self.0.file().counters.get()
    }
}

impl Iterator for FloeReader {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.0.step() {
                Ok(Step::Batch(batch)) => return Some(Ok(batch)),
                Ok(Step::Continue | Step::Fetch(_)) => {}
                Ok(Step::Done) => return None,
                Err(error) => {
                    self.0.request.limit = Some(0);
                    return Some(Err(error.into()));
                }
            }
        }
    }
}

impl RecordBatchReader for FloeReader {
    fn schema(&self) -> SchemaRef {
        self.0.request.projection.schema.clone()
    }
}

impl std::fmt::Debug for FloeReader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("FloeReader").field("file", self.0.file()).finish_non_exhaustive()
    }
}
