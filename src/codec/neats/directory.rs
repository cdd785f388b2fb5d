//! Finds the fragment that holds a row (section III-C).
//!
//! The paper stores the fragments' starts and their corrections' offsets as Elias-Fano sequences. Here neither is
//! stored: the pass that validates the records sums their lengths. A rank then works as it does in Elias-Fano: a row's
//! high bits select a bucket that holds about one start. The records themselves stay packed in the head.

use std::ops::Range;

use bytes::Bytes;

use super::math::bit_len;
use super::record::{Frames, GROUP_LEN, Outline, Record};
use crate::codec::Result;
use crate::codec::coder::Head;
use crate::codec::error::ensure;
use crate::codec::wire::Cursor;

/// The number of fragment starts that a rank query compares without a branch.
const LOOKAHEAD: usize = 4;

/// Where a fragment starts in each sequence.
#[derive(Clone, Copy, Default)]
struct Start {
    row: u32,
    record_bit: u32,
    correction_bit: u32,
    /// A copy of the record's first fields, so that the record and the correction can be fetched at the same time.
    outline: Outline,
}

/// A fragment, and where it is.
pub(super) struct PlacedFragment {
    pub rows: Range<usize>,
    pub record: Record,
    /// The stored bits of each correction.
    pub width: u32,
    first_bit: usize,
}

impl PlacedFragment {
    /// Where in the body the correction of `row` starts, in bits.
    #[inline(always)]
    pub fn correction_bit(&self, row: usize) -> usize {
        self.first_bit + (row - self.rows.start) * self.width as usize
    }
}

pub(super) struct Directory {
    groups: Vec<Frames>,
    records: Bytes,
    /// The start of each fragment, followed by [`LOOKAHEAD`] sentinels that hold the end of the last.
    starts: Vec<Start>,
    /// For each bucket of `2^bucket_bits` rows, and one more, the last fragment that starts before it, or the first.
    buckets: Vec<u32>,
    bucket_bits: u32,
    pub dropped_bits: u32,
}

impl Directory {
    /// Checks that the fragments cover the rows, the records and the body exactly.
    pub fn open(head: Head, dropped_bits: u32) -> Result<Self> {
        let mut cursor = Cursor::new(head.bytes);
        let count = cursor.len(head.len)?;
        let groups: Vec<_> =
            (0..count.div_ceil(GROUP_LEN)).map(|_| Frames::read(&mut cursor)).collect::<Result<_>>()?;
        let records = cursor.rest();

        let bucket_bits = bit_len((head.len / count.max(1) / 2) as u64);
        let mut buckets = vec![0; (head.len >> bucket_bits) + 2];
        let mut starts = vec![Start::default(); count + LOOKAHEAD];
        let (mut next, mut index) = (Start::default(), 0);
        for (&frames, starts) in groups.iter().zip(starts[..count].chunks_mut(GROUP_LEN)) {
            for start in starts {
                buckets[(next.row >> bucket_bits) as usize + 1] = index;
                let (outline, len) = frames.outline(&records, next.record_bit as usize);
                let band_bits = u32::from(outline.band_bits);
                *start = Start { outline, ..next };
                ensure(len > 0 && len <= head.len as u32 - next.row, "a fragment's length is wrong")?;
                ensure((dropped_bits..=64).contains(&band_bits), "a fragment's band is out of range")?;
                next.row += len;
                next.record_bit += u32::from(outline.record_bits);
                next.correction_bit += len * (band_bits - dropped_bits);
                index += 1;
            }
        }
        ensure(next.row as usize == head.len, "the fragments do not cover their chunk")?;
        ensure(next.record_bit.div_ceil(8) as usize == records.len(), "the records do not fill the head")?;
        ensure(next.correction_bit.div_ceil(8) as usize == head.body_len, "the corrections do not fill the body")?;
        starts[count..].fill(next);
        let mut last = 0;
        for bucket in &mut buckets {
            last = last.max(*bucket);
            *bucket = last;
        }
        Ok(Self { groups, records, starts, buckets, bucket_bits, dropped_bits })
    }

    /// The index of the fragment that holds `row`.
    #[inline(always)]
    pub fn rank(&self, row: usize) -> usize {
        let bucket = row >> self.bucket_bits;
        let first = self.buckets[bucket] as usize;
        let reached = |start: &Start| start.row as usize <= row;
        match self.starts[first + 1..][..LOOKAHEAD].iter().map(|start| usize::from(reached(start))).sum() {
            LOOKAHEAD => first + self.starts[first + 1..=self.buckets[bucket + 1] as usize].partition_point(reached),
            passed => first + passed,
        }
    }

    #[inline(always)]
    pub fn entry(&self, index: usize) -> PlacedFragment {
        let (start, end) = (self.starts[index], self.starts[index + 1]);
        let len = (end.row - start.row) as usize;
        let record =
            self.groups[index / GROUP_LEN].unpack(&self.records, start.record_bit as usize, start.outline, len);
        let width = record.grid.band.bits - self.dropped_bits;
        PlacedFragment {
            rows: start.row as usize..end.row as usize,
            record,
            width,
            first_bit: start.correction_bit as usize,
        }
    }

    /// Returns the fragments that overlap `rows`, each with the overlapping range.
    pub fn overlapping(&self, rows: Range<usize>) -> impl Iterator<Item = (Range<usize>, PlacedFragment)> {
        (self.rank(rows.start)..=self.rank(rows.end - 1))
            .map(|index| self.entry(index))
            .map(move |entry| (entry.rows.start.max(rows.start)..entry.rows.end.min(rows.end), entry))
    }

    /// The bytes of the body that hold the corrections of `rows`.
    pub fn extent(&self, rows: Range<usize>) -> Range<usize> {
        let first = self.entry(self.rank(rows.start)).correction_bit(rows.start);
        first / 8..self.entry(self.rank(rows.end - 1)).correction_bit(rows.end).div_ceil(8)
    }

    pub fn memory(&self) -> usize {
        size_of_val(&self.groups[..]) + size_of_val(&self.starts[..]) + size_of_val(&self.buckets[..])
    }
}
