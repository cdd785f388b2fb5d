//! Detects the key: the columns that name interleaved series.
//!
//! A key is good if a row's values are nearer to those of the last row with the same key than to those of the row just
//! before. That is measured at a few hundred *probes*, for a few candidates and a sample of the columns, so the time
//! does not grow with the number of columns.

use std::cell::OnceCell;
use std::collections::HashMap;

use arrow::array::{ArrayRef, AsArray, RecordBatch};

use super::SeriesKey;
use crate::column::layout::Layout;
use crate::column::tree::Tree;
use crate::column::words::Words;
use crate::column::write::Leaf;
use crate::error::Result;

const FEWEST_ROWS: usize = 1024;
/// Earlier rows of a series are looked for within the first of these row counts and, failing that, the second.
const REACHES: [usize; 2] = [1 << 13, 1 << 17];
const PROBES: usize = 256;
/// How many rows are sampled to tell whether a column could be a key, and how many columns of each kind are sampled.
const GLANCE: usize = 2048;
const MOST_GLANCES: usize = 12;
const MOST_CANDIDATES: usize = 6;
const MOST_KEY_COLUMNS: usize = 3;
const MOST_SAMPLED_COLUMNS: usize = 12;
/// A saving of fewer bits a row than this may be chance.
const NOISE: f64 = 0.4;

/// A key, and what regrouping by it seems to do.
pub(in crate::column) struct JudgedKey {
    pub nodes: Vec<usize>,
    /// The bits a row that regrouping saves, and the bits that a row takes without it.
    saving: f64,
    cost: f64,
    /// The usual number of rows from one of a series to its next.
    gap: usize,
}

/// Estimates how many series are interleaved in `batches`, if their key is named or regrouping them clearly pays.
pub(crate) fn interleaving(tree: &Tree, batches: &[RecordBatch], key: &SeriesKey<usize>) -> Result<Option<usize>> {
    fn gather(tree: &Tree, node: usize, arrays: Vec<ArrayRef>, leaves: &mut Vec<Leaf>) {
        match tree[node].layout {
            Layout::Struct => tree[node].children.clone().enumerate().for_each(|(field, child)| {
                gather(
                    tree,
                    child,
                    arrays.iter().map(|array| array.as_struct().column(field).clone()).collect(),
                    leaves,
                );
            }),
            layout if layout.has_keys() => leaves.push(Leaf::new(node, tree[node].field.data_type(), arrays)),
            _ => {}
        }
    }
    let mut leaves = Vec::new();
    for column in 0..tree.columns() {
        gather(tree, column, batches.iter().map(|batch| batch.column(column).clone()).collect(), &mut leaves);
    }
    let SeriesKey::Named(nodes) = key else {
        let found = find(&leaves.iter().collect::<Vec<_>>())?;
        return Ok(found.filter(|found| found.saving > (found.cost / 12.0).max(1.0)).map(|found| found.gap));
    };
    let key: Vec<Candidate<'_>> = leaves.iter().filter(|leaf| nodes.contains(&leaf.node)).map(Candidate::new).collect();
    let Some(rows) = key.first().map(|column| column.leaf.rows()).filter(|&rows| rows >= FEWEST_ROWS) else {
        return Ok(None);
    };
    // If no key recurs within the rows so far, assume as many series as rows.
    let found = Trial { rows, sampled: Vec::new(), weight: 0.0 }.judge(&key.iter().collect::<Vec<_>>())?;
    Ok(Some(found.map_or(rows, |found| found.gap)).filter(|&gap| gap > 1))
}

/// The best key among `leaves`, which have the same rows.
pub(in crate::column) fn find(leaves: &[&Leaf]) -> Result<Option<JudgedKey>> {
    let numeric: Vec<&Leaf> = leaves.iter().copied().filter(|leaf| leaf.layout().is_numeric()).collect();
    let Some(rows) = numeric.first().map(|leaf| leaf.rows()).filter(|&rows| rows >= FEWEST_ROWS) else {
        return Ok(None);
    };
    let candidates = candidates(leaves, rows)?;
    if candidates.is_empty() {
        return Ok(None);
    }
    let step = numeric.len().div_ceil(MOST_SAMPLED_COLUMNS);
    let trial = Trial { rows, sampled: numeric.into_iter().step_by(step).collect(), weight: step as f64 };

    // Each round tries one more column beside the two best keys of the last.
    let (mut best, mut bases) = (None::<JudgedKey>, vec![Vec::new()]);
    for _ in 0..MOST_KEY_COLUMNS {
        let extend = |base: &Vec<usize>, next| Some([&base[..], &[next]].concat()).filter(|_| !base.contains(&next));
        let mut keys: Vec<Vec<usize>> =
            bases.iter().flat_map(|base| (0..candidates.len()).filter_map(move |next| extend(base, next))).collect();
        keys.iter_mut().for_each(|key| key.sort_unstable());
        keys.sort();
        keys.dedup();
        let mut judged = Vec::new();
        for key in keys {
            let columns: Vec<&Candidate<'_>> = key.iter().map(|&place| &candidates[place]).collect();
            judged.extend(trial.judge(&columns)?.map(|found| (key, found)));
        }
        judged.sort_by(|a, b| b.1.saving.total_cmp(&a.1.saving));
        judged.truncate(2);
        let is_first = bases[0].is_empty();
        bases = judged.iter().map(|(key, _)| key.clone()).collect();
        match judged.into_iter().next() {
            Some((_, found)) if found.saving > best.as_ref().map_or(0.0, |best| best.saving) + NOISE => {
                best = Some(found)
            }
            Some(_) if is_first => {}
            _ => break,
        }
    }
    Ok(best)
}

struct Candidate<'a> {
    leaf: &'a Leaf,
    /// The fingerprints of the last rows, for each of the [`REACHES`].
    fingerprints: [OnceCell<Vec<u64>>; 2],
}

impl<'a> Candidate<'a> {
    fn new(leaf: &'a Leaf) -> Self {
        Self { leaf, fingerprints: Default::default() }
    }
}

/// The leaves that might be a key, likeliest first. A time is never one: its equal values are different series.
fn candidates<'a>(leaves: &[&'a Leaf], rows: usize) -> Result<Vec<Candidate<'a>>> {
    let mut candidates = Vec::new();
    for layout in [Layout::Text, Layout::Integer, Layout::Float] {
        let of_kind = leaves.iter().filter(|leaf| leaf.layout() == layout && !leaf.data_type.is_temporal());
        for &leaf in of_kind.take(MOST_GLANCES) {
            if candidates.len() == MOST_CANDIDATES {
                break;
            }
            let mut glance = leaf.fingerprints(rows.saturating_sub(GLANCE)..rows)?;
            let (len, is_sorted) = (glance.len(), glance.is_sorted());
            glance.dedup();
            let runs = glance.len();
            glance.sort_unstable();
            glance.dedup();
            let is_likely = match layout {
                // Coordinates on a grid cycle exactly, whereas measurements repeat an earlier value only by chance.
                Layout::Float => runs > 1 && comes_round(&leaf.fingerprints(rows - len..rows)?, glance.len()),
                // A count that only rises is a time, unless it starts again.
                Layout::Integer if is_sorted => runs > 1 && leaf.fingerprints(0..1)?[0] != glance[0] && runs * 2 > len,
                _ => runs > 1,
            };
            candidates.extend(is_likely.then(|| Candidate::new(leaf)));
        }
    }
    Ok(candidates)
}

/// Whether each of a few `distinct` values is nearly always followed by the same other one.
fn comes_round(fingerprints: &[u64], distinct: usize) -> bool {
    let mut steps: Vec<&[u64]> = fingerprints.windows(2).filter(|pair| pair[0] != pair[1]).collect();
    let changes = steps.len();
    steps.sort_unstable();
    steps.dedup();
    2 * distinct <= changes && steps.len() <= distinct + distinct / 2
}

struct Trial<'a> {
    rows: usize,
    sampled: Vec<&'a Leaf>,
    /// The number of columns that each of `sampled` stands for.
    weight: f64,
}

impl Trial<'_> {
    /// Estimates the effect of regrouping by `key`. Returns `None` if too few rows have an earlier one with the same
    /// key.
    fn judge(&self, key: &[&Candidate<'_>]) -> Result<Option<JudgedKey>> {
        let mut pairs = self.predecessors(key, 0)?;
        if pairs.len() < PROBES / 2 && self.rows > REACHES[0] {
            pairs = self.predecessors(key, 1)?;
        }
        if pairs.len() < PROBES / 4 {
            return Ok(None);
        }
        let rows: Vec<u32> = pairs.iter().flat_map(|&(row, earlier)| [row, row - 1, earlier]).collect();
        let (mut saving, mut cost, mut key_cost) = (0.0, 0.0, 0.0);
        for sampled in &self.sampled {
            let [from_neighbour, from_series] = distances(&sampled.pick(&rows)?);
            if key.iter().any(|column| column.leaf.node == sampled.node) {
                key_cost += from_neighbour;
            } else if from_neighbour > from_series + NOISE {
                saving += self.weight * (from_neighbour - from_series);
            }
            cost += self.weight * from_neighbour;
        }

        // Row numbers cost as much as their gaps vary. A key of text costs at least as much without them.
        let mut gaps: Vec<u32> = pairs.iter().map(|(row, earlier)| row - earlier).collect();
        gaps.sort_unstable();
        let gap = gaps[gaps.len() / 2];
        let row_cost = gaps.iter().map(|own| f64::from(own.abs_diff(gap) + 1).log2()).sum::<f64>() / gaps.len() as f64;
        if key.iter().all(|column| column.leaf.layout().is_numeric()) {
            saving -= (row_cost - key_cost).max(0.0);
        }
        let nodes = key.iter().map(|column| column.leaf.node).collect();
        Ok(Some(JudgedKey { nodes, saving: saving * pairs.len() as f64 / PROBES as f64, cost, gap: gap as usize }))
    }

    /// The probes that have an earlier row with the same `key` within a reach, each with that row.
    fn predecessors(&self, key: &[&Candidate<'_>], reach: usize) -> Result<Vec<(u32, u32)>> {
        let rows = self.rows.saturating_sub(REACHES[reach])..self.rows;
        let mut marks = vec![0u64; rows.len()];
        for Candidate { leaf, fingerprints } in key {
            if fingerprints[reach].get().is_none() {
                drop(fingerprints[reach].set(leaf.fingerprints(rows.clone())?));
            }
            for (mark, own) in marks.iter_mut().zip(fingerprints[reach].get().into_iter().flatten()) {
                *mark = (mark.rotate_left(29) ^ own ^ own >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            }
        }
        // The probes are in the last rows, which have the most before them, and at no fixed stride.
        let stride = (rows.len() / 4).min(1 << 14) / PROBES;
        let probes = (0..PROBES).rev().map(|probe| rows.len() - 1 - probe * stride - probe * 7 % stride);
        let mut last_seen: HashMap<u64, Option<u32>, foldhash::fast::RandomState> =
            probes.clone().map(|probe| (marks[probe], None)).collect();
        // Most rows match no probe, and a bitmap tells that sooner than the map.
        let (bit, mut bitmap) = (|mark: u64| (mark >> 48) as usize, [0u64; 1 << 10]);
        last_seen.keys().for_each(|&mark| bitmap[bit(mark) / 64] |= 1 << (bit(mark) % 64));
        let (mut probes, mut pairs) = (probes.peekable(), Vec::new());
        for (place, mark) in
            marks.iter().enumerate().filter(|&(_, &mark)| bitmap[bit(mark) / 64] >> (bit(mark) % 64) & 1 == 1)
        {
            let row = (rows.start + place) as u32;
            let earlier = last_seen.get_mut(mark).and_then(|seen| seen.replace(row));
            pairs.extend(probes.next_if_eq(&place).and(earlier).map(|earlier| (row, earlier)));
        }
        Ok(pairs)
    }
}

/// About the bits that the first of each three `words` takes, given the second, and given the third.
fn distances(words: &Words) -> [f64; 2] {
    let distance = |a: usize, b: usize| match words {
        Words::Floats(words) => {
            Some((words[a] - words[b]).abs()).filter(|distance| distance.is_finite()).unwrap_or(0.0)
        }
        Words::Integers(words) => words[a].abs_diff(words[b]) as f64,
    };
    let probes = (0..words.len()).step_by(3);
    let each = |other: usize| probes.clone().map(move |probe| distance(probe, probe + other));
    // The least distance stands for the column's resolution.
    let unit = each(1).chain(each(2)).filter(|&distance| distance > 0.0).fold(f64::MAX, f64::min);
    [1, 2].map(|other| {
        each(other).map(|distance| (1.0 + distance / unit).log2().min(64.0)).sum::<f64>() / probes.len() as f64
    })
}
