//! Finds a chunk's distinct values, and the rank of each value among them.

use crate::codec::kernels::vectorised;
use crate::codec::value::Word;

/// The distinct values of a chunk in order, and where each of its values is among them.
pub(super) struct Ranks {
    pub entries: Vec<f64>,
    /// For each value, its entry's number in order of first appearance.
    pub numbers: Vec<u32>,
    /// For each such number, the entry's rank.
    by_number: Vec<u32>,
}

/// A number below `2^bits`.
#[inline(always)]
fn hash(word: u64, bits: u32) -> usize {
    ((word ^ word >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - bits)) as usize
}

/// The number of distinct values, or up to about 6% fewer: that of their distinct hashes.
fn count_distinct(values: &[f64]) -> usize {
    let bits = (values.len() * 8).next_power_of_two().ilog2().max(6);
    let mut seen = vec![0u64; 1 << (bits - 6)];
    for value in values {
        let hash = hash(value.to_bits(), bits);
        seen[hash / 64] |= 1 << (hash % 64);
    }
    seen.iter().map(|word| word.count_ones() as usize).sum()
}

impl Ranks {
    /// `None` if few values come back after others have come between, as runs are cheap without a dictionary.
    pub fn if_repetitive(values: &[f64]) -> Option<Self> {
        let (distinct, changes) = vectorised(
            #[inline(always)]
            || {
                let changes = values.iter().zip(&values[1..]).filter(|(a, b)| a.to_bits() != b.to_bits()).count();
                (count_distinct(values), changes)
            },
        );
        if distinct * 5 > changes * 4 {
            return None;
        }
        let (mut entries, numbers) = number(values, distinct)?;
        entries.sort_unstable_by_key(|&(key, _)| key);
        let mut by_number = vec![0; entries.len()];
        for (&(_, number), rank) in entries.iter().zip(0..) {
            by_number[number as usize] = rank;
        }
        Some(Self { entries: entries.into_iter().map(|(key, _)| f64::from_key(key)).collect(), numbers, by_number })
    }

    pub fn of(&self, numbers: &[u32]) -> Vec<i64> {
        numbers.iter().map(|&number| self.by_number[number as usize].into()).collect()
    }
}

/// Each distinct key with its number, and the number of each value. Gives up on values that defeat the hash.
fn number(values: &[f64], distinct: usize) -> Option<(Vec<(i64, u32)>, Vec<u32>)> {
    const EMPTY: u32 = u32::MAX;
    let bits = (distinct * 4).next_power_of_two().ilog2();
    let mut slots = vec![EMPTY; 1 << bits];
    let mut entries: Vec<(i64, u32)> = Vec::with_capacity(distinct + distinct / 8);
    let mut numbers = vec![0; values.len()];
    let mut probes_left = values.len() * 8;
    for (number, value) in numbers.iter_mut().zip(values) {
        let (key, mut slot) = (value.key(), hash(value.to_bits(), bits));
        *number = loop {
            match entries.get(slots[slot] as usize) {
                Some(&(found, number)) if found == key => break number,
                Some(_) => (slot, probes_left) = ((slot + 1) & (slots.len() - 1), probes_left.checked_sub(1)?),
                None => {
                    slots[slot] = entries.len() as u32;
                    entries.push((key, slots[slot]));
                    break slots[slot];
                }
            }
        };
    }
    Some((entries, numbers))
}
