//! Order-preserving keys for values of any ordered type, and sets of keys. Statistics and filters are expressed in
//! keys.

use std::ops::RangeInclusive;

use arrow::array::Array;
use arrow::datatypes::DataType;
use bytes::Bytes;

use super::layout::Layout;
use super::text::bytes_at;
use super::words::Words;
use crate::codec::value::Word;

/// A comparison operator, with a column on its left and a value on its right.
///
/// ```
/// use arrow::array::{BooleanArray, Float64Array};
/// use floe::array::{Comparison, EncodedArray};
/// use floe::codec::Codec;
///
/// let column = EncodedArray::encode(&Float64Array::from(vec![19.0, 20.0, 21.0]), Codec::Strata)?;
/// assert_eq!(column.compare(Comparison::GtEq, 20.0)?, BooleanArray::from(vec![false, true, true]));
/// # Ok::<(), floe::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Comparison {
    /// Equal to (`=`).
    Eq,
    /// Not equal to (`<>`).
    NotEq,
    /// Less than (`<`).
    Lt,
    /// Less than or equal to (`<=`).
    LtEq,
    /// Greater than (`>`).
    Gt,
    /// Greater than or equal to (`>=`).
    GtEq,
}

/// A value that orders as Arrow sorts it. Keys of one column are all of one variant.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Key {
    /// The [`Word::key`] of a float or integer.
    Number(i64),
    Text(Bytes),
}

impl Key {
    /// The key of one row, unless it is null or its type has no keys.
    pub fn at(array: &dyn Array, row: usize) -> Option<Self> {
        match Layout::of_type(array.data_type()) {
            Layout::Text => bytes_at(array, row).map(|bytes| Self::Text(Bytes::copy_from_slice(bytes))),
            Layout::Float | Layout::Integer if array.is_null(row) => None,
            Layout::Float | Layout::Integer => {
                let words = Words::from_arrays(array.data_type(), &[array.slice(row, 1)]).ok()?;
                Some(Self::Number(words.key(0)))
            }
            _ => None,
        }
    }

    /// An array of one row of `data_type` that has this key.
    pub fn to_array(&self, data_type: &DataType) -> crate::Result<arrow::array::ArrayRef> {
        match self {
            Self::Number(key) if data_type.is_floating() => {
                Words::Floats(vec![f64::from_key(*key)]).into_array(data_type, None)
            }
            Self::Number(key) => Words::Integers(vec![*key]).into_array(data_type, None),
            Self::Text(text) => super::text::Entries::new(
                data_type,
                arrow::array::BinaryArray::from_iter_values([text]),
            )?
            .expand(data_type, vec![0], None, usize::MAX),
        }
    }

    /// Returns the smallest key above this one, or `None` if there is none.
    fn successor(&self) -> Option<Self> {
        match self {
            Self::Number(number) => number.checked_add(1).map(Self::Number),
            Self::Text(text) => Some(Self::Text([text, &[0][..]].concat().into())),
        }
    }

    /// Returns the keys that SQL treats as equal to this one. Only the two float zeros are equal but have different
    /// keys.
    pub fn sql_equals(self, data_type: &DataType) -> RangeInclusive<Self> {
        let zeros = Self::Number((-0.0).key())..=Self::Number(0.0.key());
        if data_type.is_floating() && zeros.contains(&self) { zeros } else { self.clone()..=self }
    }
}

/// How much of a range of keys, a zone or a chunk lies in a set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Overlap {
    None,
    /// Some keys may be in the set.
    Some,
    All,
}

/// A set of keys.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct KeySet {
    /// Whether the keys below the first edge are members.
    starts_inside: bool,
    /// The keys whose membership differs from that of the key before, in order.
    edges: Vec<Key>,
}

impl KeySet {
    pub fn all() -> Self {
        Self::default().complement()
    }

    /// The keys for which `comparison` with a value holds, given the keys that are `equal` to that value.
    pub fn comparing(comparison: Comparison, equal: RangeInclusive<Key>) -> Self {
        let (first, beyond) = (Some(equal.start().clone()), equal.end().successor());
        let (starts_inside, edges) = match comparison {
            Comparison::Eq => (false, [first, beyond]),
            Comparison::NotEq => (true, [first, beyond]),
            Comparison::Lt => (true, [first, None]),
            Comparison::GtEq => (false, [first, None]),
            Comparison::LtEq => (true, [beyond, None]),
            Comparison::Gt => (false, [beyond, None]),
        };
        Self { starts_inside, edges: edges.into_iter().flatten().collect() }
    }

    /// The keys from the first of `edges`, which ascend, up to the second, from the third up to the fourth, and so on.
    pub fn between(edges: Vec<Key>) -> Self {
        Self { starts_inside: false, edges }
    }

    /// Exactly these keys.
    pub fn of(mut keys: Vec<Key>) -> Self {
        keys.sort_unstable();
        keys.dedup();
        let mut edges = Vec::with_capacity(2 * keys.len());
        for key in keys {
            let beyond = key.successor();
            if edges.pop_if(|edge| *edge == key).is_none() {
                edges.push(key);
            }
            edges.extend(beyond);
        }
        Self { starts_inside: false, edges }
    }

    /// The numbers that are in the set once they are multiplied by `factor`, which is positive.
    pub fn divided(self, factor: i64) -> Self {
        let mut edges = Vec::with_capacity(self.edges.len());
        for edge in self.edges {
            let Key::Number(edge) = edge else { continue };
            let edge = Key::Number(edge.div_euclid(factor) + i64::from(edge.rem_euclid(factor) > 0));
            // Two edges with no multiple between them cancel.
            if edges.pop_if(|last| *last == edge).is_none() {
                edges.push(edge);
            }
        }
        Self { edges, ..self }
    }

    pub fn complement(self) -> Self {
        Self { starts_inside: !self.starts_inside, ..self }
    }

    /// The keys for which `rule` holds of their membership here and in `other`.
    pub fn combine(&self, other: &Self, rule: fn(bool, bool) -> bool) -> Self {
        let starts_inside = rule(self.starts_inside, other.starts_inside);
        let mut edges = [&self.edges[..], &other.edges].concat();
        edges.sort();
        let mut inside = starts_inside;
        edges.retain(|edge| {
            let now = rule(self.contains(edge), other.contains(edge));
            std::mem::replace(&mut inside, now) != now
        });
        Self { starts_inside, edges }
    }

    fn edges_up_to(&self, key: &Key) -> usize {
        self.edges.partition_point(|edge| edge <= key)
    }

    /// Returns whether the set has exactly one key.
    pub fn is_single_key(&self) -> bool {
        matches!(&self.edges[..], [key, beyond] if !self.starts_inside && key.successor().as_ref() == Some(beyond))
    }

    /// Returns whether a set of floats has some NaNs of one sign and not others.
    pub fn splits_nans(&self) -> bool {
        let numbers = Key::Number(f64::NEG_INFINITY.key())..=Key::Number(f64::INFINITY.key() + 1);
        !self.edges.iter().all(|edge| numbers.contains(edge))
    }

    pub fn contains(&self, key: &Key) -> bool {
        self.starts_inside ^ (self.edges_up_to(key) % 2 == 1)
    }

    /// How much of `bounds` is in the set. Without bounds, any key may occur.
    pub fn overlap(&self, bounds: Option<&RangeInclusive<Key>>) -> Overlap {
        let (before, crossed) = match bounds {
            Some(bounds) => (self.edges_up_to(bounds.start()), self.edges_up_to(bounds.end())),
            None => (0, self.edges.len()),
        };
        match self.starts_inside ^ (before % 2 == 1) {
            _ if before != crossed => Overlap::Some,
            true => Overlap::All,
            false => Overlap::None,
        }
    }

    /// The set as ranges of a chunk's own integer keys. `first_not_below` maps an edge to one of those.
    pub fn resolve(&self, first_not_below: impl Fn(&Key) -> crate::Result<i64>) -> crate::Result<KeyRanges> {
        let start = self.starts_inside.then_some(Ok(i64::MIN));
        let edges =
            start.into_iter().chain(self.edges.iter().map(first_not_below)).collect::<crate::Result<Vec<_>>>()?;
        let range = |pair: &[i64]| match *pair {
            [start, end] => (start < end).then(|| start..=end - 1),
            _ => Some(pair[0]..=i64::MAX),
        };
        Ok(KeyRanges(edges.chunks(2).filter_map(range).collect()))
    }

    /// Like [`resolve`](Self::resolve), for numbers, which are their own keys.
    pub fn of_numbers(&self) -> crate::Result<KeyRanges> {
        self.resolve(|edge| Ok(if let Key::Number(number) = edge { *number } else { 0 }))
    }
}

/// Disjoint ranges of [`Word::key`]s, in order.
#[derive(Clone, Debug)]
pub(crate) struct KeyRanges(pub Vec<RangeInclusive<i64>>);

impl KeyRanges {
    /// Returns the ranges of all keys that are not in these ranges.
    pub fn complement(&self) -> Self {
        let starts = [Some(i64::MIN)].into_iter().chain(self.0.iter().map(|range| range.end().checked_add(1)));
        let ends = self.0.iter().map(|range| range.start().checked_sub(1)).chain([Some(i64::MAX)]);
        Self(starts.zip(ends).filter_map(|(start, end)| Some(start?..=end?)).filter(|gap| !gap.is_empty()).collect())
    }

    /// How much of `min..=max` the ranges hold.
    #[inline]
    pub fn overlap(&self, min: i64, max: i64) -> Overlap {
        match self.0.get(self.0.partition_point(|range| *range.end() < min)) {
            Some(range) if *range.start() <= min && max <= *range.end() => Overlap::All,
            Some(range) if *range.start() <= max => Overlap::Some,
            _ => Overlap::None,
        }
    }
}
