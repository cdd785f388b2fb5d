//! Encodes one row group.

use super::buffer::Group;
use crate::column::tree::Tree;
use crate::column::write::{self, Steps, TablePlan};
use crate::error::Result;
use crate::file::descriptor;

/// A row group as it will be stored.
pub(super) struct StoredGroup {
    /// Its descriptor, less its first row.
    pub description: Vec<u8>,
    pub bytes: Vec<u8>,
    /// For each column whose order is watched; `None` if it has nulls.
    pub steps: Vec<Option<Steps>>,
}

pub(super) fn encode_group(tree: &Tree, plan: &TablePlan, group: Group) -> Result<StoredGroup> {
    let Group { batches, rows, section_rows, .. } = group;
    let encoded = write::encode_group(tree, plan, &batches, section_rows)?;
    drop(batches);
    let (description, bytes) = descriptor::encode(tree, rows, &encoded)?;
    let watched = encoded.chunks.into_iter().zip(&plan.leaves).filter(|(_, leaf)| leaf.watch_order);
    Ok(StoredGroup { description, bytes, steps: watched.map(|(chunk, _)| chunk.steps).collect() })
}
