//! What the footer says of one leaf, over all row groups.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use arrow::datatypes::FieldRef;

use super::metadata::{ChunkMetadata, FileMetadata};
use super::table::Loss;
use crate::column::layout::Layout;

/// A part of a column that holds values, such as `x` in a `Struct<x, y>`, or the items of a list.
#[derive(Clone, Debug)]
pub struct LeafMetadata<'a> {
    file: &'a FileMetadata,
    /// One, or one for each component of a short fixed-size list.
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

    /// The names from its column down to it, with points between them. Options and filters name it so.
    pub fn path(&self) -> String {
        self.file.tree().path(*self.nodes.start())
    }

    /// Its field.
    pub fn field(&self) -> &'a FieldRef {
        &self.file.tree()[*self.nodes.start()].field
    }

    /// How it differs from what was written. `None` means that it has every bit.
    pub fn loss(&self) -> Option<Loss> {
        self.file.table.losses.get(self.nodes.start()).copied()
    }

    /// Its chunks, in the order of the file.
    pub fn chunks(&self) -> impl Iterator<Item = &'a ChunkMetadata> {
        self.file.groups.iter().flat_map(|group| &group.chunks[self.nodes.clone()]).filter(|chunk| !chunk.is_absent())
    }

    /// The paths of the leaves that any of its chunks refers to.
    pub fn sources(&self) -> BTreeSet<String> {
        let nodes: BTreeSet<usize> = self.chunks().flat_map(|chunk| chunk.shape.sources()).collect();
        nodes.into_iter().map(|node| self.file.tree().path(node)).collect()
    }
}
