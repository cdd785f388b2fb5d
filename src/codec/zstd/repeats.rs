//! A cheap guess at whether zstd would find long matches.

use crate::codec::value::Word;

/// How many values in a row must have come before.
const MATCH_LEN: usize = 16;
/// How many places are looked for earlier in the chunk.
const PROBES: usize = 64;
const SLOT_BITS: u32 = 13;
/// The most comparisons for one probe, which bounds the time on series of very few distinct values.
const PATIENCE: u16 = 1024;

/// Whether a fifth or more of the stretches that are not constant repeat an earlier one.
///
/// A few stretches are put in a table, and one pass over the chunk looks each position up in it.
pub(in crate::codec) fn has_long_repeats<T: Word>(values: &[T]) -> bool {
    let Some(last) = values.len().checked_sub(MATCH_LEN) else { return false };
    let stretch = |start: usize| values[start..start + MATCH_LEN].iter().map(|value| value.to_word());

    let mut table = [None::<u8>; 1 << SLOT_BITS];
    let mut probes = Vec::with_capacity(PROBES);
    for number in 1..=PROBES {
        // A probe starts at a change of value, so that a long run does not match it at every position.
        let near = last * number / PROBES;
        let changes = |&start: &usize| values[start].to_word() != values[start + 1].to_word();
        let Some(start) = (near.saturating_sub(last / PROBES)..=near).rev().find(changes) else { continue };
        let number = *table[slot(&values[start..start + MATCH_LEN])].get_or_insert(probes.len() as u8);
        // One that shares a slot nearly always shares the values too.
        probes.push(Probe { start, patience: PATIENCE, repeats: usize::from(number) != probes.len() });
    }

    for (start, window) in values.windows(MATCH_LEN).enumerate() {
        let Some(number) = table[slot(window)] else { continue };
        let probe = &mut probes[usize::from(number)];
        if start < probe.start && probe.patience > 0 && !probe.repeats {
            probe.patience -= 1;
            probe.repeats = stretch(start).eq(stretch(probe.start));
        }
    }
    probes.iter().filter(|probe| probe.repeats).count() * 5 > probes.len()
}

struct Probe {
    start: usize,
    patience: u16,
    repeats: bool,
}

/// Hashes four of a stretch's values.
#[inline(always)]
fn slot<T: Word>(stretch: &[T]) -> usize {
    let word = |index: usize| stretch[index].to_word().rotate_left(index as u32 * 7);
    let mixed = word(0) ^ word(1) ^ word(MATCH_LEN / 2) ^ word(MATCH_LEN - 1);
    (mixed.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - SLOT_BITS)) as usize
}
