//! Decides which leaves to regroup, by encoding samples of each in both orders.

use rayon::prelude::*;

use super::Regrouping;
use crate::column::words::Words;
use crate::column::write::{Leaf, sample_rows};
use crate::error::Result;

/// Regrouping slows a full scan, so it must save one part in this many.
const LEAST_SAVING: usize = 20;
/// Lookups by series and sums by series gain from a regrouped leaf, so it may take one part in this many more.
const MOST_LOSS: usize = 50;
/// Lookups by time gain from a sorted leaf as it is, so it is regrouped only to save a bit in this many rows.
const SORTED_ROWS_PER_BIT: usize = 2;

/// The nodes of `leaves` to store in the order of `regrouping`, whose key is `key`, and whether that pays.
pub(in crate::column) fn choose(
    leaves: &[&Leaf],
    key: &[usize],
    regrouping: &Regrouping,
) -> Result<(Vec<usize>, bool)> {
    let places = sample_rows(regrouping.rows.len(), 32, 0);
    let regrouped: Vec<u32> = places.iter().map(|&slot| regrouping.rows[slot as usize]).collect();
    let judge = |leaf: &&Leaf| {
        let is_key = key.contains(&leaf.node);
        let (as_they_are, by_series) = (leaf.pick(&places)?, leaf.pick(&regrouped)?);
        let is_sorted = (1..places.len()).all(|place| as_they_are.key(place - 1) <= as_they_are.key(place));
        let (before, after) = (as_they_are.strata_bits()?, by_series.strata_bits()?);
        let is_better = match is_sorted && as_they_are.key(0) != as_they_are.key(places.len() - 1) {
            true => after + places.len() / SORTED_ROWS_PER_BIT < before,
            false => after <= before + before / MOST_LOSS + places.len() / 32,
        };
        Ok((is_key, before, (is_key || is_better).then_some(after)))
    };
    let judged: Vec<(bool, usize, Option<usize>)> = leaves.par_iter().map(judge).collect::<Result<_>>()?;

    let sum = |of_key: bool, bits: fn(usize, Option<usize>) -> usize| -> usize {
        judged.iter().filter(|(is_key, ..)| *is_key == of_key).map(|&(_, before, after)| bits(before, after)).sum()
    };
    let (before, after) = (sum(false, |before, _| before), sum(false, |before, after| after.unwrap_or(before)));
    let row_numbers = Words::Integers(regrouped.iter().map(|&row| row.into()).collect()).strata_bits()?;
    // A key that cycles costs less than a sample shows, so no saving is counted on it.
    let added = (row_numbers + sum(true, |_, after| after.unwrap_or(0))).saturating_sub(sum(true, |before, _| before));
    let nodes = leaves.iter().zip(&judged).filter(|(_, (.., after))| after.is_some()).map(|(leaf, _)| leaf.node);
    Ok((nodes.collect(), after + added + before / LEAST_SAVING < before))
}
