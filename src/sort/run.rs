//! Sorts the rows that fit in memory.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::compute::interleave;
use arrow::datatypes::DataType;
use arrow::row::Rows;

use super::{Plan, sizes};
use crate::column::walk::{leaves, map_leaves};
use crate::error::Result;

/// A row's position is its piece's number and its index in that piece, in 16 bits each.
pub(super) const MOST_PIECE_ROWS: usize = 1 << 16;
const MOST_PIECES: usize = 1 << 16;
/// How many bytes of a key an [`Item`] holds, and how far into the key those bytes are looked for.
const PREFIX_BYTES: usize = 12;
const SEARCHED_BYTES: usize = 64;
/// The approximate memory overhead of an array, besides its values.
const ARRAY_BYTES: usize = 256;

/// The first bytes in which keys differ, followed by the row's position. Sorting these integers is stable, and needs no
/// extra memory.
type Item = u128;

fn place(item: Item) -> (usize, usize) {
    (usize::from((item >> 16) as u16), usize::from(item as u16))
}

struct Piece {
    batch: RecordBatch,
    keys: Rows,
    sizes: Vec<u32>,
}

pub(super) struct Run {
    plan: Arc<Plan>,
    pieces: Vec<Piece>,
    pub bytes: usize,
}

impl Run {
    pub fn new(plan: &Arc<Plan>) -> Self {
        Self { plan: plan.clone(), pieces: Vec::new(), bytes: 0 }
    }

    /// Adds at most [`MOST_PIECE_ROWS`] rows, which have `sizes`.
    pub fn push(&mut self, batch: RecordBatch, sizes: &[usize]) -> Result<()> {
        let keys = self.plan.keys(&batch)?;
        let overhead = sizes.len() * (size_of::<Item>() + size_of::<u32>()) + batch.num_columns() * ARRAY_BYTES;
        self.bytes += sizes.iter().sum::<usize>() + keys.size() + overhead;
        let sizes = sizes.iter().map(|&size| size.try_into().unwrap_or(u32::MAX)).collect();
        self.pieces.push(Piece { batch, keys, sizes });
        Ok(())
    }

    pub fn is_full(&self) -> bool {
        self.bytes >= self.plan.budget || self.pieces.len() == MOST_PIECES
    }

    /// Returns the rows in sorted order, as chunks.
    pub fn into_sorted(self) -> impl Iterator<Item = Result<RecordBatch>> + Send {
        let (items, Self { plan, pieces, .. }, mut done) = (self.order(), self, 0);
        let (batches, sizes): (Vec<_>, Vec<_>) = pieces.into_iter().map(|piece| (piece.batch, piece.sizes)).unzip();
        std::iter::from_fn(move || {
            let rest = items.get(done..).filter(|rest| !rest.is_empty())?;
            let mut places = Vec::from_iter(rest.iter().take(plan.chunk_rows).copied().map(place));
            let row_sizes = places.iter().map(|&(piece, row)| sizes[piece][row] as usize);
            places.truncate(sizes::rows_within(row_sizes, plan.chunk_bytes));
            done += places.len();
            Some(gather(&plan, &Vec::from_iter(&batches), &places))
        })
    }

    fn order(&self) -> Vec<Item> {
        let keys = || self.pieces.iter().flat_map(|piece| piece.keys.iter()).map(|key| key.data());
        // No key is a prefix of another, so padding them with zeros changes no comparison.
        let (mut any, mut all) = ([0u8; SEARCHED_BYTES], [u8::MAX; SEARCHED_BYTES]);
        let (mut shortest, mut longest) = (usize::MAX, 0);
        for key in keys() {
            (shortest, longest) = (shortest.min(key.len()), longest.max(key.len()));
            for ((any, all), byte) in any.iter_mut().zip(&mut all).zip(key) {
                (*any, *all) = (*any | byte, *all & byte);
            }
        }
        let mut varying =
            Vec::from_iter((0..longest.min(SEARCHED_BYTES)).filter(|&at| at >= shortest || any[at] != all[at]));
        let is_whole_key = varying.len() <= PREFIX_BYTES && longest <= SEARCHED_BYTES;
        varying.truncate(PREFIX_BYTES);

        let mut items = Vec::with_capacity(self.pieces.iter().map(|piece| piece.sizes.len()).sum());
        for (number, piece) in self.pieces.iter().enumerate() {
            items.extend(piece.keys.iter().enumerate().map(|(row, key)| {
                let mut bytes = [0; size_of::<Item>()];
                bytes.iter_mut().zip(&varying).for_each(|(byte, &at)| *byte = key.data().get(at).copied().unwrap_or(0));
                Item::from_be_bytes(bytes) | (number << 16 | row) as Item
            }));
        }
        items.sort_unstable();
        if !is_whole_key {
            let key = |&item: &Item| {
                let (piece, row) = place(item);
                (self.pieces[piece].keys.row(row), item)
            };
            items.chunk_by_mut(|a, b| a >> 32 == b >> 32).for_each(|ties| ties.sort_unstable_by_key(key));
        }
        items
    }
}

/// Copies the rows at `places`, each a batch index and a row index. The result shares no text buffers with `batches`.
pub(super) fn gather(plan: &Plan, batches: &[&RecordBatch], places: &[(usize, usize)]) -> Result<RecordBatch> {
    let mut compact = |leaf: &ArrayRef, _: &DataType| -> Result<ArrayRef> {
        Ok(match leaf.data_type() {
            DataType::Utf8View => Arc::new(leaf.as_string_view().gc()),
            DataType::BinaryView => Arc::new(leaf.as_binary_view().gc()),
            _ => leaf.clone(),
        })
    };
    let mut columns = Vec::new();
    for (column, field) in plan.schema.fields().iter().enumerate() {
        let array = interleave(&Vec::from_iter(batches.iter().map(|batch| batch.column(column).as_ref())), places)?;
        let has_views =
            leaves(field).iter().any(|leaf| matches!(leaf.data_type(), DataType::Utf8View | DataType::BinaryView));
        columns.push(if has_views { map_leaves(&array, field.data_type(), &mut compact)? } else { array });
    }
    Ok(RecordBatch::try_new(plan.schema.clone(), columns)?)
}
