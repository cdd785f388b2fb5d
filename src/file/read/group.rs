//! [`GroupScan`], a scan of one row group: it filters the rows first, and then decodes them a batch at a time.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};

use super::FloeFile;
use super::chunks::Reader;
use super::claims::check_claims;
use super::projection::Projection;
use super::wanted::Wanted;
use super::workers::{FEWEST_BATCHES, STEP_VALUES, Workers};
use crate::column::read::{Chunks, Picks};
use crate::column::selection::Selection;
use crate::column::shape::Order;
use crate::error::Result;
use crate::file::metadata::RowGroupMetadata;
use crate::file::predicate::Predicate;

pub(crate) use super::select::Depth;

/// The most words of regrouped leaves that a window holds.
const WINDOW_WORDS: usize = 1 << 22;
/// A scan that may stop early has windows that grow by this factor.
const WINDOW_GROWTH: usize = 4;

/// Which end of a row group the next batch comes from. The rows within a batch are always in the file's order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    Front,
    Back,
}

pub(crate) struct GroupScan {
    pub(super) reader: Reader,
    projection: Arc<Projection>,
    /// The rows that are wanted and not yet read.
    pub(super) wanted: Wanted,
    /// The spans of the next wanted rows, if they have been computed since `wanted` last changed.
    pub(super) spans: VecDeque<Range<usize>>,
    /// Whether every wanted row will be read.
    is_thorough: bool,
    /// How many wanted rows the last window was meant to have.
    window_rows: usize,
    /// The parallel column decoders. `None` if `reader` decodes every column.
    workers: Option<Workers>,
}

impl GroupScan {
    /// Creates a scan of every row of `projection`. Later filters may test only the nodes in `tested`.
    pub fn new(
        file: &FloeFile,
        group: usize,
        projection: &Arc<Projection>,
        tested: impl IntoIterator<Item = usize>,
    ) -> Result<Self> {
        let mut reader = Reader::of(file, group);
        check_claims(&mut reader, projection.columns.iter().copied().chain(tested))?;
        let wanted = Wanted::of_rows(Selection::all(file.metadata.groups[group].rows));
        Ok(Self {
            reader,
            projection: projection.clone(),
            wanted,
            spans: VecDeque::new(),
            is_thorough: false,
            window_rows: 0,
            workers: None,
        })
    }

    pub fn metadata(&self) -> &RowGroupMetadata {
        self.reader.chunks.group()
    }

    /// Keeps only the rows that are in `rows` too.
    pub fn restrict(&mut self, rows: &Selection) {
        self.wanted.rows.intersect(rows);
        self.spans.clear();
    }

    /// Keeps only the rows that pass `predicate`, or with [`Depth::Zones`] those that may. Once a batch has been read,
    /// filtering is best-effort: some failing rows may still be returned.
    pub fn filter(&mut self, predicate: &Predicate, depth: Depth) -> Result<()> {
        if self.reader.order == Order::Slots {
            return Ok(());
        }
        // With several tests, let all of them skip zones before any decodes a value.
        if depth == Depth::Values && matches!(predicate, Predicate::All(_)) {
            self.wanted.narrow(&mut self.reader, predicate, Depth::Zones)?;
        }
        self.spans.clear();
        self.wanted.narrow(&mut self.reader, predicate, depth)
    }

    /// Announces that every wanted row will be read, so that pages are fetched in as few reads as possible rather than
    /// batch by batch. If there are many rows, they are also decoded ahead on up to `threads` threads.
    pub fn expect_to_finish(&mut self, threads: usize, batch_rows: usize) {
        self.is_thorough = true;
        let is_long = || self.wanted.most().saturating_mul(self.values_per_row()) / FEWEST_BATCHES >= batch_rows;
        if threads > 1 && self.projection.columns.len() > 1 && is_long() {
            self.workers = Some(Workers::new(&self.reader, &self.projection, threads));
        }
    }

    /// Returns the approximate number of values per row in the projected columns, and at least 1.
    fn values_per_row(&self) -> usize {
        let (group, tree) = (self.metadata(), self.reader.chunks.tree());
        let leaves = self.projection.all_parts(tree).flat_map(|node| tree.leaves(node));
        leaves.map(|leaf| group.chunks[leaf].shape.rows).sum::<usize>().div_ceil(group.rows.max(1)).max(1)
    }

    /// Lets the scan return rows in any order. Call it after the last filter and before the first batch. If every
    /// column is regrouped, the rows then come series by series, and need no window.
    pub fn allow_any_order(&mut self) -> Result<()> {
        let is_regrouped = |&node: &usize| self.metadata().chunks[node].is_regrouped();
        let columns = &self.projection.columns;
        // With no column, the row numbers may not have been fetched.
        if !columns.is_empty() && columns.iter().all(is_regrouped) && !self.wanted.is_empty() {
            self.wanted.settle(&mut self.reader, Order::Slots)?;
            self.wanted = Wanted::of_rows(self.wanted.in_order(Order::Slots).clone());
            self.reader.order = Order::Slots;
        }
        Ok(())
    }

    /// Returns the distinct values of a text column, or `None` unless they are so few, relative to the wanted rows,
    /// that testing each one is cheap.
    pub fn distinct_text(&mut self, node: usize) -> Result<Option<arrow::array::ArrayRef>> {
        const ROWS_PER_VALUE: usize = 4;
        let rows = self.wanted.most();
        if rows < ROWS_PER_VALUE {
            return Ok(None);
        }
        self.reader.at(node, |reader| reader.distinct_text(node, rows / ROWS_PER_VALUE))
    }

    /// Computes the spans of the next rows. There may be none, if a window turns out to be empty.
    fn advance(&mut self, batch_rows: usize, end: End) -> Result<()> {
        let (group, tree) = (self.metadata(), self.reader.chunks.tree());
        let parts = group.series.iter().flat_map(|_| self.projection.all_parts(tree));
        let leaves = parts.flat_map(|node| tree.subtree(node));
        let regrouped = leaves.filter(|&node| group.chunks[node].is_regrouped()).count();
        let spans = if self.reader.order == Order::Rows && (regrouped > 0 || !self.wanted.has_every_slot()) {
            let mut rows = self.reader.window.as_ref().map_or(Selection::none(0), |window| window.rows().clone());
            rows.intersect(&self.wanted.rows);
            if rows.is_empty() {
                let most = (WINDOW_WORDS / regrouped.max(1)).max(batch_rows);
                self.window_rows =
                    if self.is_thorough { most } else { most.min(WINDOW_GROWTH * self.window_rows.max(batch_rows)) };
                self.open_window(end)?.spans()
            } else {
                rows.spans()
            }
        } else {
            self.wanted.rows.spans()
        };
        if let Some(workers) = &mut self.workers {
            workers.expect(&spans, self.reader.window.as_ref());
        } else if self.is_thorough {
            for place in 0..self.projection.columns.len() {
                self.projection.preload(&mut self.reader, place, &spans)?;
            }
        }
        self.spans = spans.into();
        Ok(())
    }

    /// Finds the slots of the next rows from one `end`, and returns those rows.
    fn open_window(&mut self, end: End) -> Result<&Selection> {
        let (len, extent) = (self.wanted.rows.len(), self.wanted.rows.extent());
        let (rows, slots) = (self.wanted.rows.total(), self.wanted.slots.as_ref().map_or(len, Selection::total));
        // Assume that the wanted rows are evenly spread.
        let expected = rows as f64 * slots as f64 / len as f64;
        let reach = (extent.len() as f64 * (self.window_rows as f64 / expected).min(1.0)).ceil() as usize;
        let range = if end == End::Front { extent.start..extent.start + reach } else { extent.end - reach..extent.end };

        self.reader.window = None;
        let window = Wanted { rows: self.wanted.rows.within(range.clone()), slots: self.wanted.slots.clone() }
            .locate(&mut self.reader)?;
        self.wanted.rows.remove(range);
        self.wanted.rows.unite(window.rows());
        Ok(self.reader.window.insert(window).rows())
    }

    /// Reads from 1 to `max_rows` of the wanted rows, or `None` if none is left.
    pub fn next_batch(&mut self, max_rows: usize, end: End) -> Result<Option<RecordBatch>> {
        let (columns, rows) = loop {
            if let Some(columns) = self.workers.as_mut().and_then(Workers::take).transpose()? {
                let rows = columns[0].len();
                break (columns, rows);
            }
            let spans = take_spans(&mut self.spans, max_rows, end);
            let picks = Picks::among(&spans, &self.wanted.rows);
            match picks.count() {
                0 if !spans.is_empty() => {}
                0 if self.wanted.is_empty() => return Ok(None),
                0 => self.advance(max_rows, end)?,
                _ if self.workers.is_some() => self.decode_ahead(spans, max_rows, end)?,
                rows => {
                    let read = |place| self.projection.read(&mut self.reader, place, picks);
                    let columns = (0..self.projection.columns.len()).map(read).collect::<Result<_>>()?;
                    self.wanted.rows.remove(picks.hull());
                    break (columns, rows);
                }
            }
        };
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let batch = RecordBatch::try_new_with_options(self.projection.schema.clone(), columns, &options);
        batch.map(Some).map_err(|error| self.reader.place(error.into()))
    }

    /// Decodes the batch with the spans `first`, and some later batches, on the workers.
    fn decode_ahead(&mut self, first: Vec<Range<usize>>, max_rows: usize, end: End) -> Result<()> {
        let more = STEP_VALUES / self.values_per_row() / max_rows;
        let rest = (0..more).map(|_| take_spans(&mut self.spans, max_rows, end)).take_while(|spans| !spans.is_empty());
        let spans: Vec<_> = std::iter::once(first).chain(rest).collect();
        let batches = spans.iter().map(|spans| Picks::among(spans, &self.wanted.rows));
        let batches: Vec<Picks<'_>> = batches.filter(|picks| picks.count() > 0).collect();
        self.workers.iter_mut().try_for_each(|workers| workers.decode(&self.projection, &batches))?;
        spans.iter().for_each(|spans| self.wanted.rows.remove(Picks::all(spans).hull()));
        Ok(())
    }

    /// Returns the approximate memory, in bytes, of the rows that are decoded but not yet returned.
    pub fn memory(&self) -> usize {
        self.reader.window.as_ref().map_or(0, |window| window.memory())
            + self.workers.as_ref().map_or(0, Workers::memory)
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
