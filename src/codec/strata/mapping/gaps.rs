//! Delta coding of a dictionary's sorted entries, for when the same deltas (*gaps*) recur.
//!
//! Degrees with four decimals that were turned into radians need every bit of a double. But neighbouring entries of
//! their dictionary are always a few ten-thousandths of a degree apart, so the gaps have a short dictionary of their
//! own.

use std::ops::{Range, RangeInclusive};

use super::sparse;
use crate::codec::Result;
use crate::codec::body::Body;
use crate::codec::coder::{Coder, Decoder, Head, Parts, push_run};
use crate::codec::strata::blocks;
use crate::codec::strata::blocks::{Blocks, Nested, width};
use crate::codec::support::kernels::BLOCK_LEN;
use crate::codec::wire::Cursor;

/// The nesting level of a dictionary. The dictionary of a chunk's gaps may itself be stored as gaps, but no deeper.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Level {
    Values,
    Gaps,
    GapsOfGaps,
}

impl Level {
    /// Returns the coder that stores this level's entries as gaps, or `None` at the deepest level.
    pub fn gap_coder(self) -> Option<Coder<i64>> {
        match self {
            Self::Values => {
                Some(Coder { encode: |sorted| encode(sorted, Self::Gaps), open: |head| open(head, Self::Gaps) })
            }
            Self::Gaps => Some(Coder {
                encode: |sorted| encode(sorted, Self::GapsOfGaps),
                open: |head| open(head, Self::GapsOfGaps),
            }),
            Self::GapsOfGaps => None,
        }
    }
}

fn encode(integers: &[i64], level: Level) -> Result<Parts> {
    let mut gaps = vec![0; integers.len()];
    gaps[1..].iter_mut().zip(integers.windows(2)).for_each(|(gap, pair)| *gap = pair[1].wrapping_sub(pair[0]));
    // A block's first gap is never read, so it takes the cheapest value.
    gaps.chunks_mut(BLOCK_LEN).for_each(|block| block[0] = block[block.len().min(2) - 1]);
    let firsts: Vec<i64> = integers.iter().copied().step_by(BLOCK_LEN).collect();
    let (coded, mut head) = (sparse::encode_at(&gaps, level)?, vec![u8::from(integers.is_sorted())]);
    Nested::write(&blocks::encode(&firsts), &mut head);
    head.extend(coded.head);
    Ok(Parts { head, body: coded.body })
}

fn open(head: Head, level: Level) -> Result<Box<dyn Decoder<i64>>> {
    let mut cursor = Cursor::new(head.bytes);
    let is_sorted = cursor.byte()? != 0;
    let firsts = Nested::read(&mut cursor, head.len.div_ceil(BLOCK_LEN))?.decode(Blocks::open)?;
    Ok(Box::new(Gaps { is_sorted, firsts, gaps: sparse::open_at(Head { bytes: cursor.rest(), ..head }, level)? }))
}

struct Gaps {
    /// Whether the integers ascend. An exception to a scale can put one out of order.
    is_sorted: bool,
    /// The first integer of each block.
    firsts: Vec<i64>,
    gaps: Box<dyn Decoder<i64>>,
}

impl Decoder<i64> for Gaps {
    fn block_len(&self) -> usize {
        BLOCK_LEN
    }

    fn extents(&self, rows: Range<usize>, out: &mut Vec<Range<usize>>) {
        self.gaps.extents(rows.start / BLOCK_LEN * BLOCK_LEN..rows.end, out);
    }

    fn decode(&self, body: Body<'_>, start: usize, out: &mut [i64]) -> Result<()> {
        let skipped = start % BLOCK_LEN;
        let mut integers = vec![0; skipped + out.len()];
        self.gaps.decode(body, start - skipped, &mut integers)?;
        for (block, &first) in integers.chunks_mut(BLOCK_LEN).zip(&self.firsts[start / BLOCK_LEN..]) {
            block[0] = first;
            (1..block.len()).for_each(|index| block[index] = block[index].wrapping_add(block[index - 1]));
        }
        out.copy_from_slice(&integers[skipped..]);
        Ok(())
    }

    fn candidates(&self, rows: Range<usize>, keys: RangeInclusive<i64>, out: &mut Vec<Range<usize>>) {
        if !self.is_sorted {
            return out.push(rows);
        }
        let start = self.firsts.partition_point(|first| first < keys.start()).saturating_sub(1) * BLOCK_LEN;
        let end = self.firsts.partition_point(|first| first <= keys.end()) * BLOCK_LEN;
        push_run(out, start.max(rows.start)..end.min(rows.end));
    }

    fn memory(&self) -> usize {
        size_of_val(&self.firsts[..]) + self.gaps.memory()
    }
}

/// A cheap guess at whether the gaps between the sorted `integers` recur, from those of a narrow band of them.
pub(super) fn seem_to_recur(integers: &[i64]) -> bool {
    const PROBES: usize = 256;
    /// The band lies between two probes that are this far apart in order.
    const BAND: usize = 8;
    /// A look-up of a gap must save this many bits.
    const LEAST_SAVING: u32 = 4;
    if integers.len() < 16 * PROBES {
        return false;
    }
    let mut probes: Vec<i64> = integers.iter().copied().step_by(integers.len() / PROBES).collect();
    probes.sort_unstable();
    probes.dedup();
    let Some(&[low, .., high]) = probes.get(probes.len() / 2..probes.len() / 2 + BAND + 1) else { return false };
    let mut band: Vec<i64> = integers.iter().copied().filter(|key| (low..high).contains(key)).collect();
    band.sort_unstable();
    band.dedup();
    let mut gaps: Vec<u64> = band.windows(2).map(|pair| pair[1].abs_diff(pair[0])).collect();
    gaps.sort_unstable();
    let (count, median) = (gaps.len(), gaps[gaps.len() / 2]);
    gaps.dedup();
    3 * gaps.len() < 2 * count && width(median) >= width(gaps.len() as u64) + LEAST_SAVING
}
