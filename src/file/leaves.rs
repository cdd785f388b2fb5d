//! [`LeafMetadata`], the footer's metadata for one leaf across all row groups.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use arrow::datatypes::FieldRef;

use super::metadata::{ChunkMetadata, FileMetadata};
use super::table::Loss;
use crate::column::layout::Layout;

/// The metadata of a leaf: a part of a column that holds values, such as `x` in a `Struct<x, y>`, or a list's items.
#[derive(Clone, Debug)]
pub struct LeafMetadata<'a> {
    file: &'a FileMetadata,
    /// A single node, or one node for each component of a short fixed-size list.
    nodes: RangeInclusive<usize>,
}

impl<'a> LeafMetadata<'a> {
    pub(super) fn of(file: &'a FileMetadata, column: usize) -> Vec<Self> {
        let tree = file.tree();
        let leaf = |node: usize| match tree[node].parent.map(|parent| &tree[parent]) {
            Some(list) if list.layout == Layout::Components => {
                (node == list.children.start).then(|| node..=list.children.end - 1)
            }
            _ => Some(node..=node),
        };
        tree.leaves(column).filter_map(leaf).map(|nodes| Self { file, nodes }).collect()
    }

    /// Returns the leaf's dotted path, such as `position.x`, by which options and filters name it.
    pub fn path(&self) -> String {
        self.file.tree().path(*self.nodes.start())
    }

    /// Returns the leaf's Arrow field.
    pub fn field(&self) -> &'a FieldRef {
        &self.file.tree()[*self.nodes.start()].field
    }

    /// Returns the loss that was applied to the leaf, or `None` if it is lossless.
    pub fn loss(&self) -> Option<Loss> {
        self.file.table.losses.get(self.nodes.start()).copied()
    }

    /// Returns the leaf's chunks, in file order.
    pub fn chunks(&self) -> impl Iterator<Item = &'a ChunkMetadata> {
        self.file.groups.iter().flat_map(|group| &group.chunks[self.nodes.clone()]).filter(|chunk| !chunk.is_absent())
    }

    /// Returns the paths of the other leaves that this leaf's chunks refer to.
    pub fn sources(&self) -> BTreeSet<String> {
        let nodes: BTreeSet<usize> = self.chunks().flat_map(|chunk| chunk.shape.sources()).collect();
        nodes.into_iter().map(|node| self.file.tree().path(node)).collect()
    }
}
