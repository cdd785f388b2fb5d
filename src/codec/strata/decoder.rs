//! Reads blocks.

use std::ops::{Range, RangeInclusive};

use super::block::Block;
use super::directory;
use crate::codec::Result;
use crate::codec::body::Body;
use crate::codec::coder::{Decoder, Head, push_run};
use crate::codec::kernels::{self, BLOCK_LEN, Lane, Packed, Path, Sink};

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

    /// Like [`Decoder::decode`], but passes each value through `convert` on its way out, while it is in a register.
    #[inline]
    pub fn decode_as<T: Copy>(
        &self,
        body: Body<'_>,
        start: usize,
        mut out: &mut [T],
        convert: impl Fn(i64) -> T + Copy,
    ) -> Result<()> {
        for (block, rows) in self.overlapping(start..start + out.len()) {
            let own;
            (own, out) = out.split_at_mut(rows.len());
            let writer = Writer { block, first: rows.start % BLOCK_LEN, out: own, convert };
            match block.layers.count {
                0 => self.path.run(
                    #[inline(always)]
                    || writer.take(&[0i16; BLOCK_LEN]),
                ),
                _ => kernels::unpack(self.path, &packed(block, body)?, writer)?,
            }
        }
        Ok(())
    }

    /// The parts of `rows`, a block at a time, whose values may lie outside `range`.
    pub fn outside(&self, rows: Range<usize>, range: RangeInclusive<i64>) -> impl Iterator<Item = Range<usize>> {
        let inside = move |bounds: RangeInclusive<i64>| range.contains(bounds.start()) && range.contains(bounds.end());
        self.overlapping(rows).filter(move |(block, _)| !inside(block.bounds())).map(|(_, rows)| rows)
    }

    /// Each block that holds some of `rows`, and which of them.
    #[inline(always)]
    fn overlapping(&self, rows: Range<usize>) -> impl Iterator<Item = (&Block, Range<usize>)> {
        let numbers = rows.start / BLOCK_LEN..rows.end.div_ceil(BLOCK_LEN);
        let cut = move |number| rows.start.max(number * BLOCK_LEN)..rows.end.min((number + 1) * BLOCK_LEN);
        self.blocks[numbers.clone()].iter().zip(numbers.map(cut))
    }
}

#[inline(always)]
fn packed<'a>(block: &Block, body: Body<'a>) -> Result<Packed<'a>> {
    let &Block { size, len, layers, model, lane_bits, .. } = block;
    let bytes = body.get_with_slack(block.extent())?;
    Ok(Packed { bytes, size: size.into(), len: len.into(), layers, model, lane_bits })
}

impl Decoder<i64> for Blocks {
    fn block_len(&self) -> usize {
        BLOCK_LEN
    }

    fn extents(&self, rows: Range<usize>, out: &mut Vec<Range<usize>>) {
        let (first, last) = (&self.blocks[rows.start / BLOCK_LEN], &self.blocks[(rows.end - 1) / BLOCK_LEN]);
        out.extend(Some(first.extent().start..last.extent().end).filter(|extent| !extent.is_empty()));
    }

    fn decode(&self, body: Body<'_>, start: usize, out: &mut [i64]) -> Result<()> {
        self.decode_as(body, start, out, |value| value)
    }

    #[inline]
    fn get(&self, body: Body<'_>, index: usize) -> Result<i64> {
        let (block, index) = (&self.blocks[index / BLOCK_LEN], index % BLOCK_LEN);
        let mut deviation = 0;
        if block.layers.count > 0 {
            kernels::unpack(self.path, &packed(block, body)?, Picker { index, deviation: &mut deviation })?;
        }
        Ok(block.value(index, deviation))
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

/// Writes a block's values from position `first` on.
struct Writer<'a, T, F> {
    block: &'a Block,
    first: usize,
    out: &'a mut [T],
    convert: F,
}

impl<T: Copy, F: Fn(i64) -> T> Sink for Writer<'_, T, F> {
    #[inline(always)]
    fn take<L: Lane>(self, deviations: &[L; BLOCK_LEN]) {
        let Self { block: &block, first, out, convert } = self;
        let pairs = out.iter_mut().zip(&deviations[first..]);
        if block.slope == 0 && block.step == 1 {
            for (out, &deviation) in pairs {
                *out = convert(block.base.wrapping_add(deviation.into()));
            }
        } else {
            let (mut line, climb) = (block.value(first, 0), block.step.wrapping_mul(block.slope));
            for (out, &deviation) in pairs {
                *out = convert(line.wrapping_add(block.step.wrapping_mul(deviation.into())));
                line = line.wrapping_add(climb);
            }
        }
    }
}

/// Keeps one deviation.
struct Picker<'a> {
    index: usize,
    deviation: &'a mut i64,
}

impl Sink for Picker<'_> {
    #[inline(always)]
    fn take<L: Lane>(self, deviations: &[L; BLOCK_LEN]) {
        *self.deviation = deviations[self.index].into();
    }
}
