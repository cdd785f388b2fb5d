//! Buffers rows, and decides where row groups end.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch};
use arrow::datatypes::DataType;

use crate::column::key::Key;
use crate::column::layout::Layout;
use crate::column::outgrow_keys;
use crate::column::series::{SeriesKey, interleaving};
use crate::column::size::slice_size;
use crate::column::stream::Encoding;
use crate::column::tree::Tree;
use crate::column::words::Words;
use crate::column::write::{SECTION_ROWS, TablePlan};
use crate::error::Result;
use crate::file::limits::MAX_GROUP_ROWS;
use crate::thresholds::Threshold;

/// A row group ends early once its rows take this much memory.
pub(super) const GROUP_BYTES: usize = 128 << 20;
/// The default number of rows in a row group.
const GROUP_ROWS: Threshold<usize> = Threshold { normal: SECTION_ROWS, tiny: 50 };
/// A run of one series key that is shorter than this does not pay for its own chunk heads and descriptor.
const LONG_RUN: usize = 16_384;
/// The number of rows sampled to guess whether a column is sorted.
const SAMPLES: usize = 32;
/// A row group of interleaved series grows until each has about this many rows.
const ROWS_PER_SERIES: usize = 1 << 15;

/// The rows of a row group.
pub(super) struct Group {
    pub batches: Vec<RecordBatch>,
    pub rows: usize,
    pub bytes: usize,
    /// The maximum number of rows that a codec encodes at a time.
    pub section_rows: usize,
}

struct Waiting {
    batch: RecordBatch,
    bytes_per_row: usize,
}

/// Why a row group is longer than usual.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Growth {
    /// The values are periodic, and each row group would store the period again.
    Repeats,
    /// This many series are interleaved.
    Series(usize),
}

pub(super) struct Buffer {
    tree: Arc<Tree>,
    /// The maximum number of rows in a row group, if the options set it.
    given_rows: Option<usize>,
    series: SeriesKey<usize>,
    /// The float columns to check for periodicity. Empty unless all their codecs are chosen automatically, since only
    /// then can the writer pick a codec that exploits repeats.
    may_repeat: Vec<usize>,
    growth: Option<Growth>,
    /// The columns that could be a series' key.
    keys: Vec<usize>,
    /// The columns that may hold dictionaries, at any depth.
    dictionaries: Vec<usize>,
    pieces: Vec<Waiting>,
    rows: usize,
    bytes: usize,
}

impl Buffer {
    pub fn new(tree: &Arc<Tree>, plan: &TablePlan, given_rows: Option<usize>) -> Self {
        let columns = |wanted: fn(&DataType) -> bool| -> Vec<usize> {
            (0..tree.columns()).filter(|&column| wanted(tree[column].field.data_type())).collect()
        };
        let floats = columns(|data_type| Layout::of_type(data_type) == Layout::Float);
        let chosen = floats.iter().all(|&column| matches!(plan.leaves[column].encoding, Encoding::Choose(_)));
        Self {
            tree: tree.clone(),
            given_rows,
            series: plan.series.clone(),
            may_repeat: if chosen { floats } else { Vec::new() },
            growth: None,
            keys: columns(|data_type| matches!(Layout::of_type(data_type), Layout::Integer | Layout::Text)),
            dictionaries: columns(|data_type| data_type.is_nested() || matches!(data_type, DataType::Dictionary(..))),
            pieces: Vec::new(),
            rows: 0,
            bytes: 0,
        }
    }

    /// Returns the memory, in bytes, of the buffered rows.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Moves as many rows as fit out of `batch`. Returns a row group if that completes one.
    pub fn fill(&mut self, batch: &mut RecordBatch) -> Result<Option<Group>> {
        let size = |rows: usize| batch.columns().iter().map(|array| slice_size(&array.slice(0, rows))).sum::<usize>();
        let free = GROUP_BYTES.saturating_sub(self.bytes);
        let mut rows = batch.num_rows().min(self.max_rows().saturating_sub(self.rows));
        let mut bytes = size(rows);
        // Rows may differ in size, so an estimate from the mean size has to be checked.
        while bytes > free && rows > 1 {
            rows = ((rows as u128 * free as u128 / bytes as u128) as usize).clamp(1, rows - rows.div_ceil(16));
            bytes = size(rows);
        }
        if self.rows > 0 && (rows == 0 || bytes > free || self.overflows_a_dictionary(batch)) {
            return self.take_group();
        }
        let bytes_per_row = bytes.div_ceil(rows).max(1);
        self.pieces.push(Waiting { batch: batch.slice(0, rows), bytes_per_row });
        (self.rows, self.bytes) = (self.rows + rows, self.bytes + rows * bytes_per_row);
        *batch = batch.slice(rows, batch.num_rows() - rows);
        if self.rows < self.max_rows() {
            return Ok(None);
        }
        if self.growth.is_none() && self.given_rows.is_none() {
            let repeats = || (self.end_of_series().is_none() && self.repeats()).then_some(Growth::Repeats);
            self.growth = self.interleaving()?.map(Growth::Series).or_else(repeats);
        }
        if self.rows < self.max_rows() { Ok(None) } else { self.take_group() }
    }

    fn max_rows(&self) -> usize {
        match self.growth {
            Some(Growth::Repeats) => MAX_GROUP_ROWS,
            Some(Growth::Series(count)) => count.saturating_mul(ROWS_PER_SERIES).clamp(SECTION_ROWS, MAX_GROUP_ROWS),
            None => self.given_rows.unwrap_or(GROUP_ROWS.get()),
        }
    }

    /// Estimates how many series are interleaved in the buffered rows. Returns `None` if they will not be regrouped.
    fn interleaving(&self) -> Result<Option<usize>> {
        interleaving(&self.tree, &self.pieces.iter().map(|piece| piece.batch.clone()).collect::<Vec<_>>(), &self.series)
    }

    fn end_of_series(&self) -> Option<usize> {
        self.keys.iter().filter_map(|&column| self.end_of_long_run(column)).min()
    }

    fn repeats(&self) -> bool {
        let repeats = |&column: &usize| {
            let arrays: Vec<ArrayRef> = self.pieces.iter().map(|piece| piece.batch.column(column).clone()).collect();
            matches!(Words::from_arrays(arrays[0].data_type(), &arrays), Ok(Words::Floats(values)) if has_long_period(&values))
        };
        !self.may_repeat.is_empty() && self.may_repeat.iter().all(repeats)
    }

    /// Takes a row group from the front of the buffer, or returns `None` if the buffer is empty.
    pub fn take_group(&mut self) -> Result<Option<Group>> {
        let growth = self.growth.take();
        // With very many interleaved series, a run of one timestamp is long too, but is not a series.
        let rows = match self.end_of_series() {
            Some(end) if !matches!(growth, Some(Growth::Series(_))) && self.interleaving()?.is_none() => end,
            _ => self.rows,
        };
        let section_rows = if let Some(Growth::Series(_)) = growth { SECTION_ROWS } else { MAX_GROUP_ROWS };
        let mut group = Group { batches: Vec::new(), rows: 0, bytes: 0, section_rows };
        self.pieces.retain_mut(|Waiting { batch, bytes_per_row }| {
            let taken = batch.num_rows().min(rows - group.rows);
            if taken > 0 {
                group.batches.push(batch.slice(0, taken));
                (group.rows, group.bytes) = (group.rows + taken, group.bytes + taken * *bytes_per_row);
                *batch = batch.slice(taken, batch.num_rows() - taken);
            }
            batch.num_rows() > 0
        });
        (self.rows, self.bytes) = (self.rows - group.rows, self.bytes - group.bytes);
        Ok((rows > 0).then_some(group))
    }

    fn key(&self, column: usize, mut row: usize) -> Option<Key> {
        for Waiting { batch, .. } in &self.pieces {
            if row < batch.num_rows() {
                return Key::at(batch.column(column), row);
            }
            row -= batch.num_rows();
        }
        None
    }

    /// Returns the row at which the first long run of one value ends, if the column looks sorted and another value
    /// follows. Ending the row group there keeps two series from sharing a scale and a dictionary. A wrong guess costs
    /// only size.
    fn end_of_long_run(&self, column: usize) -> Option<usize> {
        let key = |row| self.key(column, row);
        let last = self.rows.checked_sub(1).filter(|&last| last >= LONG_RUN)?;
        let mut starts = (0..=last - LONG_RUN).step_by(LONG_RUN / 4);
        let start = starts.find(|&start| key(start) == key(start + LONG_RUN - 1))?;
        let value = key(start);
        if value == key(last) || !(0..=SAMPLES).map(|sample| key(sample * last / SAMPLES)).is_sorted() {
            return None;
        }
        let (mut inside, mut beyond) = (start + LONG_RUN - 1, last);
        while beyond - inside > 1 {
            let middle = inside.midpoint(beyond);
            if key(middle) == value { inside = middle } else { beyond = middle }
        }
        Some(beyond)
    }

    /// Returns whether adding `next` could give a dictionary more distinct values than its key type can index.
    fn overflows_a_dictionary(&self, next: &RecordBatch) -> bool {
        self.dictionaries.iter().any(|&column| {
            let batches = self.pieces.iter().map(|piece| &piece.batch).chain([next]);
            outgrow_keys(&batches.map(|batch| batch.column(column).to_data()).collect::<Vec<_>>())
        })
    }
}

/// Returns whether `values` repeat with a period that is costly to store again in every row group.
fn has_long_period(values: &[f64]) -> bool {
    const LONG_PERIOD: usize = 256;
    /// A period is detected once this many values have repeated.
    const OVERLAP: usize = 64;
    let same = |position: usize, period: usize| values[position].to_bits() == values[position - period].to_bits();
    let is_period = |&period: &usize| {
        let repeated = period..values.len();
        same(repeated.end - 1, period) && repeated.clone().step_by(repeated.len() / OVERLAP).all(|at| same(at, period))
    };
    // Constant stretches at both ends are not a period: the repeated values must vary.
    let varies = |period: usize| (period + 1..values.len()).filter(|&at| !same(at, 1)).nth(OVERLAP / 2).is_some();
    let period = (1..values.len().saturating_sub(OVERLAP)).find(is_period);
    period.is_some_and(|period| period >= LONG_PERIOD && varies(period))
}
