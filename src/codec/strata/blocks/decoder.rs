//! Decodes Strata's blocks of integers.

use std::ops::{Range, RangeInclusive};

use super::block::Block;
use super::directory;
use crate::codec::Result;
use crate::codec::body::Body;
use crate::codec::coder::{Decoder, Head, push_run};
use crate::codec::support::kernels;
use crate::codec::support::kernels::{BATCH, BLOCK_LEN, Batch, Convert, Lane, Path, Scratch, Sink};

/// The decoder of a chunk of integers.
pub(in crate::codec) struct Blocks {
    blocks: Vec<Block>,
    path: Path,
}

impl Blocks {
    pub fn open(head: Head) -> Result<Self> {
        Self::open_on(head, Path::chosen())
    }

    pub(super) fn open_on(head: Head, path: Path) -> Result<Self> {
        Ok(Self { blocks: directory::read(head)?, path })
    }

    /// Decodes the integers from position `start` on, and replaces each element of `out` with `convert` of that element
    /// and its integer. The conversion is fused with decoding, while the integer is still in a register.
    #[inline]
    pub fn update<T: Copy>(
        &self,
        body: Body<'_>,
        start: usize,
        mut out: &mut [T],
        convert: impl Convert<T>,
    ) -> Result<()> {
        let (mut skip, mut scratch) = (start % BLOCK_LEN, Scratch::default());
        for blocks in self.blocks[numbers(&(start..start + out.len()))].chunks(BATCH) {
            let own;
            (own, out) = out.split_at_mut(out.len().min(BATCH * BLOCK_LEN - skip));
            let writer = Restorer { blocks, skip: std::mem::take(&mut skip), out: own, convert };
            scratch.scan(self.path, blocks, body.get_with_slack(extent(blocks))?, writer)?;
        }
        Ok(())
    }

    /// The parts of `rows`, a block at a time, whose values may lie outside `range`.
    pub fn outside(&self, rows: Range<usize>, range: RangeInclusive<i64>) -> impl Iterator<Item = Range<usize>> {
        let inside = move |bounds: RangeInclusive<i64>| range.contains(bounds.start()) && range.contains(bounds.end());
        self.overlapping(rows).filter(move |(block, _)| !inside(block.bounds())).map(|(_, rows)| rows)
    }

    /// Returns each block that overlaps `rows`, with the overlapping range.
    #[inline(always)]
    fn overlapping(&self, rows: Range<usize>) -> impl Iterator<Item = (&Block, Range<usize>)> {
        let numbers = numbers(&rows);
        let cut = move |number| rows.start.max(number * BLOCK_LEN)..rows.end.min((number + 1) * BLOCK_LEN);
        self.blocks[numbers.clone()].iter().zip(numbers.map(cut))
    }
}

/// The numbers of the blocks that hold `rows`.
#[inline(always)]
fn numbers(rows: &Range<usize>) -> Range<usize> {
    rows.start / BLOCK_LEN..rows.end.div_ceil(BLOCK_LEN)
}

/// Returns the byte range of one or more consecutive `blocks`.
#[inline(always)]
fn extent(blocks: &[Block]) -> Range<usize> {
    blocks[0].packed.extent().start..blocks[blocks.len() - 1].packed.extent().end
}

impl Decoder<i64> for Blocks {
    fn block_len(&self) -> usize {
        BLOCK_LEN
    }

    fn extents(&self, rows: Range<usize>, out: &mut Vec<Range<usize>>) {
        out.extend(Some(extent(&self.blocks[numbers(&rows)])).filter(|extent| !extent.is_empty()));
    }

    fn decode(&self, body: Body<'_>, start: usize, out: &mut [i64]) -> Result<()> {
        self.update(body, start, out, |_, value| value)
    }

    fn decode_narrow(&self, body: Body<'_>, start: usize, out: &mut [u32]) -> Result<()> {
        self.update(body, start, out, |_, value| value as u32)
    }

    #[inline(always)]
    fn get(&self, body: Body<'_>, index: usize) -> Result<i64> {
        let (block, index) = (&self.blocks[index / BLOCK_LEN], index % BLOCK_LEN);
        let bytes = body.get_with_slack(block.packed.extent())?;
        Ok(block.value(index, kernels::deviation_at(self.path, &block.packed, bytes, index)?))
    }

    fn candidates(&self, rows: Range<usize>, keys: RangeInclusive<i64>, out: &mut Vec<Range<usize>>) {
        for (block, rows) in self.overlapping(rows) {
            let bounds = block.bounds();
            if bounds.start().max(keys.start()) <= bounds.end().min(keys.end()) {
                push_run(out, rows);
            }
        }
    }

    fn memory(&self) -> usize {
        size_of_val(&self.blocks[..])
    }
}

/// Writes the values of `blocks`, less the first `skip`, until `out` is full.
struct Restorer<'a, T, F> {
    blocks: &'a [Block],
    skip: usize,
    out: &'a mut [T],
    convert: F,
}

impl<T: Copy, F: Convert<T>> Sink for Restorer<'_, T, F> {
    #[inline(always)]
    fn take<L: Lane>(self, deviations: &Batch<L>) {
        let Self { blocks, mut skip, mut out, convert } = self;
        for (block, deviations) in blocks.iter().zip(deviations) {
            let own;
            (own, out) = out.split_at_mut(out.len().min(BLOCK_LEN - skip));
            write(*block, skip, &deviations[skip..][..own.len()], own, convert);
            skip = 0;
        }
    }
}

/// Writes a block's values from position `first` on.
#[inline(always)]
fn write<L: Lane, T: Copy>(block: Block, first: usize, deviations: &[L], out: &mut [T], convert: impl Convert<T>) {
    if block.slope == 0 && block.step == 1 {
        convert.many(block.base, deviations, out);
        return;
    }
    // Few vector units multiply 64 bits by 64, and all multiply 32 by 32. A block with a longer step has wide lanes.
    let distance = |deviation: L| match size_of::<L>() <= size_of::<i32>() {
        true => i64::from(deviation.into() as i32) * i64::from(block.step as i32),
        false => block.step.wrapping_mul(deviation.into()),
    };
    let (mut line, climb) = (block.value(first, 0), block.step.wrapping_mul(block.slope));
    for (out, &deviation) in out.iter_mut().zip(deviations) {
        *out = convert.one(*out, line.wrapping_add(distance(deviation)));
        line = line.wrapping_add(climb);
    }
}
