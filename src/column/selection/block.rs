//! One block of a selection bitmap, covering 4,096 rows.

use std::ops::Range;

/// The number of 64-bit words in a block, and the number of rows.
pub(in crate::column) const WORDS: usize = 64;
pub(in crate::column) const BLOCK: usize = 64 * WORDS;

#[derive(Clone, Debug)]
pub(in crate::column) enum Block {
    Empty,
    Full,
    /// An explicit bitmap, with at least one bit set.
    Mixed(Box<[u64; WORDS]>),
}

impl Block {
    #[inline]
    pub fn words(&self) -> &[u64; WORDS] {
        match self {
            Self::Empty => &[0; _],
            Self::Full => &[u64::MAX; _],
            Self::Mixed(words) => words,
        }
    }

    #[inline]
    pub(super) fn words_mut(&mut self) -> &mut [u64; WORDS] {
        match self {
            Self::Mixed(words) => words,
            _ => self.spell_out(),
        }
    }

    fn spell_out(&mut self) -> &mut [u64; WORDS] {
        *self = Self::Mixed(Box::new(*self.words()));
        self.words_mut()
    }

    /// Makes the block `Empty` or `Full` if its words are all zeros or all ones.
    pub(super) fn simplify(&mut self) {
        match self.words()[0] {
            0 if self.words().iter().fold(0, |any, word| any | word) == 0 => *self = Self::Empty,
            u64::MAX if self.words().iter().fold(u64::MAX, |all, word| all & word) == u64::MAX => *self = Self::Full,
            _ => {}
        }
    }

    #[inline]
    pub(super) fn combine(&mut self, other: &Self, change: impl Fn(u64, u64) -> u64) {
        self.words_mut().iter_mut().zip(other.words()).for_each(|(ours, &theirs)| *ours = change(*ours, theirs));
        self.simplify();
    }
}

/// Each block that `rows` overlaps, and the part of it that they cover.
#[inline]
pub(super) fn parts(rows: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> {
    let numbers = if rows.is_empty() { 0..0 } else { rows.start / BLOCK..rows.end.div_ceil(BLOCK) };
    numbers.map(move |number| (number, rows.start.saturating_sub(number * BLOCK)..BLOCK.min(rows.end - number * BLOCK)))
}

/// Calls `visit` with each word that `rows` overlaps, and the bits of it that they cover.
#[inline(always)]
pub(super) fn for_each_word(rows: Range<usize>, mut visit: impl FnMut(usize, u64)) {
    if rows.is_empty() {
        return;
    }
    let (first, last) = (rows.start / 64, (rows.end - 1) / 64);
    let (from_start, to_end) = (u64::MAX << (rows.start % 64), u64::MAX >> (63 - (rows.end - 1) % 64));
    if first == last {
        return visit(first, from_start & to_end);
    }
    visit(first, from_start);
    for word in first + 1..last {
        visit(word, u64::MAX);
    }
    visit(last, to_end);
}
