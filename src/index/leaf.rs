//! A leaf of the index: a range of the integer tree, the decimal tree under each of its integers, and their posting
//! lists.
//!
//! ```text
//! integer count | integers | where each one's decimals end | decimals | where each cell's postings end | postings
//! ```
//!
//! Every field is an [`ascending`] list. In a tree that is keyed by one part, the fields of the other take no bits.

use std::ops::{Range, RangeInclusive};

use super::ascending::{self, Discard, Sink};
use super::bits::{BitReader, BitWriter};
use super::granule::Granule;
use super::key::Key;
use super::plan::{self, KeyRows};
use super::tree::{TreeShape, in_order};
use crate::codec::body::Body;
use crate::codec::wire::{Cursor, Put};
use crate::codec::{Error, Result};

/// The cells that keys fall in once their low bits are dropped: first those of the decimal part, then the integer's.
#[derive(Clone, Copy, Debug)]
struct Spacing {
    dropped: u32,
    /// How many bits of the decimal part are left.
    decimal_bits: u32,
    /// How many decimal parts are left.
    decimals: u64,
}

impl Spacing {
    fn new(shape: TreeShape, dropped: u32) -> Self {
        let decimals = (shape.decimals - 1).unbounded_shr(dropped) + 1;
        Self { dropped, decimal_bits: shape.decimal_bits().saturating_sub(dropped), decimals }
    }

    #[inline]
    fn cell(self, key: u128) -> Key {
        let cell = key >> self.dropped;
        Key { integer: (cell >> self.decimal_bits) as u64, decimal: cell as u64 & ((1 << self.decimal_bits) - 1) }
    }

    /// The least key in `cell`.
    fn start(self, cell: Key) -> u128 {
        (u128::from(cell.integer) << self.decimal_bits | u128::from(cell.decimal)) << self.dropped
    }
}

/// A leaf's entry in the root.
#[derive(Clone, Debug)]
pub(super) struct Leaf {
    /// The keys that the leaf's cells span. Neighbouring leaves may overlap.
    pub keys: RangeInclusive<u128>,
    pub cells: usize,
    pub postings: usize,
    pub rows: usize,
    /// The leaf's byte range in the body.
    pub extent: Range<usize>,
    grid: Spacing,
}

impl Leaf {
    /// Appends a leaf of `entries` to `body`.
    pub fn write(entries: &[KeyRows<'_>], shape: TreeShape, body: &mut Vec<u8>) -> Self {
        let grid = Spacing::new(shape, plan::dropped_bits(entries, shape.len));
        let contents = Contents::gather(entries, grid, shape);
        let [first, last] = [0, entries.len() - 1].map(|index| grid.cell(entries[index].key));
        let mut leaf = Self {
            keys: span(grid, first, last),
            cells: contents.decimals.len(),
            postings: contents.postings.len(),
            rows: entries.iter().map(|entry| entry.rows.len()).sum(),
            extent: body.len()..body.len(),
            grid,
        };
        body.extend(leaf.encode(&contents, shape).finish());
        leaf.extent.end = body.len();
        leaf
    }

    fn encode(&self, contents: &Contents, shape: TreeShape) -> BitWriter {
        let mut out = BitWriter::default();
        out.put_below(contents.integers.len() as u64 - 1, self.most_integers());
        ascending::write(&mut out, &contents.integers, self.integers());
        write_ends(&mut out, &contents.decimal_ends);
        for (&integer, cells) in contents.integers.iter().zip(stretches(&contents.decimal_ends)) {
            ascending::write(&mut out, &contents.decimals[cells], self.decimals_under(integer));
        }
        write_ends(&mut out, &contents.posting_ends);
        for list in stretches(&contents.posting_ends) {
            ascending::write(&mut out, &contents.postings[list], 0..shape.granules());
        }
        out
    }

    /// Gives `sink` the posting list of each cell that meets `keys`, which overlap the leaf's.
    pub fn search(
        &self,
        body: Body<'_>,
        keys: &RangeInclusive<u128>,
        shape: TreeShape,
        sink: &mut impl Sink,
    ) -> Result<()> {
        let bits = &mut BitReader::new(body.get(self.extent.clone())?);
        let wanted = self.find_cells(bits, self.grid.cell(*keys.start())..=self.grid.cell(*keys.end()))?;
        if !wanted.is_empty() {
            let ends = read_ends(bits, self.cells, self.postings);
            for (cell, list) in stretches(&ends).enumerate().take(wanted.end) {
                if list.len() as u64 > shape.granules() {
                    return Err(Error::Corrupt("a posting list is longer than its chunk"));
                }
                if cell < wanted.start {
                    ascending::read(bits, list.len(), 0..shape.granules(), &mut Discard);
                } else {
                    ascending::read(bits, list.len(), 0..shape.granules(), sink);
                }
            }
        }
        if bits.overran() { Err(Error::Corrupt("an index leaf ends early")) } else { Ok(()) }
    }

    /// Descends through the integers to their decimals, and returns the numbers of the cells that are `wanted`.
    fn find_cells(&self, bits: &mut BitReader<'_>, wanted: RangeInclusive<Key>) -> Result<Range<usize>> {
        let count = bits.take_below(self.most_integers()) as usize + 1;
        let (mut integers, mut decimals) = (Vec::with_capacity(count), Vec::with_capacity(self.cells));
        ascending::read(bits, count, self.integers(), &mut integers);
        let ends = read_ends(bits, count, self.cells);
        let mut found = 0..0;
        for (&integer, cells) in integers.iter().zip(stretches(&ends)) {
            let within = self.decimals_under(integer);
            if within.start + cells.len() as u64 > within.end {
                return Err(Error::Corrupt("a decimal tree has too many keys"));
            }
            decimals.clear();
            ascending::read(bits, cells.len(), within, &mut decimals);
            found.start += decimals.partition_point(|&decimal| Key { integer, decimal } < *wanted.start());
            found.end += decimals.partition_point(|&decimal| Key { integer, decimal } <= *wanted.end());
        }
        Ok(found)
    }

    #[inline]
    fn corners(&self) -> [Key; 2] {
        [self.grid.cell(*self.keys.start()), self.grid.cell(*self.keys.end())]
    }

    fn integers(&self) -> Range<u64> {
        let [first, last] = self.corners();
        first.integer..last.integer + 1
    }

    fn most_integers(&self) -> u64 {
        let integers = self.integers();
        (integers.end - integers.start).min(self.cells as u64)
    }

    #[inline]
    fn decimals_under(&self, integer: u64) -> Range<u64> {
        let [first, last] = self.corners();
        let start = if integer == first.integer { first.decimal } else { 0 };
        start..if integer == last.integer { last.decimal + 1 } else { self.grid.decimals }
    }

    /// Appends the leaf's line of the root. `previous` is the last key of the leaf before.
    pub fn write_line(&self, previous: u128, head: &mut Vec<u8>) {
        let [first, last] = self.corners();
        head.put_len(self.grid.dropped as usize);
        head.put_signed(first.integer.wrapping_sub(self.grid.cell(previous).integer).cast_signed());
        for field in [first.decimal, last.integer - first.integer, last.decimal] {
            head.put_varint(field);
        }
        for count in [self.cells - 1, self.postings - self.cells, self.rows - self.postings, self.extent.len()] {
            head.put_len(count);
        }
    }

    /// Reads what [`write_line`](Self::write_line) wrote, for a leaf at the start of `body`.
    pub fn read_line(cursor: &mut Cursor, previous: u128, shape: TreeShape, body: &Range<usize>) -> Result<Self> {
        const OUT_OF_RANGE: Error = Error::Corrupt("an index key is out of range");
        let grid = Spacing::new(shape, cursor.len(shape.key_bits() as usize - 1)? as u32);
        let integer = grid.cell(previous).integer.wrapping_add_signed(cursor.signed()?);
        let first = Key { integer, decimal: cursor.varint()? };
        let last =
            Key { integer: integer.checked_add(cursor.varint()?).ok_or(OUT_OF_RANGE)?, decimal: cursor.varint()? };
        let top = grid.cell((1 << shape.key_bits()) - 1);
        if first > last || last.integer > top.integer || first.decimal.max(last.decimal) >= grid.decimals {
            return Err(OUT_OF_RANGE);
        }
        let cells = cursor.len(shape.len)? + 1;
        let postings = cursor.len(shape.len)? + cells;
        let rows = cursor.len(shape.len)? + postings;
        let extent = body.start..body.start + cursor.len(body.len())?;
        Ok(Self { keys: span(grid, first, last), cells, postings, rows, extent, grid })
    }
}

/// The keys from the cell `first` to the cell `last`.
fn span(grid: Spacing, first: Key, last: Key) -> RangeInclusive<u128> {
    grid.start(first)..=grid.start(last) + ((1 << grid.dropped) - 1)
}

/// A leaf's lists before they are coded.
struct Contents {
    integers: Vec<u64>,
    /// For each integer, where its stretch of `decimals` ends.
    decimal_ends: Vec<u64>,
    /// The decimal part of each cell.
    decimals: Vec<u64>,
    /// For each cell, where its stretch of `postings` ends.
    posting_ends: Vec<u64>,
    postings: Vec<u64>,
}

impl Contents {
    fn gather(entries: &[KeyRows<'_>], grid: Spacing, shape: TreeShape) -> Self {
        let list = || Vec::with_capacity(entries.len());
        let postings = Vec::with_capacity(entries.iter().map(|entry| entry.postings).sum());
        let mut contents =
            Self { integers: list(), decimal_ends: list(), decimals: list(), posting_ends: list(), postings };
        for sharers in plan::cells(entries, grid.dropped) {
            contents.push_cell(grid.cell(sharers[0].key));
            contents.push_postings(sharers, shape.granule);
        }
        contents
    }

    fn push_cell(&mut self, cell: Key) {
        if self.integers.last() == Some(&cell.integer) {
            self.decimal_ends.pop();
        } else {
            self.integers.push(cell.integer);
        }
        self.decimals.push(cell.decimal);
        self.decimal_ends.push(self.decimals.len() as u64);
    }

    fn push_postings(&mut self, sharers: &[KeyRows<'_>], granule: Granule) {
        let start = self.postings.len();
        for entry in sharers {
            let together = entry.rows.chunk_by(|&a, &b| granule.of(a) == granule.of(b));
            self.postings.extend(together.map(|rows| granule.of(rows[0])));
        }
        if sharers.len() > 1 {
            let mut joined = in_order(self.postings.split_off(start));
            self.postings.append(&mut joined);
        }
        self.posting_ends.push(self.postings.len() as u64);
    }
}

/// Writes where consecutive, non-empty stretches end. The reader knows the last end.
fn write_ends(out: &mut BitWriter, ends: &[u64]) {
    if let Some((&total, inner)) = ends.split_last() {
        ascending::write(out, inner, 1..total);
    }
}

/// Reads the ends of `count` stretches that have `total` items between them, which is at least `count`.
fn read_ends(bits: &mut BitReader<'_>, count: usize, total: usize) -> Vec<u64> {
    let mut ends = Vec::with_capacity(count);
    ascending::read(bits, count - 1, 1..total as u64, &mut ends);
    ends.push(total as u64);
    ends
}

fn stretches(ends: &[u64]) -> impl Iterator<Item = Range<usize>> {
    ends.iter().scan(0, |start, &end| Some(std::mem::replace(start, end as usize)..end as usize))
}
