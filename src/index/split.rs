//! The split form of the index: an integer tree and a decimal tree, whose results are intersected.
//!
//! Nearly every block of an unordered chunk has a given integer part in one row and a given decimal part in another. So
//! postings refer to *granules*, ranges of rows that are as fine as the chunk needs: from a block down to one row.

use std::ops::{Range, RangeInclusive};

use super::granule::{Granule, Orders};
use super::key::{Columns, DecimalUnit, Key};
use super::tree::{Roots, Tree, TreeShape, in_order};
use crate::codec::Result;
use crate::codec::body::Body;
use crate::codec::coder::Parts;

/// Reading a posting takes about as long as decoding this many values.
const POSTING_COST: f64 = 2.0;

#[derive(Debug)]
pub(super) struct SplitIndex {
    integers: Tree,
    decimals: Tree,
}

/// A range of values in which the two parts vary independently, as keys of either tree.
struct Subrange {
    integers: RangeInclusive<Key>,
    /// `None` for any decimal part.
    decimals: Option<RangeInclusive<Key>>,
}

fn integer_key(integer: u64) -> Key {
    Key { integer, decimal: 0 }
}

fn decimal_key(decimal: u64) -> Key {
    Key { integer: 0, decimal }
}

/// The shapes of the integer tree and the decimal tree.
fn shapes(scale: DecimalUnit, granule: Granule, len: usize) -> [TreeShape; 2] {
    [1, scale.decimals()].map(|decimals| TreeShape { decimals, granule, len })
}

impl SplitIndex {
    pub fn write(columns: &Columns, parts: &mut Parts) {
        let by_decimal = columns.by_decimal();
        let orders =
            Orders { by_integer: columns.by_integer(), by_value: columns.by_value(by_decimal.clone()), by_decimal };
        let granule = Granule::for_intersection(columns, &orders);
        granule.write(&mut parts.head);
        let [integers, decimals] = shapes(columns.scale, granule, orders.by_value.len());
        Tree::write(&orders.by_integer, |row| integer_key(columns.integers[row as usize]), integers, parts);
        Tree::write(&orders.by_decimal, |row| decimal_key(columns.decimals[row as usize]), decimals, parts);
    }

    pub fn open(roots: &mut Roots, scale: DecimalUnit) -> Result<Self> {
        let [integers, decimals] = shapes(scale, Granule::read(&mut roots.cursor)?, roots.len);
        Ok(Self { integers: Tree::open(roots, integers)?, decimals: Tree::open(roots, decimals)? })
    }

    /// Cuts a range into a part of its first integer, whole integers, and a part of its last (appendix C.2).
    fn subranges(&self, keys: RangeInclusive<Key>) -> Vec<Subrange> {
        let (first, last) = keys.into_inner();
        let top = self.decimals.shape().decimals - 1;
        let subrange = |integers: RangeInclusive<u64>, low, high| Subrange {
            integers: integer_key(*integers.start())..=integer_key(*integers.end()),
            decimals: (low > 0 || high < top).then_some(decimal_key(low)..=decimal_key(high)),
        };
        if first.integer == last.integer {
            return vec![subrange(first.integer..=first.integer, first.decimal, last.decimal)];
        }
        let mut subranges = vec![
            subrange(first.integer..=first.integer, first.decimal, top),
            subrange(last.integer..=last.integer, 0, last.decimal),
        ];
        if last.integer - first.integer > 1 {
            subranges.push(subrange(first.integer + 1..=last.integer - 1, 0, top));
        }
        subranges
    }

    /// The decimal parts to intersect with, unless reading their postings would cost more than it could save.
    fn refinement<'a>(&self, subrange: &'a Subrange) -> Option<&'a RangeInclusive<Key>> {
        subrange.decimals.as_ref().filter(|decimals| {
            let blocks = self.integers.estimate(&subrange.integers).postings;
            let at_stake = (blocks * Granule::BLOCK.rows() as f64).min(self.integers.shape().len as f64);
            let cost = self.decimals.estimate(decimals).postings * POSTING_COST;
            cost <= at_stake || (blocks > 0.0 && decimals.start() == decimals.end())
        })
    }

    /// Estimates the number of matching rows, assuming that the integer and decimal parts are independent.
    pub fn estimate(&self, keys: RangeInclusive<Key>) -> f64 {
        let len = self.integers.shape().len as f64;
        let rows = |subrange: &Subrange| {
            let share = subrange.decimals.as_ref().map_or(1.0, |keys| self.decimals.estimate(keys).rows / len);
            self.integers.estimate(&subrange.integers).rows * share
        };
        self.subranges(keys).iter().map(rows).sum::<f64>().min(len)
    }

    pub fn extents(&self, keys: RangeInclusive<Key>, out: &mut Vec<Range<usize>>) {
        for subrange in self.subranges(keys) {
            self.integers.extents(&subrange.integers, out);
            if let Some(decimals) = self.refinement(&subrange) {
                self.decimals.extents(decimals, out);
            }
        }
    }

    pub fn lookup(&self, body: Body<'_>, keys: RangeInclusive<Key>) -> Result<Vec<Range<usize>>> {
        let mut granules = Vec::new();
        for subrange in self.subranges(keys) {
            granules.append(&mut self.search(body, &subrange)?);
        }
        let TreeShape { granule, len, .. } = self.integers.shape();
        Ok(granule.runs(&in_order(granules), len))
    }

    fn search(&self, body: Body<'_>, subrange: &Subrange) -> Result<Vec<u64>> {
        let Some(decimals) = self.refinement(subrange) else { return self.integers.search(body, &subrange.integers) };
        let (mut few, mut many) = ((&self.integers, &subrange.integers), (&self.decimals, decimals));
        if few.0.estimate(few.1).postings > many.0.estimate(many.1).postings {
            std::mem::swap(&mut few, &mut many);
        }
        many.0.intersect(body, many.1, &few.0.search(body, few.1)?)
    }

    pub fn memory(&self) -> usize {
        self.integers.memory() + self.decimals.memory()
    }
}
