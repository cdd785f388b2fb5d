//! A stable radix sort of positions by one part of their values.

const DIGIT_BITS: u32 = 11;
/// Digits below these seldom decide an order, so they are left to a comparison sort of the ties.
const MAX_DIGITS: u32 = 3;

/// Orders `rows` by their entries in `column`, keeping ties as they are. `rows` holds every position once.
pub(super) fn sort_rows(mut rows: Vec<u32>, column: &[u64]) -> Vec<u32> {
    let least = column.iter().copied().min().unwrap_or(0);
    let varying = column.iter().fold(0, |bits, part| bits | (part - least));
    let (bottom, top) = (varying.trailing_zeros(), u64::BITS - varying.leading_zeros());
    let lowest_sorted = bottom.max(top.saturating_sub(MAX_DIGITS * DIGIT_BITS));
    let mut sorted = vec![0; rows.len()];
    for shift in (lowest_sorted..top).step_by(DIGIT_BITS as usize) {
        let digit = |part: u64| ((part - least) >> shift) as usize % (1 << DIGIT_BITS);
        let mut next = [0u32; 1 << DIGIT_BITS];
        column.iter().for_each(|&part| next[digit(part)] += 1);
        next.iter_mut().fold(0, |start, slot| start + std::mem::replace(slot, start));
        for &row in &rows {
            let slot = &mut next[digit(column[row as usize])];
            sorted[*slot as usize] = row;
            *slot += 1;
        }
        std::mem::swap(&mut rows, &mut sorted);
    }
    if lowest_sorted > bottom {
        let part = |row: &u32| column[*row as usize] - least;
        rows.chunk_by_mut(|a, b| (part(a) ^ part(b)) >> lowest_sorted == 0).for_each(|ties| ties.sort_by_key(part));
    }
    rows
}
