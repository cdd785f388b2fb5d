//! A stable k-way merge of spilled runs: rows with equal keys come from the earlier run first.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::row::Rows;

use super::run::gather;
use super::spill::{Spill, SpilledRun};
use super::{Plan, sizes};
use crate::error::Result;

/// A position in a run: the chunk that is in memory, and the next row to return from it.
struct Cursor {
    run: SpilledRun,
    chunk: RecordBatch,
    keys: Rows,
    sizes: Vec<usize>,
    row: usize,
}

impl Cursor {
    fn at_next_chunk(plan: &Plan, mut run: SpilledRun) -> Result<Option<Self>> {
        let Some(chunk) = run.next_chunk()? else { return Ok(None) };
        Ok(Some(Self { run, keys: plan.keys(&chunk)?, sizes: sizes::of_rows(&chunk), chunk, row: 0 }))
    }
}

pub(super) struct Merge {
    plan: Arc<Plan>,
    cursors: Vec<Cursor>,
}

impl Merge {
    /// Starts a merge of `runs`. First merges neighbouring runs into longer ones, until one chunk of each, with its
    /// keys, fits the budget.
    pub fn of_any_number(plan: &Arc<Plan>, mut runs: Vec<SpilledRun>) -> Result<Self> {
        let at_once = |runs: &[SpilledRun]| {
            sizes::rows_within(runs.iter().map(SpilledRun::largest_chunk), plan.budget / 2).max(2)
        };
        while at_once(&runs) < runs.len() {
            let (mut spill, mut longer) = (Spill::default(), Vec::new());
            while !runs.is_empty() {
                let group = runs.drain(..at_once(&runs).min(runs.len())).collect();
                longer.push(spill.write(Self::new(plan, group)?)?);
            }
            runs = longer;
        }
        Self::new(plan, runs)
    }

    fn new(plan: &Arc<Plan>, runs: Vec<SpilledRun>) -> Result<Self> {
        let cursors = runs.into_iter().filter_map(|run| Cursor::at_next_chunk(plan, run).transpose());
        Ok(Self { plan: plan.clone(), cursors: cursors.collect::<Result<_>>()? })
    }

    /// Returns the next rows in order, stopping at the size of a chunk or at the end of a cursor's chunk.
    fn next_chunk(&mut self) -> Result<RecordBatch> {
        let (cursors, plan) = (&self.cursors, &self.plan);
        let head = |number: usize, row: usize| Reverse((cursors[number].keys.row(row), number, row));
        let mut heads =
            BinaryHeap::from_iter(cursors.iter().enumerate().map(|(number, cursor)| head(number, cursor.row)));
        let (mut places, mut bytes) = (Vec::with_capacity(plan.chunk_rows), 0);
        while places.len() < plan.chunk_rows
            && bytes < plan.chunk_bytes
            && let Some(mut least) = heads.peek_mut()
        {
            let Reverse((_, number, row)) = *least;
            places.push((number, row));
            bytes += cursors[number].sizes[row];
            if row + 1 == cursors[number].sizes.len() {
                break;
            }
            *least = head(number, row + 1);
        }
        let chunk = gather(plan, &Vec::from_iter(cursors.iter().map(|cursor| &cursor.chunk)), &places)?;
        places.iter().for_each(|&(number, row)| self.cursors[number].row = row + 1);
        if let Some(number) = self.cursors.iter().position(|cursor| cursor.row == cursor.sizes.len()) {
            let next = Cursor::at_next_chunk(&self.plan, self.cursors.remove(number).run)?;
            self.cursors.splice(number..number, next);
        }
        Ok(chunk)
    }
}

impl Iterator for Merge {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        (!self.cursors.is_empty()).then(|| self.next_chunk().inspect_err(|_| self.cursors.clear()))
    }
}
