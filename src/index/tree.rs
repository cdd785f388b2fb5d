//! A static search tree from keys to posting lists, with its root in the index's head and its leaves in the body.

use std::ops::{Range, RangeInclusive};

use super::ascending::Sink;
use super::granule::Granule;
use super::key::{INTEGERS, Key};
use super::leaf::Leaf;
use super::plan;
use crate::codec::body::Body;
use crate::codec::coder::{Parts, push_run};
use crate::codec::wire::Cursor;
use crate::codec::{Error, Result};

/// The parameters that the writer and the reader of a tree share.
#[derive(Clone, Copy, Debug)]
pub(super) struct TreeShape {
    /// How many decimal parts there are; 1 in a tree of integers alone.
    pub decimals: u64,
    pub granule: Granule,
    /// The number of rows in the chunk.
    pub len: usize,
}

impl TreeShape {
    #[inline]
    pub fn decimal_bits(self) -> u32 {
        u64::BITS - (self.decimals - 1).leading_zeros()
    }

    pub fn key_bits(self) -> u32 {
        INTEGERS.ilog2() + self.decimal_bits()
    }

    #[inline]
    pub fn granules(self) -> u64 {
        self.granule.of((self.len + self.granule.rows() - 1) as u32)
    }

    /// Both parts of `key` in one number, so that dropping low bits coarsens first one and then the other.
    #[inline]
    fn join(self, key: Key) -> u128 {
        u128::from(key.integer) << self.decimal_bits() | u128::from(key.decimal)
    }

    fn join_range(self, keys: &RangeInclusive<Key>) -> RangeInclusive<u128> {
        self.join(*keys.start())..=self.join(*keys.end())
    }
}

/// The part of a head, and of the body behind it, that no tree has claimed yet.
pub(super) struct Roots {
    pub cursor: Cursor,
    pub body: Range<usize>,
    /// The number of rows in the chunk.
    pub len: usize,
}

impl Roots {
    /// Fails if anything is left.
    pub fn finish(self) -> Result<()> {
        if self.body.is_empty() {
            self.cursor.finish()
        } else {
            Err(Error::Corrupt("bytes follow an index's last leaf"))
        }
    }
}

/// An estimate of how much of a tree lies in a range of keys. Both fields are zero only if nothing does.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Estimate {
    pub rows: f64,
    pub postings: f64,
}

#[derive(Debug)]
pub(super) struct Tree {
    shape: TreeShape,
    leaves: Vec<Leaf>,
}

impl Tree {
    /// Appends the tree of a chunk whose positions are in `order` of their `key`, ties by position.
    pub fn write(order: &[u32], key: impl Fn(u32) -> Key, shape: TreeShape, parts: &mut Parts) {
        let entries = plan::entries(order, |row| shape.join(key(row)), shape.granule);
        let mut previous = 0;
        for entries in plan::leaves(&entries, shape.len) {
            let leaf = Leaf::write(entries, shape, &mut parts.body);
            leaf.write_line(previous, &mut parts.head);
            previous = *leaf.keys.end();
        }
    }

    pub fn open(roots: &mut Roots, shape: TreeShape) -> Result<Self> {
        let mut leaves = Vec::new();
        let (mut previous, mut rows) = (0, 0);
        while rows < shape.len {
            let leaf = Leaf::read_line(&mut roots.cursor, previous, shape, &roots.body)?;
            previous = *leaf.keys.end();
            rows += leaf.rows;
            roots.body.start = leaf.extent.end;
            leaves.push(leaf);
        }
        if rows > shape.len {
            return Err(Error::Corrupt("an index has more rows than its chunk"));
        }
        leaves.shrink_to_fit();
        Ok(Self { shape, leaves })
    }

    pub fn shape(&self) -> TreeShape {
        self.shape
    }

    fn leaves_meeting(&self, keys: &RangeInclusive<u128>) -> impl Iterator<Item = &Leaf> {
        self.leaves.iter().filter(|leaf| keys.start() <= leaf.keys.end() && leaf.keys.start() <= keys.end())
    }

    /// Estimates the matches, assuming that keys are uniform within each leaf, and that any overlap with a leaf holds
    /// at least one of its cells.
    pub fn estimate(&self, keys: &RangeInclusive<Key>) -> Estimate {
        let keys = self.shape.join_range(keys);
        let mut estimate = Estimate::default();
        for leaf in self.leaves_meeting(&keys) {
            let overlap = keys.end().min(leaf.keys.end()) - keys.start().max(leaf.keys.start()) + 1;
            let span = leaf.keys.end() - leaf.keys.start() + 1;
            let share = (overlap as f64 / span as f64).max(1.0 / leaf.cells as f64);
            estimate.rows += share * leaf.rows as f64;
            estimate.postings += share * leaf.postings as f64;
        }
        estimate
    }

    /// Appends the ranges of the body that a search for `keys` reads.
    pub fn extents(&self, keys: &RangeInclusive<Key>, out: &mut Vec<Range<usize>>) {
        let mut extents = Vec::new();
        self.leaves_meeting(&self.shape.join_range(keys)).for_each(|leaf| push_run(&mut extents, leaf.extent.clone()));
        out.append(&mut extents);
    }

    /// The granules that may hold one of `keys`, ascending.
    pub fn search(&self, body: Body<'_>, keys: &RangeInclusive<Key>) -> Result<Vec<u64>> {
        let mut found = Vec::new();
        self.visit(body, keys, &mut found)?;
        Ok(in_order(found))
    }

    /// Returns the ascending `candidates` that may hold one of `keys`. Skips parts of posting lists that contain no
    /// candidate.
    pub fn intersect(&self, body: Body<'_>, keys: &RangeInclusive<Key>, candidates: &[u64]) -> Result<Vec<u64>> {
        let mut intersection = Intersection { candidates, next: 0, found: Vec::new() };
        if !candidates.is_empty() {
            self.visit(body, keys, &mut intersection)?;
        }
        Ok(in_order(intersection.found))
    }

    fn visit(&self, body: Body<'_>, keys: &RangeInclusive<Key>, sink: &mut impl Sink) -> Result<()> {
        let keys = self.shape.join_range(keys);
        self.leaves_meeting(&keys).try_for_each(|leaf| leaf.search(body, &keys, self.shape, sink))
    }

    pub fn memory(&self) -> usize {
        self.leaves.capacity() * size_of::<Leaf>()
    }
}

/// Merges concatenated posting lists into one, by sorting and deduplicating.
pub(super) fn in_order(mut granules: Vec<u64>) -> Vec<u64> {
    granules.sort_unstable();
    granules.dedup();
    granules
}

/// Keeps the postings that are among the candidates.
struct Intersection<'a> {
    candidates: &'a [u64],
    /// How many candidates are below the last posting. The next posting seldom moves it.
    next: usize,
    found: Vec<u64>,
}

impl Sink for Intersection<'_> {
    fn wants(&self, range: Range<u64>) -> bool {
        let first = self.candidates.partition_point(|&candidate| candidate < range.start);
        self.candidates.get(first).is_some_and(|&candidate| candidate < range.end)
    }

    #[inline]
    fn push(&mut self, granule: u64) {
        let (before, after) = self.candidates.split_at(self.next);
        if before.last().is_some_and(|&last| last >= granule) || after.first().is_some_and(|&first| first < granule) {
            self.next = self.candidates.partition_point(|&candidate| candidate < granule);
        }
        if self.candidates.get(self.next) == Some(&granule) {
            self.found.push(granule);
        }
    }
}
