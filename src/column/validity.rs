//! Which rows of a chunk have a value. Codecs see only the values, so reads translate between rows and positions.

use std::ops::Range;

use arrow::buffer::{BooleanBuffer, Buffer};
use bytes::Bytes;

use super::packed::{pack, unpack};
use super::selection::Selection;
use crate::codec::error::ensure;
use crate::error::Result;

/// The valid rows of a chunk that has nulls.
pub(crate) struct Validity {
    pub rows: Selection,
    /// The number of valid rows before each word of `rows`, and then in all.
    ranks: Vec<u32>,
}

impl Validity {
    pub fn new(rows: Selection) -> Self {
        let mut ranks = vec![0];
        ranks.extend((0..rows.len().div_ceil(64)).scan(0, |rank, number| {
            *rank += rows.word(number).count_ones();
            Some(*rank)
        }));
        Self { rows, ranks }
    }

    pub fn encode(valid: &Selection) -> Result<Vec<u8>> {
        pack(&valid.mask(0..valid.len()).values()[..valid.len().div_ceil(8)])
    }

    pub fn decode(packed: Bytes, rows: usize, values: usize) -> Result<Self> {
        let bitmap = unpack(packed, rows.div_ceil(8))?;
        ensure(bitmap.len() == rows.div_ceil(8), "the null bitmap is too short")?;
        let validity = Self::new(Selection::of_mask(&BooleanBuffer::new(Buffer::from(bitmap), 0, rows)));
        ensure(validity.position(rows) == values, "the null bitmap disagrees with the null count")?;
        Ok(validity)
    }

    /// The number of values before `row`.
    #[inline]
    pub fn position(&self, row: usize) -> usize {
        (self.ranks[row / 64] + (self.rows.word(row / 64) & !(u64::MAX << (row % 64))).count_ones()) as usize
    }

    /// The row of the value at `position`.
    pub fn row(&self, position: usize) -> usize {
        let word = self.ranks.partition_point(|&rank| rank as usize <= position) - 1;
        let rest = (self.ranks[word] as usize..position).fold(self.rows.word(word), |bits, _| bits & (bits - 1));
        word * 64 + rest.trailing_zeros() as usize
    }

    /// Moves the first `count` values of `slots` to their rows among `rows`, and zeroes the others.
    pub fn spread<T: Copy + Default>(&self, rows: Range<usize>, mut count: usize, slots: &mut [T]) {
        let mut end = slots.len();
        // From the back, a run of values or nulls at a time. Once as many values as slots are left, they are in place.
        while count < end {
            let last = rows.start + end - 1;
            let (bits, most) = (self.rows.word(last / 64) << (63 - last % 64), end.min(last % 64 + 1));
            if let values @ 1.. = most.min(bits.leading_ones() as usize) {
                slots.copy_within(count - values..count, end - values);
                (count, end) = (count - values, end - values);
            } else {
                let nulls = most.min(bits.leading_zeros() as usize);
                slots[end - nulls..end].fill(T::default());
                end -= nulls;
            }
        }
    }

    pub fn memory(&self) -> usize {
        self.ranks.len() * (size_of::<u32>() + size_of::<u64>())
    }
}
