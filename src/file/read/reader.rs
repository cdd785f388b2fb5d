//! The iterator of record batches, and its builder.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchReader};
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;

use super::FloeFile;
use super::scan::{Depth, End, GroupScan, Projection};
use crate::column::key::Overlap;
use crate::column::read::Hidden;
use crate::column::selection::Selection;
use crate::error::{Error, Result};
use crate::file::predicate::Predicate;
use crate::file::{Filter, Metrics, TextForm};

const DEFAULT_BATCH_SIZE: usize = 8192;

/// Describes a read of a [`FloeFile`].
#[derive(Clone, Debug)]
#[must_use]
pub struct ReaderBuilder {
    file: FloeFile,
    columns: Option<Vec<usize>>,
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
            columns: None,
            rows: None,
            filter: None,
            limit: None,
            batch_size: DEFAULT_BATCH_SIZE,
            threads: 1,
            text: TextForm::AsWritten,
        }
    }

    /// Reads only these columns, in this order.
    pub fn with_projection(self, columns: impl IntoIterator<Item = usize>) -> Self {
        Self { columns: Some(columns.into_iter().collect()), ..self }
    }

    /// Reads only the rows that are in any of these ranges, each once and in the file's order.
    pub fn with_row_selection(self, rows: impl IntoIterator<Item = Range<u64>>) -> Self {
        Self { rows: Some(rows.into_iter().collect()), ..self }
    }

    /// Reads only the rows that pass `filter`.
    pub fn with_filter(self, filter: Filter) -> Self {
        Self { filter: Some(filter), ..self }
    }

    /// Stops after this many rows.
    pub fn with_limit(self, limit: usize) -> Self {
        Self { limit: Some(limit), ..self }
    }

    /// The most rows in a batch. The default is 8,192.
    pub fn with_batch_size(self, batch_size: usize) -> Self {
        Self { batch_size, ..self }
    }

    /// Decodes the columns of a long read on up to this many threads. Rows keep their order. The default is the caller's
    /// thread alone.
    pub fn with_threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Gives columns of strings and binary values as views or dictionaries. Text inside nested columns keeps its type.
    pub fn with_text_as(self, text: TextForm) -> Self {
        Self { text, ..self }
    }

    /// Checks the description against the file. Nothing is read until the first batch is asked for.
    pub fn build(self) -> Result<FloeReader> {
        let (schema, len) = (self.file.schema(), self.file.metadata.num_rows());
        if self.batch_size == 0 {
            return Err(Error::InvalidArgument("the batch size must be at least 1".into()));
        }
        let mut rows = self.rows.unwrap_or_else(|| std::iter::once(0..len).collect());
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
        let columns = self.columns.unwrap_or_else(|| (0..schema.fields().len()).collect());
        Ok(FloeReader {
            projection: Arc::new(Projection::new(schema, columns, Hidden::Zeros)?.with_text(|_| self.text)),
            predicate: self
                .filter
                .map_or(Ok(Predicate::constant(true)), |filter| filter.bind(self.file.metadata.tree()))?,
            rows,
            limit: self.limit,
            batch_size: self.batch_size,
            threads: self.threads,
            groups: 0..self.file.metadata.groups.len(),
            scan: None,
            file: self.file,
        })
    }
}

/// Reads a file as record batches. It ends after an error.
pub struct FloeReader {
    file: FloeFile,
    projection: Arc<Projection>,
    predicate: Predicate,
    /// Disjoint, and in order.
    rows: Vec<Range<u64>>,
    limit: Option<usize>,
    batch_size: usize,
    threads: usize,
    groups: Range<usize>,
    scan: Option<GroupScan>,
}

impl FloeReader {
    /// The work that it has done so far.
    pub fn metrics(&self) -> Metrics {
        self.file.counters.get()
    }

    /// The wanted rows that are in a row group, and perhaps others.
    fn wanted_in(&self, Range { start, end }: Range<u64>) -> &[Range<u64>] {
        let first = self.rows.partition_point(|range| range.end <= start);
        &self.rows[first..self.rows.partition_point(|range| range.start < end).max(first)]
    }

    /// The number of the next row group that may have any of the wanted rows.
    pub(crate) fn next_group(&mut self) -> Option<usize> {
        while self.limit != Some(0) {
            let number = self.groups.next()?;
            let group = &self.file.metadata.groups[number];
            if self.wanted_in(group.rows()).is_empty() {
                continue;
            }
            if self.predicate.overlap(group) != Overlap::None {
                return Some(number);
            }
            self.file.counters.row_groups_skipped.add(1);
        }
        None
    }

    /// Where everything is that reading a row group may need.
    #[cfg(feature = "store")]
    pub(crate) fn byte_ranges(&self, number: usize) -> Vec<Range<u64>> {
        let (group, tested) = (&self.file.metadata.groups[number], self.predicate.columns());
        let chunks = self
            .projection
            .columns
            .iter()
            .chain(&tested)
            .flat_map(|&node| group.byte_ranges(self.file.metadata.tree(), node));
        chunks.chain(tested.iter().map(|&node| group.chunks[node].index_byte_range())).collect()
    }

    /// Starts a row group whose [bytes](Self::byte_ranges) are in `source`.
    #[cfg(feature = "store")]
    pub(crate) fn start_from(&mut self, source: Arc<dyn crate::file::Source>, number: usize) -> Result<()> {
        self.file.source = source;
        self.start(number)
    }

    fn start(&mut self, number: usize) -> Result<()> {
        let group = &self.file.metadata.groups[number];
        let Range { start, end } = group.rows();
        let local = |row: u64| (row.clamp(start, end) - start) as usize;
        let runs = self.wanted_in(start..end).iter().map(|range| local(range.start)..local(range.end));
        let mut scan = GroupScan::new(&self.file, number, &self.projection, self.predicate.columns())?;
        scan.restrict(&Selection::of_runs(group.rows, runs));
        scan.filter(&self.predicate, Depth::Values)?;
        if self.limit.is_none() {
            scan.expect_to_finish(self.threads, self.batch_size);
        }
        self.scan = Some(scan);
        Ok(())
    }

    /// The next batch of the row group that was started last.
    pub(crate) fn next_of_group(&mut self) -> Result<Option<RecordBatch>> {
        let max_rows = self.limit.map_or(self.batch_size, |limit| limit.min(self.batch_size));
        let scan = self.scan.as_mut().filter(|_| max_rows > 0);
        let batch = scan.map_or(Ok(None), |scan| scan.next_batch(max_rows, End::Front))?;
        match &batch {
            Some(batch) => self.limit = self.limit.map(|limit| limit - batch.num_rows()),
            None => self.scan = None,
        }
        Ok(batch)
    }

    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            if let Some(batch) = self.next_of_group()? {
                return Ok(Some(batch));
            }
            let Some(number) = self.next_group() else { return Ok(None) };
            self.start(number)?;
        }
    }
}

impl Iterator for FloeReader {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_batch().inspect_err(|_| self.limit = Some(0)).map_err(ArrowError::from).transpose()
    }
}

impl RecordBatchReader for FloeReader {
    fn schema(&self) -> SchemaRef {
        self.projection.schema.clone()
    }
}

impl std::fmt::Debug for FloeReader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("FloeReader").field("file", &self.file).finish_non_exhaustive()
    }
}
