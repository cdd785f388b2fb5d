//! Samples whole blocks from a chunk, to compare the sizes of candidate mappings.

use crate::codec::support::kernels::BLOCK_LEN;

/// One block in this many is taken, within the limits below.
const BLOCKS_PER_PICK: usize = 24;
const FEWEST_BLOCKS: usize = 4;
const MOST_BLOCKS: usize = 48;

/// Whole blocks from all over a chunk.
pub(super) struct Sample<T> {
    pub values: Vec<T>,
    chunk_len: usize,
}

impl<T: Copy> Sample<T> {
    pub fn of(values: &[T]) -> Self {
        Self { values: pick(values), chunk_len: values.len() }
    }

    /// Scales `bits`, a size for the sample, up to the whole chunk.
    pub fn extrapolate(&self, bits: usize) -> u64 {
        bits as u64 * self.chunk_len as u64 / self.values.len() as u64
    }
}

/// The items at the positions that a [`Sample`] of as many values takes.
pub(super) fn pick<T: Copy>(items: &[T]) -> Vec<T> {
    let blocks = items.len() / BLOCK_LEN;
    if blocks <= FEWEST_BLOCKS {
        return items.to_vec();
    }
    let picks = (blocks / BLOCKS_PER_PICK).clamp(FEWEST_BLOCKS, MOST_BLOCKS);
    let block = |pick| items.as_chunks::<BLOCK_LEN>().0[(2 * pick + 1) * blocks / (2 * picks)];
    (0..picks).map(block).collect::<Vec<_>>().into_flattened()
}
