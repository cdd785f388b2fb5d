//! Finds a chunk's distinct values, and the rank of each value among them, for dictionary encoding.

use std::collections::HashMap;

use super::sample;
use crate::codec::support::kernels::vectorised;
use crate::codec::value::Word;

/// The distinct values of a chunk in order, and where each of its values is among them.
pub(super) struct Ranks<T> {
    pub entries: Vec<T>,
    index: Index,
}

enum Index {
    /// For exact integers in a short range: a bitmap of those that occur, which needs no hashing and no sort.
    Bitmap { least: i64, words: Vec<u64>, ranks_before: Vec<u32> },
    /// Entries are numbered as they first appear. This is each value's number, and each number's rank.
    Hashed { numbers: Vec<u32>, ranks: Vec<u32> },
}

impl<T: Word> Ranks<T> {
    /// Ranks `values`. Returns `None` if few values recur other than in runs, which are cheap without a dictionary.
    /// `even_if_not` skips that check.
    ///
    /// `integers` are the values under their scale, and `restore` is its formula if that returns every one exactly.
    pub fn if_repetitive(
        values: &[T],
        integers: &[i64],
        restore: Option<impl Fn(i64) -> T>,
        even_if_not: bool,
    ) -> Option<Self> {
        vectorised(
            #[inline(always)]
            || {
                let changes = values.iter().zip(&values[1..]).filter(|(a, b)| a.to_word() != b.to_word()).count();
                let most_entries = if even_if_not { values.len() } else { changes * 4 / 5 };
                let span = |(least, greatest): (i64, i64), &integer| (least.min(integer), greatest.max(integer));
                let (least, greatest) = integers.iter().fold((i64::MAX, i64::MIN), span);
                match (greatest.abs_diff(least) / 64, restore) {
                    (words, Some(restore)) if words < values.len() as u64 => {
                        Self::by_bitmap(integers, restore, least, words as usize + 1, most_entries)
                    }
                    _ => Self::by_hash(values, most_entries),
                }
            },
        )
    }

    #[inline(always)]
    fn by_bitmap(
        integers: &[i64],
        restore: impl Fn(i64) -> T,
        least: i64,
        len: usize,
        most_entries: usize,
    ) -> Option<Self> {
        let mut words = vec![0u64; len];
        for integer in integers {
            let offset = (integer - least) as usize;
            words[offset / 64] |= 1 << (offset % 64);
        }
        let distinct = Some(count_ones(&words)).filter(|&distinct| distinct <= most_entries)?;
        let (mut entries, mut ranks_before) = (Vec::with_capacity(distinct), Vec::with_capacity(len));
        for (number, mut word) in (0..).zip(words.iter().copied()) {
            ranks_before.push(entries.len() as u32);
            while word != 0 {
                entries.push(restore(least + (64 * number + i64::from(word.trailing_zeros()))));
                word &= word - 1;
            }
        }
        Some(Self { entries, index: Index::Bitmap { least, words, ranks_before } })
    }

    fn by_hash(values: &[T], most_entries: usize) -> Option<Self> {
        let distinct = Some(count_distinct(values)).filter(|&distinct| distinct <= most_entries)?;
        let mut numbers = vec![0; values.len()];
        let mut entries = number(values, distinct, &mut numbers);
        entries.sort_unstable_by_key(|&(key, _)| key);
        let mut ranks = vec![0; entries.len()];
        for (&(_, number), rank) in entries.iter().zip(0..) {
            ranks[number as usize] = rank;
        }
        let entries = entries.into_iter().map(|(key, _)| T::from_key(key)).collect();
        Some(Self { entries, index: Index::Hashed { numbers, ranks } })
    }

    /// The ranks of the values that a sample takes, given the scaled `integers` of all.
    pub fn of_sample(&self, integers: &[i64]) -> Vec<i64> {
        let mut sampled = sample::pick(integers);
        match &self.index {
            Index::Bitmap { .. } => self.replace(&mut sampled),
            Index::Hashed { numbers, ranks } => look_up(ranks, &sample::pick(numbers), &mut sampled),
        }
        sampled
    }

    /// Replaces the scaled `integers` with the ranks of their values.
    pub fn replace(&self, integers: &mut [i64]) {
        match &self.index {
            Index::Bitmap { least, words, ranks_before } => vectorised(
                #[inline(always)]
                || {
                    for integer in integers {
                        let offset = (*integer - least) as usize;
                        let below = words[offset / 64] & !(u64::MAX << (offset % 64));
                        *integer = (ranks_before[offset / 64] + below.count_ones()).into();
                    }
                },
            ),
            Index::Hashed { numbers, ranks } => look_up(ranks, numbers, integers),
        }
    }
}

fn look_up(ranks: &[u32], numbers: &[u32], out: &mut [i64]) {
    for (rank, &number) in out.iter_mut().zip(numbers) {
        *rank = ranks[number as usize].into();
    }
}

#[inline(always)]
fn count_ones(words: &[u64]) -> usize {
    words.iter().map(|word| word.count_ones() as usize).sum()
}

/// Hashes `word` to a number below `2^bits`.
#[inline(always)]
fn hash(word: u64, bits: u32) -> usize {
    ((word ^ word >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - bits)) as usize
}

/// The number of distinct values, or up to about 6% fewer: that of their distinct hashes.
fn count_distinct<T: Word>(values: &[T]) -> usize {
    let bits = (values.len() * 8).next_power_of_two().ilog2().max(6);
    let mut seen = vec![0u64; 1 << (bits - 6)];
    for value in values {
        let hash = hash(value.to_word(), bits);
        seen[hash / 64] |= 1 << (hash % 64);
    }
    count_ones(&seen)
}

/// Fills in the number of each value, and returns each distinct key with its number.
fn number<T: Word>(values: &[T], distinct: usize, numbers: &mut [u32]) -> Vec<(i64, u32)> {
    let mut known = HashMap::with_capacity_and_hasher(distinct + distinct / 8, foldhash::fast::RandomState::default());
    for (number, value) in numbers.iter_mut().zip(values) {
        let next = known.len() as u32;
        *number = *known.entry(value.key()).or_insert(next);
    }
    known.into_iter().collect()
}
