//! A bitmap with rank and select, which maps between positions and the pieces (runs or copies) of a chunk.

use std::ops::Range;

use crate::codec::Result;
use crate::codec::error::ensure;
use crate::codec::strata::blocks::Nested;
use crate::codec::strata::mapping::sparse::INTEGERS;
use crate::codec::support::kernels::{Bits, Path, fill_runs};
use crate::codec::wire::{Cursor, Put};

/// A bit for each position, set where a piece starts.
pub(super) struct Starts {
    words: Vec<u64>,
    /// A prefix sum: the number of pieces that start before each word.
    before: Vec<u32>,
    pub count: usize,
}

impl Starts {
    /// Appends the `lengths` of one or more pieces.
    pub fn write(lengths: &[i64], head: &mut Vec<u8>) -> Result<()> {
        head.put_len(lengths.len());
        Nested::write(&(INTEGERS.encode)(lengths)?, head);
        Ok(())
    }

    /// Reads the lengths of the pieces of `len` values.
    pub fn read_lengths(cursor: &mut Cursor, len: usize) -> Result<Vec<i64>> {
        let count = cursor.len(len)?;
        ensure(count > 0, "a chunk has no pieces")?;
        let lengths = Nested::read(cursor, count)?.decode_boxed(INTEGERS.open)?;
        let possible = lengths.iter().all(|length| (1..=len as i64).contains(length));
        ensure(possible && lengths.iter().sum::<i64>() == len as i64, "the pieces do not fill the chunk")?;
        Ok(lengths)
    }

    /// Builds the bitmap from `lengths`, which must be positive and add up to `len`.
    pub fn new(lengths: &[i64], len: usize) -> Self {
        let (mut words, mut start) = (vec![0u64; len.div_ceil(64)], 0);
        for &length in lengths {
            words[start / 64] |= 1 << (start % 64);
            start += length as usize;
        }
        let before = words.iter().scan(0, |count, word| Some(std::mem::replace(count, *count + word.count_ones())));
        Self { before: before.collect(), words, count: lengths.len() }
    }

    /// The number of the piece that holds `position`.
    #[inline]
    pub fn piece(&self, position: usize) -> usize {
        let up_to = self.words[position / 64] << (63 - position % 64);
        (self.before[position / 64] + up_to.count_ones()) as usize - 1
    }

    /// The numbers of the pieces that hold `rows`, which are one or more.
    pub fn pieces(&self, rows: &Range<usize>) -> Range<usize> {
        self.piece(rows.start)..self.piece(rows.end - 1) + 1
    }

    /// Where piece `number` starts. For the one after the last, that is beyond every position.
    pub fn start(&self, number: usize) -> usize {
        if number >= self.count {
            return usize::MAX;
        }
        let word = self.before.partition_point(|&before| before as usize <= number) - 1;
        let rest = (self.before[word] as usize..number).fold(self.words[word], |bits, _| bits & (bits - 1));
        64 * word + rest.trailing_zeros() as usize
    }

    /// Fills `out` with the value of the piece at each position from `start` on. `values` start with that of the first.
    pub fn spread<T: Bits>(&self, mut start: usize, values: &[T], mut out: &mut [T]) {
        /// With more starts than this among 64 positions, a look-up for each position is quicker than a fill for each
        /// run.
        const FEW_STARTS: u32 = 3;
        let (mut piece, mut is_first, path) = (0, true, Path::chosen());
        while !out.is_empty() {
            let own;
            (own, out) = out.split_at_mut(out.len().min(64 - start % 64));
            let mut bits = self.words[start / 64] >> (start % 64) & !u64::from(std::mem::take(&mut is_first));
            start += own.len();
            if let Some((values, own)) = values[piece..].first_chunk().zip(own.first_chunk_mut())
                && fill_runs(path, bits, values, own)
            {
                piece += bits.count_ones() as usize;
                continue;
            }
            if bits.count_ones() <= FEW_STARTS {
                // Each run overwrites the rest of the one before.
                own.fill(values[piece]);
                while let Some(rest @ [_, ..]) = own.get_mut(bits.trailing_zeros() as usize..) {
                    (piece, bits) = (piece + 1, bits & (bits - 1));
                    rest.fill(values[piece]);
                }
                continue;
            }
            // This loop is branchless, since short runs would cause mispredictions.
            for slot in own {
                piece += (bits & 1) as usize;
                (*slot, bits) = (values[piece], bits >> 1);
            }
        }
    }

    pub fn memory(&self) -> usize {
        size_of_val(&self.words[..]) + size_of_val(&self.before[..])
    }
}
