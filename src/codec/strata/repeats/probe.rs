//! A cheap heuristic for whether a chunk has long repeated sequences.

use crate::codec::value::Word;

/// The number of consecutive values that make a match.
const MATCH_LEN: usize = 16;
/// How many places are looked for earlier in the chunk.
const PROBES: usize = 64;
/// Only one position in this many is looked up, so each probe is in the table at this many offsets.
const STRIDE: usize = 8;
const SLOT_BITS: u32 = 13;

/// Whether more than a quarter of the stretches that are not constant repeat an earlier one.
///
/// A few stretches are put in a table, and one pass over the chunk looks for them.
pub(in crate::codec) fn has_long_repeats<T: Word>(values: &[T]) -> bool {
    let Some(last) = values.len().checked_sub(MATCH_LEN + STRIDE) else { return false };
    let stretch = |start: usize| &values[start..start + MATCH_LEN];
    let same = |a, b| stretch(a).iter().zip(stretch(b)).all(|(a, b)| a.to_word() == b.to_word());

    // A probe starts just before a change of value, since runs are cheap already.
    let changes = |&start: &usize| values[start + STRIDE].to_word() != values[start + STRIDE + 1].to_word();
    let probe = |number| (last * number / PROBES..last * (number + 1) / PROBES).find(changes);
    let starts: Vec<usize> = (0..PROBES).filter_map(probe).collect();
    let start_of = |entry: u16| starts[usize::from(entry) / STRIDE] + usize::from(entry) % STRIDE;

    const EMPTY: u16 = u16::MAX;
    let (mut table, mut repeated) = ([EMPTY; 1 << SLOT_BITS], 0u64);
    for entry in 0..(starts.len() * STRIDE) as u16 {
        match &mut table[slot(stretch(start_of(entry)))] {
            free @ &mut EMPTY => *free = entry,
            &mut other => {
                let repeats = start_of(other) != start_of(entry) && same(start_of(other), start_of(entry));
                repeated |= u64::from(repeats) << (usize::from(entry) / STRIDE);
            }
        }
    }
    for start in (0..last).step_by(STRIDE) {
        let entry = table[slot(stretch(start))];
        if entry != EMPTY && start < start_of(entry) && same(start, start_of(entry)) {
            repeated |= 1 << (usize::from(entry) / STRIDE);
        }
    }
    repeated.count_ones() as usize * 4 > starts.len()
}

/// Hashes four of a stretch's values.
#[inline(always)]
fn slot<T: Word>(stretch: &[T]) -> usize {
    let word = |index: usize| stretch[index].to_word().rotate_left(index as u32 * 7);
    let mixed = [0, 5, 8, MATCH_LEN - 1].into_iter().map(word).fold(0, u64::wrapping_add);
    (mixed.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - SLOT_BITS)) as usize
}
