//! Finds the fragment that holds a row (section III-C).
//!
//! The paper keeps the fragments' starts and their corrections' offsets in Elias-Fano sequences. Here both follow from
//! the lengths and bands in the records, which stay packed in the head. The pass that validates them leaves a mark every
//! [`MARK_ROWS`] rows, and a rank is a mark and the few records after it.
//!
//! That is also why no library of succinct structures is used. `vers-vecs` owns its vectors, so it cannot read borrowed
//! bytes. `sux` can, but through `unsafe` constructors that trust them, and its queries then index without checks.

use std::ops::Range;

use bytes::Bytes;

use super::record::{Frames, GROUP_LEN, Outline, Record};
use crate::codec::Result;
use crate::codec::coder::Head;
use crate::codec::error::ensure;
use crate::codec::wire::Cursor;

const MARK_ROWS: usize = 128;

/// Where a fragment starts in each sequence.
#[derive(Clone, Copy, Default)]
struct Mark {
    index: u32,
    row: u32,
    record_bit: u32,
    correction_bit: u32,
}

/// A fragment, and where it is.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    mark: Mark,
    outline: Outline,
    /// The stored bits of each correction.
    pub width: u32,
}

impl Entry {
    #[inline(always)]
    pub fn rows(&self) -> Range<usize> {
        self.mark.row as usize..self.mark.row as usize + self.outline.len as usize
    }

    /// Where in the body the correction of `row` starts, in bits.
    #[inline(always)]
    pub fn correction_bit(&self, row: usize) -> usize {
        self.mark.correction_bit as usize + (row - self.mark.row as usize) * self.width as usize
    }

    #[inline(always)]
    fn following(&self) -> Mark {
        Mark {
            index: self.mark.index + 1,
            row: self.mark.row + self.outline.len,
            record_bit: self.mark.record_bit + self.outline.record_bits,
            correction_bit: self.mark.correction_bit + self.outline.len * self.width,
        }
    }
}

pub(super) struct Directory {
    groups: Vec<Frames>,
    records: Bytes,
    /// The fragment that holds every [`MARK_ROWS`]th row.
    marks: Vec<Mark>,
    pub dropped_bits: u32,
}

impl Directory {
    /// Checks that the fragments cover the rows, the records and the body exactly.
    pub fn open(head: Head, dropped_bits: u32) -> Result<Self> {
        let mut cursor = Cursor::new(head.bytes);
        let count = cursor.len(head.len)?;
        let groups = (0..count.div_ceil(GROUP_LEN)).map(|_| Frames::read(&mut cursor)).collect::<Result<_>>()?;
        let mut directory = Self { groups, records: cursor.rest(), marks: Vec::new(), dropped_bits };

        // Marking one slot ahead, whether or not it is reached, spares short fragments a branch.
        let mut marks = vec![Mark::default(); head.len.div_ceil(MARK_ROWS) + 1];
        let mut mark = Mark::default();
        for _ in 0..count {
            let entry = directory.entry(mark);
            let rows = entry.rows();
            ensure(!rows.is_empty() && rows.end <= head.len, "a fragment lies outside its chunk")?;
            ensure((dropped_bits..=64).contains(&entry.outline.band_bits), "a fragment's band is out of range")?;
            let slots = rows.start.div_ceil(MARK_ROWS)..rows.end.div_ceil(MARK_ROWS);
            marks[slots.start] = mark;
            if slots.len() > 1 {
                marks[slots].fill(mark);
            }
            mark = entry.following();
        }
        ensure(mark.row as usize == head.len, "the fragments do not cover their chunk")?;
        ensure(mark.record_bit.div_ceil(8) as usize == directory.records.len(), "the records do not fill the head")?;
        ensure(mark.correction_bit.div_ceil(8) as usize == head.body_len, "the corrections do not fill the body")?;
        directory.marks = marks;
        Ok(directory)
    }

    #[inline(always)]
    fn frames(&self, mark: Mark) -> &Frames {
        &self.groups[mark.index as usize / GROUP_LEN]
    }

    #[inline(always)]
    fn entry(&self, mark: Mark) -> Entry {
        let outline = self.frames(mark).outline(&self.records, mark.record_bit as usize);
        Entry { mark, outline, width: outline.band_bits.wrapping_sub(self.dropped_bits) }
    }

    /// The fragment that holds `row`.
    #[inline(always)]
    pub fn find(&self, row: usize) -> Entry {
        let mut entry = self.entry(self.marks[row / MARK_ROWS]);
        while entry.rows().end <= row {
            entry = self.next(&entry);
        }
        entry
    }

    /// The fragment after `entry`, which is not the last.
    #[inline(always)]
    pub fn next(&self, entry: &Entry) -> Entry {
        self.entry(entry.following())
    }

    /// The fragments that overlap `rows`, each with its share of them.
    pub fn overlapping(&self, rows: Range<usize>) -> impl Iterator<Item = (Entry, Range<usize>)> {
        let next = move |entry: &Entry| (entry.rows().end < rows.end).then(|| self.next(entry));
        std::iter::successors(Some(self.find(rows.start)), next)
            .map(move |entry| (entry, entry.rows().start.max(rows.start)..entry.rows().end.min(rows.end)))
    }

    #[inline(always)]
    pub fn record(&self, entry: &Entry) -> Record {
        self.frames(entry.mark).unpack(&self.records, entry.mark.record_bit as usize, entry.outline)
    }

    /// The bytes of the body that hold the corrections of `rows`.
    #[inline(always)]
    pub fn extent(&self, rows: Range<usize>) -> Range<usize> {
        let first = self.find(rows.start).correction_bit(rows.start);
        first / 8..self.find(rows.end - 1).correction_bit(rows.end).div_ceil(8)
    }

    pub fn memory(&self) -> usize {
        size_of_val(&self.groups[..]) + size_of_val(&self.marks[..])
    }
}
