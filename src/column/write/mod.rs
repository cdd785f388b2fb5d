//! Encodes the columns of one row group.

mod arrange;
mod chunk;
mod leaf;
mod plain;
mod steps;

use arrow::array::RecordBatch;
use rayon::prelude::*;

use arrange::Arrangement;
pub(crate) use chunk::EncodedChunk;
pub(super) use leaf::{Leaf, sample_rows, valid_rows};
pub(super) use plain::Plain;
pub(crate) use plain::encode_floats_alone;
pub(crate) use steps::Steps;

use super::layout::Layout;
use super::nested::{Piece, split};
use super::reference::Reference;
use super::series::SeriesKey;
use super::shape::{Origin, Shape};
use super::stream::Encoding;
use super::tree::{Tree, Version};
use crate::codec::{Codec, Goal};
use crate::error::{At, Error, Result};
use crate::index::IndexForm;

/// The rows of a row group by default, and of a section of a longer one.
pub(crate) const SECTION_ROWS: usize = 1 << 17;

/// The writer's options, resolved for one leaf.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LeafPlan {
    pub encoding: Encoding,
    /// The number of decimal places to round to before encoding.
    pub decimals: Option<u8>,
    pub index: Option<IndexForm>,
    /// Whether no option names a codec, a loss or an index for this leaf. Only such leaves take part in references.
    pub is_free: bool,
    pub watch_order: bool,
}

/// How to encode every row group of a file.
#[derive(Debug)]
pub(crate) struct TablePlan {
    /// The plan for each node.
    pub leaves: Vec<LeafPlan>,
    pub goal: Goal,
    pub series: SeriesKey<usize>,
    pub references: bool,
}

pub(crate) struct EncodedGroup {
    /// A chunk for each node, and one for the row numbers if the row group is regrouped.
    pub chunks: Vec<EncodedChunk>,
    pub series: Option<Series>,
}

/// The series of a regrouped row group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Series {
    pub count: usize,
    /// The nodes that name the series.
    pub key: Vec<usize>,
}

/// Encodes `batches`. A column that is not regrouped has sections of at most `section_rows`.
pub(crate) fn encode_group(
    tree: &Tree,
    plan: &TablePlan,
    batches: &[RecordBatch],
    section_rows: usize,
) -> Result<EncodedGroup> {
    let mut pieces: Vec<Piece> = (0..tree.len()).map(|_| Piece::Absent).collect();
    for column in 0..tree.columns() {
        let arrays = batches.iter().map(|batch| batch.column(column).clone()).collect();
        split(tree, column, arrays, &mut pieces).at(tree.name(column))?;
    }
    let arrangement = Arrangement::new(tree, plan, &pieces, section_rows)?;

    let encode = |(node, piece): (usize, &Piece)| {
        let chunk = match piece {
            Piece::Absent => Ok(EncodedChunk::empty(Shape::new(Version::Two, Layout::Absent, Codec::Strata, 0, 0))),
            Piece::Whole(_) if tree.leaves(node).any(|leaf| plan.leaves[leaf].decimals.is_some()) => {
                Err(Error::InvalidArgument("a row has too many items to round".into()))
            }
            Piece::Whole(arrays) => EncodedChunk::whole(&tree[node].field, arrays),
            Piece::Parent { layout, valid, offsets } => EncodedChunk::parent(*layout, valid, offsets),
            Piece::Leaf(leaf) => arrangement.encode(leaf, &plan.leaves[node]),
        };
        chunk.at(tree.name(node))
    };
    let mut chunks = pieces.par_iter().enumerate().map(encode).collect::<Result<Vec<_>>>()?;
    for (&node, reference) in &arrangement.references {
        if let &Reference::Copy(source) = reference {
            let shape = Shape { origin: Origin::Copy(source as u32), ..chunks[source].shape };
            let steps = chunks[node].steps.take();
            chunks[node] = EncodedChunk { bounds: chunks[source].bounds.clone(), steps, ..EncodedChunk::empty(shape) };
        }
    }
    let has_forbidden_nulls = |&column: &usize| {
        chunks[column].shape.layout.has_keys() && chunks[column].shape.nulls > 0 && !tree[column].field.is_nullable()
    };
    if let Some(column) = (0..tree.columns()).find(has_forbidden_nulls) {
        return Err(Error::InvalidArgument("a dictionary has nulls, and the schema allows none".into()))
            .at(tree.name(column));
    }
    // A nested column is said to have the codec of its first leaf.
    for node in (0..tree.len()).rev().filter(|&node| matches!(pieces[node], Piece::Parent { .. })) {
        chunks[node].shape.codec = chunks[tree[node].children.start].shape.codec;
    }
    let (row_numbers, series) = arrangement.row_numbers(plan.goal)?.unzip();
    chunks.extend(row_numbers);
    Ok(EncodedGroup { chunks, series })
}
