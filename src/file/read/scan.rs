//! A pass over one row group: first narrow its rows, then read them a batch at a time.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::SchemaRef;

use super::FloeFile;
use super::chunk::ChunkReader;
pub(crate) use super::select::Depth;
use super::select::narrow;
use crate::array::key::Overlap;
use crate::array::selection::Selection;
use crate::error::Result;
use crate::file::metadata::RowGroupMetadata;
use crate::file::predicate::Predicate;

/// Columns of a file, and their schema.
#[derive(Clone, Debug)]
pub(crate) struct Projection {
    pub columns: Vec<usize>,
    pub schema: SchemaRef,
}

impl Projection {
    pub fn new(file_schema: &SchemaRef, columns: Vec<usize>) -> Result<Self> {
        Ok(Self { schema: file_schema.project(&columns)?.into(), columns })
    }
}

/// Which end of a row group the next batch comes from. The rows within a batch are always in the file's order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    Front,
    Back,
}

pub(crate) struct GroupScan {
    pub(super) file: FloeFile,
    pub(super) group: usize,
    /// The rows that are wanted and not yet read.
    pub(super) rows: Selection,
    /// The spans of `rows`, once they are known.
    pub(super) spans: Option<VecDeque<Range<usize>>>,
    chunks: BTreeMap<usize, ChunkReader>,
}

impl GroupScan {
    /// A scan of every row.
    pub fn new(file: &FloeFile, group: usize) -> Self {
        let rows = Selection::all(file.metadata.groups[group].rows);
        Self { file: file.clone(), group, rows, spans: None, chunks: BTreeMap::new() }
    }

    pub fn metadata(&self) -> &RowGroupMetadata {
        &self.file.metadata.groups[self.group]
    }

    /// Runs `work` on a column's chunk, and says which that was if it fails.
    pub(super) fn with_chunk<T>(
        &mut self,
        column: usize,
        work: impl FnOnce(&mut ChunkReader, &Selection) -> Result<T>,
    ) -> Result<T> {
        let chunk = self.chunks.entry(column).or_insert_with(|| ChunkReader::new(&self.file, self.group, column));
        work(chunk, &self.rows).map_err(|error| chunk.place(error))
    }

    /// Keeps only the rows that are in `rows` too.
    pub fn restrict(&mut self, rows: &Selection) {
        self.rows.intersect(rows);
        self.spans = None;
    }

    /// Keeps only the rows that pass `predicate`, or with [`Depth::Zones`] those that may.
    pub fn filter(&mut self, predicate: &Predicate, depth: Depth) -> Result<()> {
        let mut rows = self.rows.clone();
        // With several tests, let all of them skip zones before any decodes a value.
        if depth == Depth::Values && matches!(predicate, Predicate::All(_)) {
            self.narrow(predicate, Depth::Zones, &mut rows)?;
        }
        self.narrow(predicate, depth, &mut rows)?;
        (self.rows, self.spans) = (rows, None);
        Ok(())
    }

    fn narrow(&mut self, predicate: &Predicate, depth: Depth, rows: &mut Selection) -> Result<()> {
        match (predicate.overlap(self.metadata()), predicate) {
            (Overlap::All, _) => {}
            (Overlap::None, _) => *rows = Selection::none(rows.len()),
            _ if rows.is_empty() => {}
            (_, Predicate::Test(test)) => self.with_chunk(test.column, |chunk, _| narrow(chunk, test, depth, rows))?,
            (_, Predicate::All(parts)) => parts.iter().try_for_each(|part| self.narrow(part, depth, rows))?,
            (_, Predicate::Any(parts)) => {
                let mut failing = rows.clone();
                for part in parts {
                    let mut passing = failing.clone();
                    self.narrow(part, depth, &mut passing)?;
                    failing.subtract(&passing);
                }
                rows.subtract(&failing);
            }
        }
        Ok(())
    }

    fn spans(&mut self) -> &mut VecDeque<Range<usize>> {
        self.spans.get_or_insert_with(|| self.rows.spans().into())
    }

    /// Fetches the pages of all wanted rows now, in as few reads as they allow, rather than batch by batch.
    pub fn preload(&mut self, projection: &Projection) -> Result<()> {
        let spans = self.spans().make_contiguous().to_vec();
        let columns = projection.columns.iter().filter(|_| !spans.is_empty());
        columns.into_iter().try_for_each(|&column| self.with_chunk(column, |chunk, _| chunk.preload(&spans)))
    }

    /// Reads from 1 to `max_rows` of the wanted rows, or `None` if none is left.
    pub fn next_batch(&mut self, projection: &Projection, max_rows: usize, end: End) -> Result<Option<RecordBatch>> {
        let (spans, rows) = loop {
            let spans = take_spans(self.spans(), max_rows, end);
            match spans.iter().map(|span| self.rows.count(span.clone())).sum() {
                0 if spans.is_empty() => return Ok(None),
                0 => continue,
                rows => break (spans, rows),
            }
        };
        let read = |&column: &usize| self.with_chunk(column, |chunk, selection| chunk.read(&spans, selection));
        let columns = projection.columns.iter().map(read).collect::<Result<_>>()?;
        spans.into_iter().for_each(|span| self.rows.remove(span));
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let batch = RecordBatch::try_new_with_options(projection.schema.clone(), columns, &options);
        batch.map(Some).map_err(|error| self.file.name_error(error.into()))
    }
}

/// Takes spans of at most `room` rows in all from one end of `spans`.
fn take_spans(spans: &mut VecDeque<Range<usize>>, mut room: usize, end: End) -> Vec<Range<usize>> {
    let mut taken = Vec::new();
    while room > 0 {
        let Some(span) = (if end == End::Front { spans.pop_front() } else { spans.pop_back() }) else { break };
        let len = span.len().min(room);
        room -= len;
        match end {
            _ if len == span.len() => taken.push(span),
            End::Front => {
                taken.push(span.start..span.start + len);
                spans.push_front(span.start + len..span.end);
            }
            End::Back => {
                taken.push(span.end - len..span.end);
                spans.push_back(span.start..span.end - len);
            }
        }
    }
    if end == End::Back {
        taken.reverse();
    }
    taken
}
