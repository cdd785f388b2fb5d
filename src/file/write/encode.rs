//! Encodes one row group.

use super::buffer::Group;

use super::read_back;
use crate::column::write::{self, Steps, TablePlan};
use crate::error::Result;
use crate::file::descriptor;
use crate::file::table::{Loss, Table};

/// An encoded row group, ready to be written.
pub(super) struct StoredGroup {
    /// The encoded descriptor, without the leading first-row number.
    pub description: Vec<u8>,
    pub bytes: Vec<u8>,
    /// The rises and falls of each column whose order is tracked. `None` for a column with nulls.
    pub steps: Vec<Option<Steps>>,
}

/// Encodes the row groups of one file.
pub(super) struct Encoder {
    table: Table,
    plan: TablePlan,
    /// The maximum error that the plan allows for each node. `None` for a lossless node.
    tolerances: Vec<Option<f64>>,
}

impl Encoder {
    pub fn new(table: Table, plan: TablePlan) -> Self {
        let tolerances = plan.leaves.iter().map(|leaf| super::plan::loss(leaf).map(Loss::max_error)).collect();
        Self { table, plan, tolerances }
    }

    pub fn encode(&self, Group { batches, rows, section_rows, .. }: Group) -> Result<StoredGroup> {
        let encoded = write::encode_group(&self.table.tree, &self.plan, &batches, section_rows)?;
        let (description, bytes) = descriptor::encode(&self.table.tree, rows, &encoded)?;
        let watched = encoded.chunks.into_iter().zip(&self.plan.leaves).filter(|(_, leaf)| leaf.watch_order);
        let stored = StoredGroup { description, bytes, steps: watched.map(|(chunk, _)| chunk.steps).collect() };
        read_back::check(&self.table, &self.tolerances, &stored, &batches).map(|()| stored)
    }
}
