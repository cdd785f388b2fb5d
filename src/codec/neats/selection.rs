//! Selects the models (a kind of function with an error bound) that the partition tries.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::approximation::Model;
use super::function::{Band, Kind};
use super::partition::{Weights, partition, spread_bits};

/// Returns each of `kinds` paired with each error bound that is likely to win somewhere in `values`.
///
/// Each window of ten rows votes for the bounds that suit it, so a bound that would win only in a rare stretch can be
/// missed. Under a band much narrower than the window's second differences no function lasts long enough to pay for its
/// record, and a band much wider than its first differences wastes bits on every row.
pub(super) fn plausible(values: &[i64], kinds: &[Kind], dropped_bits: u32) -> Vec<Model> {
    const WINDOW: usize = 10;
    /// A bound is skipped if it suits less than one window in this many.
    const RARITY: usize = 512;

    let (windows, _) = values.as_chunks::<WINDOW>();
    let mut votes = [0; 65];
    for window in windows {
        let first: [i64; WINDOW - 1] = std::array::from_fn(|i| window[i + 1].wrapping_sub(window[i]));
        let second: [i64; WINDOW - 2] = std::array::from_fn(|i| first[i + 1].wrapping_sub(first[i]));
        let suited = spread_bits(&second).saturating_sub(3)..=spread_bits(&first) + 3;
        suited.take_while(|&bits| bits <= 64).for_each(|bits| votes[bits as usize] += 1);
    }
    let widest = spread_bits(values).max(dropped_bits);
    (dropped_bits..=widest)
        .filter(|&bits| bits == dropped_bits || bits == widest || votes[bits as usize] * RARITY > windows.len())
        .flat_map(|bits| kinds.iter().map(move |&kind| Model { kind, band: Band { bits } }))
        .collect()
}

/// SNeaTS's models: the five that cover the most rows in the partition of a tenth of `values`. A sixth, whose band
/// holds everything and so costs almost no time, takes the stretches that are too rough for those.
pub(super) fn most_used(values: &[i64]) -> Vec<Model> {
    const MODELS: usize = 5;
    /// The sample is the start of every stretch of this many rows, because a series changes as it goes.
    const STRETCH: usize = 5120;

    let sample: Vec<i64> = values.chunks(STRETCH).flat_map(|rows| rows.iter().take(STRETCH / 10)).copied().collect();
    let mut rows_covered = BTreeMap::new();
    for piece in partition(&Weights::new(&sample, 0), &plausible(&sample, &Kind::ALL, 0)) {
        *rows_covered.entry(piece.model).or_insert(0) += piece.rows.len();
    }
    let mut models: Vec<Model> = rows_covered.keys().copied().collect();
    models.sort_by_key(|model| Reverse(rows_covered[model]));
    models.truncate(MODELS);
    models.push(Model { kind: Kind::Linear, band: Band { bits: spread_bits(values) } });
    models
}
