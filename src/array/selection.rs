//! Sets of rows within one chunk.

use std::ops::Range;

use arrow::buffer::{BooleanBuffer, Buffer};

use crate::codec::coder::push_run;

/// One bit for each row. Bits past the last row are zero.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Selection {
    words: Vec<u64>,
    len: usize,
}

/// Calls `visit` with each word that `rows` overlaps, and the bits of it that they cover.
#[inline]
fn for_each_word(rows: Range<usize>, mut visit: impl FnMut(usize, u64)) {
    if rows.is_empty() {
        return;
    }
    let (first, last) = (rows.start / 64, (rows.end - 1) / 64);
    let (from_start, to_end) = (u64::MAX << (rows.start % 64), u64::MAX >> (63 - (rows.end - 1) % 64));
    if first == last {
        return visit(first, from_start & to_end);
    }
    visit(first, from_start);
    (first + 1..last).for_each(|word| visit(word, u64::MAX));
    visit(last, to_end);
}

impl Selection {
    pub fn none(len: usize) -> Self {
        Self { words: vec![0; len.div_ceil(64)], len }
    }

    pub fn all(len: usize) -> Self {
        Self::of_runs(len, std::iter::once(0..len))
    }

    pub fn of_runs(len: usize, runs: impl IntoIterator<Item = Range<usize>>) -> Self {
        let mut selection = Self::none(len);
        runs.into_iter().for_each(|run| selection.insert(run));
        selection
    }

    pub fn of_mask(mask: &BooleanBuffer) -> Self {
        let words = mask.bit_chunks().iter_padded().take(mask.len().div_ceil(64)).collect();
        Self { words, len: mask.len() }
    }

    pub fn into_mask(mut self) -> BooleanBuffer {
        self.words.iter_mut().for_each(|word| *word = word.to_le());
        BooleanBuffer::new(Buffer::from_vec(self.words), 0, self.len)
    }

    /// The number of rows, selected or not.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn words(&self) -> &[u64] {
        &self.words
    }

    pub fn is_empty(&self) -> bool {
        self.words.iter().fold(0, |any, word| any | word) == 0
    }

    #[inline]
    pub fn contains(&self, row: usize) -> bool {
        self.words[row / 64] >> (row % 64) & 1 == 1
    }

    pub fn any(&self, rows: Range<usize>) -> bool {
        let mut any = 0;
        for_each_word(rows, |word, bits| any |= self.words[word] & bits);
        any != 0
    }

    pub fn every(&self, rows: Range<usize>) -> bool {
        let mut missing = 0;
        for_each_word(rows, |word, bits| missing |= !self.words[word] & bits);
        missing == 0
    }

    pub fn count(&self, rows: Range<usize>) -> usize {
        let mut count = 0;
        for_each_word(rows, |word, bits| count += (self.words[word] & bits).count_ones() as usize);
        count
    }

    pub fn insert(&mut self, rows: Range<usize>) {
        for_each_word(rows, |word, bits| self.words[word] |= bits);
    }

    /// Inserts row `start + i` for each bit `i` of `bits`.
    #[inline]
    pub fn insert_bits(&mut self, start: usize, bits: u64) {
        let spread = u128::from(bits) << (start % 64);
        self.words[start / 64] |= spread as u64;
        if let Some(next) = self.words.get_mut(start / 64 + 1) {
            *next |= (spread >> 64) as u64;
        }
    }

    pub fn remove(&mut self, rows: Range<usize>) {
        for_each_word(rows, |word, bits| self.words[word] &= !bits);
    }

    pub fn intersect(&mut self, other: &Self) {
        self.words.iter_mut().zip(&other.words).for_each(|(word, other)| *word &= other);
    }

    pub fn unite(&mut self, other: &Self) {
        self.words.iter_mut().zip(&other.words).for_each(|(word, other)| *word |= other);
    }

    pub fn subtract(&mut self, other: &Self) {
        self.words.iter_mut().zip(&other.words).for_each(|(word, other)| *word &= !other);
    }

    /// Runs that cover the selection. They bridge gaps of up to about a hundred rows, which cost less to decode and
    /// drop than to seek over.
    pub fn spans(&self) -> Vec<Range<usize>> {
        let mut spans = Vec::new();
        let mut next = 0;
        while let Some(gap) = self.words[next..].iter().position(|&word| word != 0) {
            let first = next + gap;
            next = first + self.words[first..].iter().take_while(|&&word| word != 0).count();
            let start = first * 64 + self.words[first].trailing_zeros() as usize;
            push_run(&mut spans, start..next * 64 - self.words[next - 1].leading_zeros() as usize);
        }
        spans
    }

    /// Calls `visit` with each selected row among `rows`, in order.
    #[inline]
    pub fn for_each(&self, rows: Range<usize>, mut visit: impl FnMut(usize)) {
        for_each_word(rows, |word, bits| {
            let mut rest = self.words[word] & bits;
            while rest != 0 {
                visit(word * 64 + rest.trailing_zeros() as usize);
                rest &= rest - 1;
            }
        });
    }

    /// One bit for each selected row within `spans`: whether `other` has it too.
    pub fn pick(&self, spans: &[Range<usize>], other: &Self) -> BooleanBuffer {
        let mut picked = arrow::array::BooleanBufferBuilder::new(spans.iter().map(Range::len).sum());
        for span in spans {
            if self.every(span.clone()) && other.every(span.clone()) {
                picked.append_n(span.len(), true);
            } else {
                self.for_each(span.clone(), |row| picked.append(other.contains(row)));
            }
        }
        picked.finish()
    }
}
