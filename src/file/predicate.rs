//! [`Predicate`], a filter that is bound to a file's columns. It has no negation, so its logic is two-valued: a row
//! passes or fails, and is never unknown.

use arrow::array::Array;

use super::metadata::{ChunkMetadata, RowGroupMetadata};
use crate::column::key::{Key, KeySet, Overlap};

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Predicate {
    Test(Test),
    /// A conjunction. If it is empty, every row passes.
    All(Vec<Predicate>),
    /// A disjunction. If it is empty, no row passes.
    Any(Vec<Predicate>),
}

/// A condition on a column or a field of a struct, whose layout has keys.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Test {
    /// The node of the tested column or field.
    pub column: usize,
    /// The values that pass.
    pub keys: KeySet,
    /// Whether nulls pass.
    pub nulls: bool,
}

impl Test {
    /// Returns whether none, some or all of `rows` rows pass, given the null count and the answer for non-null
    /// `values`.
    pub fn overlap(&self, rows: usize, nulls: usize, values: Overlap) -> Overlap {
        let of_nulls = if self.nulls { Overlap::All } else { Overlap::None };
        match nulls {
            0 => values,
            _ if nulls == rows || values == of_nulls => of_nulls,
            _ => Overlap::Some,
        }
    }

    /// Returns whether the first row of `array` passes.
    pub fn passes(&self, array: &dyn Array) -> bool {
        Key::at(array, 0).map_or(self.nulls, |key| self.keys.contains(&key))
    }

    pub(super) fn chunk_overlap(&self, chunk: &ChunkMetadata) -> Overlap {
        self.overlap(chunk.shape.rows, chunk.shape.nulls, self.keys.overlap(chunk.bounds.as_ref()))
    }
}

impl Predicate {
    pub fn constant(passes: bool) -> Self {
        if passes { Self::All(Vec::new()) } else { Self::Any(Vec::new()) }
    }

    /// Matches rows where the value of `column` is in `keys`.
    pub fn values(column: usize, keys: KeySet) -> Self {
        Self::Test(Test { column, keys, nulls: false })
    }

    /// Matches `IS NULL` if `null` is true, and otherwise `IS NOT NULL`.
    pub fn nullness(column: usize, null: bool) -> Self {
        Self::Test(Test { column, keys: if null { KeySet::default() } else { KeySet::all() }, nulls: null })
    }

    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        let parts = parts.into_iter().flat_map(|part| if let Self::All(inner) = part { inner } else { vec![part] });
        Self::join(parts, |a, b| a && b, Self::All)
    }

    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        let parts = parts.into_iter().flat_map(|part| if let Self::Any(inner) = part { inner } else { vec![part] });
        Self::join(parts, |a, b| a || b, Self::Any)
    }

    /// Merges the tests of each column into one, so that a range is evaluated, and its column decoded, only once.
    fn join(parts: impl Iterator<Item = Self>, rule: fn(bool, bool) -> bool, wrap: fn(Vec<Self>) -> Self) -> Self {
        let (mut tests, mut others) = (Vec::<Test>::new(), Vec::new());
        for part in parts {
            let Self::Test(test) = part else {
                others.push(part);
                continue;
            };
            match tests.iter_mut().find(|known| known.column == test.column) {
                Some(known) => {
                    known.keys = known.keys.combine(&test.keys, rule);
                    known.nulls = rule(known.nulls, test.nulls);
                }
                None => tests.push(test),
            }
        }
        let mut joined: Vec<Self> = tests.into_iter().map(Self::Test).chain(others).collect();
        if joined.len() == 1 { joined.swap_remove(0) } else { wrap(joined) }
    }

    /// Replaces each test with what `replace` returns for it.
    pub fn map_tests(&self, replace: &mut impl FnMut(&Test) -> Self) -> Self {
        match self {
            Self::Test(test) => replace(test),
            Self::All(parts) => Self::all(Vec::from_iter(parts.iter().map(|part| part.map_tests(replace)))),
            Self::Any(parts) => Self::any(Vec::from_iter(parts.iter().map(|part| part.map_tests(replace)))),
        }
    }

    /// Returns whether the predicate holds, given whether each of its tests does.
    pub fn holds(&self, passes: &impl Fn(&Test) -> bool) -> bool {
        match self {
            Self::Test(test) => passes(test),
            Self::All(parts) => parts.iter().all(|part| part.holds(passes)),
            Self::Any(parts) => parts.iter().any(|part| part.holds(passes)),
        }
    }

    /// Returns the parts that must all hold.
    pub fn conjuncts(&self) -> &[Self] {
        if let Self::All(parts) = self { parts } else { std::slice::from_ref(self) }
    }

    /// Returns the nodes that the predicate tests.
    pub fn columns(&self) -> Vec<usize> {
        match self {
            Self::Test(test) => vec![test.column],
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::columns).collect(),
        }
    }

    /// Returns whether none, some or all rows of `group` pass, using only the footer's statistics.
    pub fn overlap(&self, group: &RowGroupMetadata) -> Overlap {
        match self {
            Self::Test(test) => test.chunk_overlap(&group.chunks[test.column]),
            Self::All(parts) => {
                let least =
                    |least: Overlap, part: &Self| Some(least.min(part.overlap(group))).filter(|&o| o != Overlap::None);
                parts.iter().try_fold(Overlap::All, least).unwrap_or(Overlap::None)
            }
            Self::Any(parts) => parts.iter().map(|part| part.overlap(group)).max().unwrap_or(Overlap::None),
        }
    }
}
