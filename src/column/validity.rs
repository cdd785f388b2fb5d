//! The validity bitmap of a chunk, with rank and select. Codecs see only the non-null values, so reads translate
//! between *rows* and *positions* among those values.

use std::ops::Range;

use arrow::buffer::{BooleanBuffer, Buffer};
use bytes::Bytes;

use super::packed::{pack, unpack};
use super::selection::{BLOCK, Block, Selection, WORDS};
use crate::codec::error::ensure;
use crate::codec::kernels::vectorised;
use crate::error::Result;

/// The valid rows of a chunk that has nulls.
pub(crate) struct Validity {
    pub rows: Selection,
    /// Rank counts for each block of `rows`, and for the place after the last row.
    ranks: Vec<Ranks>,
}

struct Ranks {
    /// The number of valid rows before the block.
    before: u32,
    /// In a mixed block, a prefix sum of the valid rows before each word.
    within: Option<Box<[u16; WORDS]>>,
}

impl Validity {
    pub fn new(rows: Selection) -> Self {
        let mut count = 0;
        let rank = |number| {
            let (mut own, block) = (0, rows.block(number));
            let within = matches!(block, Block::Mixed(_)).then(|| {
                let mut within = Box::new([0; WORDS]);
                vectorised(
                    #[inline(always)]
                    || {
                        for (before, word) in within.iter_mut().zip(block.words()) {
                            (*before, own) = (own as u16, own + word.count_ones());
                        }
                    },
                );
                within
            });
            let before = count;
            count += if matches!(block, Block::Full) { BLOCK as u32 } else { own };
            Ranks { before, within }
        };
        Self { ranks: (0..=rows.len() / BLOCK).map(rank).collect(), rows }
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

    /// Returns the number of non-null values before `row` (a rank query).
    #[inline]
    pub fn position(&self, row: usize) -> usize {
        let (Ranks { before, within }, word) = (&self.ranks[row / BLOCK], self.rows.word(row / 64));
        let own = match within {
            Some(within) => {
                usize::from(within[row / 64 % WORDS]) + (word & !(u64::MAX << (row % 64))).count_ones() as usize
            }
            None if word == 0 => 0,
            None => row % BLOCK,
        };
        *before as usize + own
    }

    /// Returns the row of the value at `position` (a select query).
    pub fn row(&self, position: usize) -> usize {
        let number = self.ranks.partition_point(|ranks| ranks.before as usize <= position) - 1;
        let (rank, within) = (position - self.ranks[number].before as usize, &self.ranks[number].within);
        let Some(within) = within else { return number * BLOCK + rank };
        let word = within.partition_point(|&before| usize::from(before) <= rank) - 1;
        let (bits, skipped) = (self.rows.word(number * WORDS + word), rank - usize::from(within[word]));
        let place = match bits {
            u64::MAX => skipped,
            _ => (0..skipped).fold(bits, |bits, _| bits & (bits - 1)).trailing_zeros() as usize,
        };
        number * BLOCK + word * 64 + place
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
        let mixed = self.ranks.iter().filter(|ranks| ranks.within.is_some()).count();
        self.ranks.len() * size_of::<(Ranks, Block)>() + mixed * WORDS * (size_of::<u16>() + size_of::<u64>())
    }
}
