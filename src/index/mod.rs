//! The Camel value index, which finds the rows of a column chunk that may hold a value or a range of values.
//!
//! The index follows section 5 of *Camel: Efficient Compression of Floating-Point Time Series*. A value is split into
//! an integer part and a decimal part, and search trees lead from those parts to posting lists of positions. The trees
//! are static. Their roots form the index's *head*, which every lookup needs, and their leaves form its *body*, of
//! which a lookup fetches only a leaf or two.
//!
//! The index is independent of the column's codec. A lookup may return false positives, but never misses a match.
//! `docs/format/index.md` defines the bytes.

mod ascending;
mod bits;
mod granule;
mod key;
mod leaf;
mod merge;
mod plan;
mod sort;
mod split;
#[cfg(test)]
mod tests;
mod tree;

use std::fmt;
use std::ops::{Range, RangeInclusive};

use self::key::{Columns, DecimalUnit};
use self::merge::MergeIndex;
use self::split::SplitIndex;
use crate::codec::body::Body;
use crate::codec::coder::{Head, Parts};
use crate::codec::wire::Cursor;
use crate::codec::{Error, MAX_CHUNK_LEN, Result};

/// The layout of a value index, which finds the rows of a float column that hold a value or a range of values.
///
/// The index splits each value into an integer part and a decimal part, and has search trees for both. The two forms
/// answer the same queries. Pass one to [`WriterOptions::with_index`](crate::file::WriterOptions::with_index).
///
/// ```
/// use floe::file::{IndexForm, WriterOptions};
///
/// let options = WriterOptions::new().with_index("price", IndexForm::Merge);
/// assert_eq!(IndexForm::from_name("split"), Some(IndexForm::Split));
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum IndexForm {
    /// An integer tree with a decimal tree under each integer, so a lookup is one descent. This is the default.
    #[default]
    Merge,
    /// An integer tree and a decimal tree side by side. A lookup intersects their results.
    Split,
}

impl IndexForm {
    /// All the index forms.
    pub const ALL: &[Self] = &[Self::Merge, Self::Split];

    /// Returns the form's name, as used on the command line and in SQL options.
    pub fn name(self) -> &'static str {
        match self {
            Self::Merge => "merge",
            Self::Split => "split",
        }
    }

    /// Returns the form with this [`name`](Self::name), ignoring ASCII case, or `None` if there is none.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|form| form.name().eq_ignore_ascii_case(name))
    }
}

impl fmt::Display for IndexForm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Indexes from 1 to [`MAX_CHUNK_LEN`] values. Equal input gives equal bytes on every CPU.
pub(crate) fn build(values: &[f64], form: IndexForm) -> Result<Parts> {
    check_len(values.len())?;
    let columns = Columns::new(values);
    let mut parts = Parts { head: vec![columns.scale.id()], body: Vec::new() };
    match form {
        IndexForm::Merge => MergeIndex::write(&columns, &mut parts),
        IndexForm::Split => SplitIndex::write(&columns, &mut parts),
    }
    Ok(parts)
}

fn check_len(len: usize) -> Result<()> {
    if len > MAX_CHUNK_LEN { Err(Error::TooLong(len as u64)) } else { Ok(()) }
}

/// Searches the index of one chunk. Ranges of values are given as ranges of their `Word::key`.
///
/// The bytes are untrusted: whatever they are, no method panics or returns a position outside the chunk.
#[derive(Debug)]
pub(crate) struct ValueIndex {
    scale: DecimalUnit,
    trees: Trees,
}

#[derive(Debug)]
enum Trees {
    Merge(MergeIndex),
    Split(SplitIndex),
}

impl ValueIndex {
    /// Reads the roots of what [`build`] wrote for `head.len` values in this `form`.
    pub fn open(head: Head, form: IndexForm) -> Result<Self> {
        check_len(head.len)?;
        let mut roots = tree::Roots { cursor: Cursor::new(head.bytes), len: head.len, body: 0..head.body_len };
        let scale = DecimalUnit::from_id(roots.cursor.byte()?)?;
        let trees = match form {
            IndexForm::Merge => Trees::Merge(MergeIndex::open(&mut roots, scale)?),
            IndexForm::Split => Trees::Split(SplitIndex::open(&mut roots, scale)?),
        };
        roots.finish()?;
        Ok(Self { scale, trees })
    }

    /// Estimates from the head alone how many values have a key in `keys`. Returns 0 only if none has.
    pub fn estimate(&self, keys: RangeInclusive<i64>) -> usize {
        let Some(keys) = self.scale.bounds(keys) else { return 0 };
        let rows = match &self.trees {
            Trees::Merge(index) => index.estimate(keys),
            Trees::Split(index) => index.estimate(keys),
        };
        rows.ceil() as usize
    }

    /// Appends the byte ranges of the body that [`lookup`](Self::lookup) needs. The ranges are unsorted and may
    /// overlap.
    pub fn extents(&self, keys: RangeInclusive<i64>, out: &mut Vec<Range<usize>>) {
        let Some(keys) = self.scale.bounds(keys) else { return };
        match &self.trees {
            Trees::Merge(index) => index.extents(keys, out),
            Trees::Split(index) => index.extents(keys, out),
        }
    }

    /// Returns sorted, disjoint ranges of positions that hold every value whose key is in `keys`. The ranges may
    /// include false positives.
    pub fn lookup(&self, body: Body<'_>, keys: RangeInclusive<i64>) -> Result<Vec<Range<usize>>> {
        let Some(keys) = self.scale.bounds(keys) else { return Ok(Vec::new()) };
        match &self.trees {
            Trees::Merge(index) => index.lookup(body, keys),
            Trees::Split(index) => index.lookup(body, keys),
        }
    }

    /// Estimates the memory that the index holds, in bytes.
    pub fn memory(&self) -> usize {
        size_of::<Self>()
            + match &self.trees {
                Trees::Merge(index) => index.memory(),
                Trees::Split(index) => index.memory(),
            }
    }
}
