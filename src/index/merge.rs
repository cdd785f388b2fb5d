//! The merge form of the index: one integer tree, with a decimal tree under each integer.
//!
//! The root leads to the leaf for a key, the leaf's integers lead to a decimal tree, and its decimals lead to postings.
//! A large decimal tree runs over several leaves, and the root is then its upper level too. Postings name blocks.

use std::ops::{Range, RangeInclusive};

use super::granule::Granule;
use super::key::{Columns, DecimalUnit, Key};
use super::tree::{Roots, Tree, TreeShape};
use crate::codec::Result;
use crate::codec::body::Body;
use crate::codec::coder::Parts;

#[derive(Debug)]
pub(super) struct MergeIndex(Tree);

fn shape(scale: DecimalUnit, len: usize) -> TreeShape {
    TreeShape { decimals: scale.decimals(), granule: Granule::BLOCK, len }
}

impl MergeIndex {
    pub fn write(columns: &Columns, parts: &mut Parts) {
        let by_value = columns.by_value(columns.by_decimal());
        Tree::write(&by_value, |row| columns.key(row), shape(columns.scale, by_value.len()), parts);
    }

    pub fn open(roots: &mut Roots, scale: DecimalUnit) -> Result<Self> {
        Tree::open(roots, shape(scale, roots.len)).map(Self)
    }

    pub fn estimate(&self, keys: RangeInclusive<Key>) -> f64 {
        self.0.estimate(&keys).rows
    }

    pub fn extents(&self, keys: RangeInclusive<Key>, out: &mut Vec<Range<usize>>) {
        self.0.extents(&keys, out);
    }

    pub fn lookup(&self, body: Body<'_>, keys: RangeInclusive<Key>) -> Result<Vec<Range<usize>>> {
        let TreeShape { granule, len, .. } = self.0.shape();
        Ok(granule.runs(&self.0.search(body, &keys)?, len))
    }

    pub fn memory(&self) -> usize {
        self.0.memory()
    }
}
