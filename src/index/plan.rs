//! Decides where a tree's leaves end, and how many low bits of its keys each leaf can drop.

use super::granule::{Granule, lookups_per_false_block};

/// A distinct key of a tree.
pub(super) struct KeyRows<'a> {
    /// The integer and decimal parts, packed into one number.
    pub key: u128,
    /// The positions that have this key, ascending.
    pub rows: &'a [u32],
    /// The number of granules that `rows` lie in.
    pub postings: usize,
}

/// A leaf takes at least this many postings, so that its line in the root is a small share of its cost.
const MIN_LEAF_POSTINGS: usize = 512;
/// Leaves grow rather than let a root have many more lines than this.
const ROOT_LINES: usize = 128;
/// A key that has one row in this many gets a leaf to itself, and with it an exact count in the root.
const FREQUENT: usize = 32;
/// No key of the chunk takes on more postings than this from others by sharing a cell.
const MAX_FALSE_POSTINGS: usize = 4;

/// Groups positions that are in `order` of their `key`, ties by position.
pub(super) fn entries(order: &[u32], key: impl Fn(u32) -> u128, granule: Granule) -> Vec<KeyRows<'_>> {
    let mut entries = Vec::with_capacity(order.len());
    let mut rest = order;
    while let Some(&first) = rest.first() {
        let shared = key(first);
        let (mut count, mut postings) = (1, 1);
        while count < rest.len() && key(rest[count]) == shared {
            postings += usize::from(granule.of(rest[count]) != granule.of(rest[count - 1]));
            count += 1;
        }
        entries.push(KeyRows { key: shared, rows: &rest[..count], postings });
        rest = &rest[count..];
    }
    entries
}

/// Cuts the `entries` of a chunk of `len` rows into leaves.
pub(super) fn leaves<'a, 'b>(entries: &'a [KeyRows<'b>], len: usize) -> impl Iterator<Item = &'a [KeyRows<'b>]> {
    let total: usize = entries.iter().map(|entry| entry.postings).sum();
    let target = MIN_LEAF_POSTINGS.max(total / ROOT_LINES);
    let frequent = MIN_LEAF_POSTINGS.max(len / FREQUENT);
    let stands_alone = move |entry: &KeyRows<'_>| entry.postings >= target || entry.rows.len() >= frequent;
    let mut postings = 0;
    entries.chunk_by(move |last, next| {
        postings += last.postings;
        let has_room = postings < target && !stands_alone(last) && !stands_alone(next);
        if !has_room {
            postings = 0;
        }
        has_room
    })
}

/// How many low bits to drop from the keys of a leaf. Keys that then agree share a cell and its posting list.
///
/// False postings should be as rare as [`lookups_per_false_block`] asks, whether or not the chunk has the value sought.
pub(super) fn dropped_bits(leaf: &[KeyRows<'_>], len: usize) -> u32 {
    let rarity = lookups_per_false_block(len);
    let most = sparse_limit(leaf, rarity);
    if keeps_keys_apart(leaf, most, rarity) {
        return most;
    }
    let fewer: Vec<u32> = (1..most).collect();
    fewer.partition_point(|&dropped| keeps_keys_apart(leaf, dropped, rarity)) as u32
}

/// Returns the most bits that can be dropped while leaving `rarity` or more cells for each posting, which bounds false
/// positives for values that the chunk lacks. Uses the median gap between keys, which an outlier cannot stretch.
fn sparse_limit(leaf: &[KeyRows<'_>], rarity: usize) -> u32 {
    let mut gaps: Vec<u128> = leaf.windows(2).map(|pair| pair[1].key - pair[0].key).collect();
    if gaps.is_empty() {
        return 0;
    }
    let median = *gaps.select_nth_unstable((leaf.len() - 2) / 2).1;
    // Postings count squared, so that landing on a frequent key is not only cheap on average but seldom happens.
    let weight: u128 = leaf.iter().map(|entry| (entry.postings as u64).pow(2)).sum::<u64>().into();
    // Between random keys the mean gap is about 3/2 of the median.
    let cell = median.saturating_mul(3 * leaf.len() as u128) / (2 * rarity as u128 * weight);
    cell.checked_ilog2().unwrap_or(0)
}

/// Returns whether the values that the chunk has gain few false postings from the other keys in their cells.
fn keeps_keys_apart(leaf: &[KeyRows<'_>], dropped: u32, rarity: usize) -> bool {
    let mut false_postings = 0;
    for cell in cells(leaf, dropped).filter(|cell| cell.len() > 1) {
        let postings: usize = cell.iter().map(|entry| entry.postings).sum();
        if cell.iter().any(|entry| postings - entry.postings > MAX_FALSE_POSTINGS) {
            return false;
        }
        false_postings += postings * (cell.len() - 1);
    }
    rarity * false_postings <= leaf.len()
}

/// The groups of entries whose keys differ only in their `dropped` low bits.
pub(super) fn cells<'a, 'b>(leaf: &'a [KeyRows<'b>], dropped: u32) -> impl Iterator<Item = &'a [KeyRows<'b>]> {
    leaf.chunk_by(move |a, b| a.key ^ b.key < 1 << dropped)
}
