//! A chunk's *shape*, the metadata that is needed before any of its bytes are read, and validation of the shapes of a
//! row group.

use arrow::datatypes::DataType;

use super::layout::Layout;
use super::packed::MAX_UNPACKED;
use super::size::{NESTED_WIDTH, least_size};
use super::tree::{Tree, Version};
use crate::codec::Codec;
use crate::codec::error::ensure;
use crate::error::{At, Error, Result, within};

/// Reading a leaf fetches at most this many others.
pub(super) const MOST_SOURCES: usize = 2;

/// The order that a chunk's rows are stored in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    /// The table's row order.
    Rows,
    /// Series by series. A place in this order is a *slot*.
    Slots,
}

/// Where a chunk's values come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Own,
    /// The chunk stores nothing, and is a copy of this node.
    Copy(u32),
    /// The chunk stores the residuals of a formula over these nodes. A formula with one source names it twice.
    Formula([u32; 2]),
}

/// A feature of a chunk that only a later release understands. Only the reads that need this chunk fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unknown {
    Codec(u8),
    Layout(u8),
    Field(u64),
}

impl From<Unknown> for Error {
    fn from(unknown: Unknown) -> Self {
        match unknown {
            Unknown::Codec(number) => crate::codec::Error::UnknownCodec(number).into(),
            Unknown::Layout(number) => Self::UnknownFeature { what: "layout", number: number.into() },
            Unknown::Field(number) => Self::UnknownFeature { what: "field", number },
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    pub version: Version,
    pub layout: Layout,
    /// The codec of most of the chunk's values.
    pub codec: Codec,
    pub rows: usize,
    pub nulls: usize,
    pub order: Order,
    pub origin: Origin,
    /// The maximum uncompressed size of the chunk's text or whole array, in bytes.
    pub unpacked: usize,
    /// An unknown feature, if any. Such a chunk counts as a whole array that cannot be read.
    pub unknown: Option<Unknown>,
}

impl Shape {
    /// A chunk that stands alone, in the table's order.
    pub fn new(version: Version, layout: Layout, codec: Codec, rows: usize, nulls: usize) -> Self {
        let unpacked = if version == Version::One { MAX_UNPACKED } else { 0 };
        Self { version, layout, codec, rows, nulls, order: Order::Rows, origin: Origin::Own, unpacked, unknown: None }
    }

    /// The number of rows that are not null.
    pub fn values(self) -> usize {
        self.rows - self.nulls
    }

    /// Returns the nodes that this chunk refers to.
    pub fn sources(self) -> impl Iterator<Item = usize> {
        let (first, second) = match self.origin {
            Origin::Own => (None, None),
            Origin::Copy(node) => (Some(node), None),
            Origin::Formula([first, second]) => (Some(first), Some(second).filter(|&second| second != first)),
        };
        first.into_iter().chain(second).map(|node| node as usize)
    }
}

/// Returns the nodes that reading `node` needs, directly or transitively. The search stops once it exceeds
/// [`MOST_SOURCES`], or finds a cycle back to `node`.
pub(crate) fn all_sources<I: Iterator<Item = usize>>(node: usize, sources: impl Fn(usize) -> I) -> Vec<usize> {
    let (mut found, mut next) = (Vec::from_iter(sources(node)), 0);
    while next < found.len() && found.len() <= MOST_SOURCES && !found.contains(&node) {
        for source in sources(found[next]) {
            if !found.contains(&source) {
                found.push(source);
            }
        }
        next += 1;
    }
    found
}

/// Fails if a row group's chunks, which are `bytes` when unpacked, are more than a reader has to hold.
pub(crate) fn check_unpacked(bytes: u64) -> Result<usize> {
    within("the unpacked size of a row group, in bytes,", bytes, MAX_UNPACKED)
}

/// Checks that `shapes`, one for each node, make a row group of `rows` rows.
pub(crate) fn check_group(tree: &Tree, shapes: &[Shape], rows: usize) -> Result<()> {
    let mut bytes = 0;
    for (node, shape) in shapes.iter().enumerate().filter(|(_, shape)| shape.unknown.is_none()) {
        let declared = if shape.version == Version::One { 0 } else { shape.unpacked };
        let fixed = match tree[node].parent {
            _ if node == tree.len() => 0,
            Some(_) => shape.rows * NESTED_WIDTH,
            None => least_size(tree[node].field.data_type(), shape.rows),
        };
        bytes += fixed.max(declared) as u64;
        check_place(tree, shapes, node, rows).and_then(|()| check_sources(tree, shapes, node)).at(tree.name(node))?;
    }
    for node in 0..shapes.len() {
        let sources = all_sources(node, |node| shapes[node].sources());
        ensure(!sources.contains(&node), "a reference is cyclic").at(tree.name(node))?;
        ensure(sources.len() <= MOST_SOURCES, "a reference leads to more than two columns").at(tree.name(node))?;
    }
    check_unpacked(bytes).map(drop)
}

/// Checks a chunk against its type and its parent.
fn check_place(tree: &Tree, shapes: &[Shape], node: usize, group_rows: usize) -> Result<()> {
    let (shape, own) = (shapes[node], &tree[node]);
    // The expected row count: `None` if the chunk must be absent, and `Some(None)` if it may have any number of rows.
    let rows = own.parent.map_or(Some(Some(group_rows)), |parent| match (shapes[parent].layout, &tree[parent]) {
        (Layout::Struct | Layout::Components, _) => Some(Some(shapes[parent].rows)),
        (Layout::List, _) => Some(None),
        (Layout::FixedList, list) if let DataType::FixedSizeList(_, size) = list.field.data_type() => {
            (node == list.children.start).then_some(Some(shapes[parent].rows.saturating_mul(*size as usize)))
        }
        _ => None,
    });
    let fits = match (shape.layout, own.layout) {
        (Layout::Absent, _) => rows.is_none(),
        _ if rows.is_none() => false,
        (Layout::FixedList, Layout::Components) | (Layout::Whole, Layout::List | Layout::FixedList) => true,
        (stored, of_type) => stored == of_type,
    };
    ensure(fits, "a chunk's layout does not fit its type")?;
    ensure(rows.unwrap_or(Some(0)).is_none_or(|rows| rows == shape.rows), "a chunk has the wrong number of rows")?;
    let may_have_nulls = own.field.is_nullable() || own.parent.is_some() || shape.layout == Layout::Whole;
    ensure(shape.nulls == 0 || may_have_nulls, "a column that is not nullable has nulls")?;
    let is_aligned =
        || tree.ancestors(node).all(|node| matches!(shapes[node].layout, Layout::Struct | Layout::Components));
    let may_regroup = shapes.len() > tree.len() && shape.layout.has_keys() && is_aligned();
    ensure(shape.order == Order::Rows || may_regroup, "a chunk is regrouped that cannot be")?;
    Ok(ensure(node < tree.len() || shape.order == Order::Slots, "the row numbers are not regrouped")?)
}

fn check_sources(tree: &Tree, shapes: &[Shape], node: usize) -> Result<()> {
    let shape = shapes[node];
    for source in shape.sources() {
        ensure(source < tree.len() && node < tree.len(), "a reference is out of range")?;
        let other = shapes[source];
        let fits = match shape.origin {
            Origin::Copy(_) => {
                let same_type = tree[node].field.data_type() == tree[source].field.data_type();
                same_type && shape.layout.has_keys() && (shape.layout, shape.nulls) == (other.layout, other.nulls)
            }
            _ => shape.layout.is_numeric() && other.layout.is_numeric(),
        };
        let fits = fits && (shape.rows, shape.order) == (other.rows, other.order);
        ensure(fits || other.unknown.is_some(), "a reference is to a chunk of another kind")?;
    }
    Ok(())
}
