//! Gathers rows, and decides where row groups end.

use arrow::array::{Array, ArrayRef, RecordBatch};
use arrow::datatypes::{DataType, Schema};

use crate::array::key::Key;
use crate::array::layout::{Layout, slice_size};
use crate::array::outgrow_keys;
use crate::array::words::Words;
use crate::file::limits::MAX_GROUP_ROWS;

/// A row group ends early once its rows take this much memory.
pub(super) const GROUP_BYTES: usize = 128 << 20;
/// A run of one key shorter than this does not pay for a head and a descriptor of its own.
const LONG_RUN: usize = 16_384;
/// Rows looked at to judge whether a column is sorted.
const SAMPLES: usize = 32;

/// The rows of a row group.
pub(super) struct Group {
    pub batches: Vec<RecordBatch>,
    pub rows: usize,
    pub bytes: usize,
}

struct Piece {
    batch: RecordBatch,
    bytes_per_row: usize,
}

pub(super) struct Buffer {
    max_rows: usize,
    /// The columns whose repeating lets a row group grow past `max_rows`, and whether this one has.
    may_repeat: Vec<usize>,
    grown: bool,
    /// The columns that could be a series' key.
    keys: Vec<usize>,
    /// The columns that may hold dictionaries, at any depth.
    dictionaries: Vec<usize>,
    pieces: Vec<Piece>,
    rows: usize,
    bytes: usize,
}

impl Buffer {
    pub fn new(schema: &Schema, max_rows: usize, may_repeat: Vec<usize>) -> Self {
        let columns = |wanted: fn(&DataType) -> bool| {
            (0..schema.fields().len()).filter(|&column| wanted(schema.field(column).data_type())).collect()
        };
        let keys = columns(|data_type| matches!(Layout::of_type(data_type), Layout::Integer | Layout::Text));
        let dictionaries = columns(|data_type| data_type.is_nested() || matches!(data_type, DataType::Dictionary(..)));
        Self { max_rows, may_repeat, grown: false, keys, dictionaries, pieces: Vec::new(), rows: 0, bytes: 0 }
    }

    /// The memory that its rows take.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Moves as many rows as fit out of `batch`. Returns a row group if that completes one.
    pub fn fill(&mut self, batch: &mut RecordBatch) -> Option<Group> {
        let bytes = batch.columns().iter().map(slice_size).sum::<usize>();
        let bytes_per_row = bytes.div_ceil(batch.num_rows()).max(1);
        let max_rows = if self.grown { MAX_GROUP_ROWS } else { self.max_rows };
        let room = max_rows.saturating_sub(self.rows).min(GROUP_BYTES.saturating_sub(self.bytes) / bytes_per_row);
        if self.rows > 0 && (room == 0 || self.overflows_a_dictionary(batch)) {
            return self.take_group();
        }
        let rows = room.clamp(1, batch.num_rows());
        self.pieces.push(Piece { batch: batch.slice(0, rows), bytes_per_row });
        (self.rows, self.bytes) = (self.rows + rows, self.bytes + rows * bytes_per_row);
        *batch = batch.slice(rows, batch.num_rows() - rows);
        if self.rows < max_rows {
            return None;
        }
        self.grown = !self.grown && self.end_of_series().is_none() && self.repeats();
        if self.grown { None } else { self.take_group() }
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

    /// Takes a row group from the front, if there are any rows.
    pub fn take_group(&mut self) -> Option<Group> {
        let rows = self.end_of_series().unwrap_or(self.rows);
        self.grown = false;
        let mut group = Group { batches: Vec::new(), rows: 0, bytes: 0 };
        self.pieces.retain_mut(|Piece { batch, bytes_per_row }| {
            let taken = batch.num_rows().min(rows - group.rows);
            if taken > 0 {
                group.batches.push(batch.slice(0, taken));
                (group.rows, group.bytes) = (group.rows + taken, group.bytes + taken * *bytes_per_row);
                *batch = batch.slice(taken, batch.num_rows() - taken);
            }
            batch.num_rows() > 0
        });
        (self.rows, self.bytes) = (self.rows - group.rows, self.bytes - group.bytes);
        (rows > 0).then_some(group)
    }

    fn key(&self, column: usize, mut row: usize) -> Option<Key> {
        for Piece { batch, .. } in &self.pieces {
            if row < batch.num_rows() {
                return Key::at(batch.column(column), row);
            }
            row -= batch.num_rows();
        }
        None
    }

    /// Where the first long run of one value ends, if the column looks sorted and another value follows. Ending the
    /// row group there keeps two series from sharing a scale and a dictionary. A wrong guess costs only size.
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

    /// Whether a row group with `next` in it could have more distinct values than some dictionary's keys can number.
    fn overflows_a_dictionary(&self, next: &RecordBatch) -> bool {
        self.dictionaries.iter().any(|&column| {
            let batches = self.pieces.iter().map(|piece| &piece.batch).chain([next]);
            outgrow_keys(&batches.map(|batch| batch.column(column).to_data()).collect::<Vec<_>>())
        })
    }
}

/// Whether `values` repeat themselves with a period that is costly to store again in every row group.
fn has_long_period(values: &[f64]) -> bool {
    const LONG_PERIOD: usize = 256;
    /// A period shows once this many values have come round again.
    const OVERLAP: usize = 64;
    let same = |position: usize, period: usize| values[position].to_bits() == values[position - period].to_bits();
    let is_period = |&period: &usize| {
        let repeated = period..values.len();
        same(repeated.end - 1, period) && repeated.clone().step_by(repeated.len() / OVERLAP).all(|at| same(at, period))
    };
    // A flat stretch at each end is no period: what comes round must vary.
    let varies = |period: usize| (period + 1..values.len()).filter(|&at| !same(at, 1)).nth(OVERLAP / 2).is_some();
    let period = (1..values.len().saturating_sub(OVERLAP)).find(is_period);
    period.is_some_and(|period| period >= LONG_PERIOD && varies(period))
}
