//! Decodes the columns of a row group on several threads, some batches ahead.
//!
//! Threads take whole columns, so rows keep their order, and no block or window is decoded twice.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::ops::Range;

use arrow::array::ArrayRef;

use super::chunks::Reader;
use super::projection::Projection;
use crate::column::layout::Layout;
use crate::column::read::Picks;
use crate::column::series::Window;
use crate::error::Result;
use crate::threads::DECODERS;

/// About how many values are decoded ahead. Waking a thread takes as long as decoding some tens of thousands.
pub(super) const STEP_VALUES: usize = 1 << 19;
/// A row group is left to one thread unless its wanted values would fill one column of this many batches.
pub(super) const FEWEST_BATCHES: usize = 16;

pub(super) struct Workers {
    threads: usize,
    /// Sorted with the costliest column first, so that the threads finish together.
    columns: Vec<Column>,
}

struct Column {
    /// The column's index in the projection.
    place: usize,
    reader: Reader,
    /// Spans that are to be fetched before the next read.
    to_preload: Option<Vec<Range<usize>>>,
    ready: VecDeque<Result<ArrayRef>>,
}

impl Workers {
    /// Creates a reader for each projected column, with the row group and order of `leader`.
    pub fn new(leader: &Reader, projection: &Projection, threads: usize) -> Self {
        let column = |place| Column { place, reader: leader.another(), to_preload: None, ready: VecDeque::new() };
        let mut columns: Vec<Column> = (0..projection.columns.len()).map(column).collect();
        let (tree, chunks) = (leader.chunks.file.metadata.tree(), &leader.chunks.group().chunks);
        let cost = |node: usize| chunks[node].shape.rows * if tree[node].layout == Layout::Text { 4 } else { 1 };
        columns.sort_by_cached_key(|column| {
            Reverse(tree.leaves(projection.columns[column.place]).map(cost).sum::<usize>())
        });
        Self { threads, columns }
    }

    /// Announces that the next reads will cover `spans`, which are in `window` if there is one.
    pub fn expect(&mut self, spans: &[Range<usize>], window: Option<&Window>) {
        for column in &mut self.columns {
            column.reader.window = window.map(Window::share);
            column.to_preload = Some(spans.to_vec());
        }
    }

    /// Decodes a batch for each of `batches`. A decoding error is queued, and returned when its batch is taken.
    pub fn decode(&mut self, projection: &Projection, batches: &[Picks<'_>]) -> Result<()> {
        let decode = |Column { place, reader, to_preload, ready }: &mut Column| {
            if let Some(spans) = to_preload.take()
                && let Err(error) = projection.preload(reader, *place, &spans)
            {
                return ready.push_back(Err(error));
            }
            ready.extend(batches.iter().map(|&picks| projection.read(reader, *place, picks)));
        };
        Ok(DECODERS.share(self.threads, self.columns.iter_mut().collect(), decode)?)
    }

    /// Returns the columns of the next decoded batch, or `None` if no batch is ready.
    pub fn take(&mut self) -> Option<Result<Vec<ArrayRef>>> {
        let next = |column: &mut Column| Some((column.place, column.ready.pop_front()?));
        let mut arrays: Vec<_> = self.columns.iter_mut().filter_map(next).collect();
        arrays.sort_unstable_by_key(|(place, _)| *place);
        (!arrays.is_empty()).then(|| arrays.into_iter().map(|(_, array)| array).collect())
    }

    /// Returns the approximate memory, in bytes, of the rows that are decoded but not yet returned.
    pub fn memory(&self) -> usize {
        let of_column = |column: &Column| {
            let next = column.ready.front().and_then(|array| array.as_ref().ok());
            column.ready.len() * next.map_or(0, |array| array.get_array_memory_size())
                + column.reader.window.as_ref().map_or(0, Window::memory)
        };
        self.columns.iter().map(of_column).sum()
    }
}
