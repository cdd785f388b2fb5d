//! Sets of rows within one chunk.

use std::ops::Range;

use arrow::buffer::{BooleanBuffer, Buffer};

/// One bit for each row. Only a window of words is stored, and the bits outside it are zero, so that work on the few
/// rows of a lookup does not pass over the whole chunk.
#[derive(Clone, Debug)]
pub(crate) struct Selection {
    /// The number of the first word in `words`.
    first: usize,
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

/// Joins the runs, which are in order, that are at most `gap` apart.
pub(crate) fn bridge(mut runs: Vec<Range<usize>>, gap: usize) -> Vec<Range<usize>> {
    runs.dedup_by(|next, kept| {
        let near = next.start - kept.end <= gap;
        kept.end = if near { next.end } else { kept.end };
        near
    });
    runs
}

impl Selection {
    pub fn none(len: usize) -> Self {
        Self { first: 0, words: Vec::new(), len }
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
        Self { first: 0, words, len: mask.len() }
    }

    /// The selection of `rows`, which are in any order, and all within `hull`.
    pub fn of_rows(len: usize, hull: Range<usize>, rows: &[u32]) -> Self {
        let (first, mut words) = (hull.start / 64, vec![0; hull.end.div_ceil(64) - hull.start / 64]);
        rows.iter().for_each(|&row| words[row as usize / 64 - first] |= 1 << (row % 64));
        Self { first, words, len }
    }

    /// The bits of `rows`.
    pub fn mask(&self, rows: Range<usize>) -> BooleanBuffer {
        let words = (rows.start / 64..rows.end.div_ceil(64)).map(|number| self.word(number).to_le());
        BooleanBuffer::new(Buffer::from_vec(words.collect()), rows.start % 64, rows.len())
    }

    /// The number of rows, selected or not.
    pub fn len(&self) -> usize {
        self.len
    }

    /// The bits of the 64 rows from `64 * number` on.
    #[inline]
    pub fn word(&self, number: usize) -> u64 {
        self.words.get(number.wrapping_sub(self.first)).copied().unwrap_or(0)
    }

    fn window(&self) -> Range<usize> {
        self.first..self.first + self.words.len()
    }

    /// Rows outside which none is selected.
    pub fn hull(&self) -> Range<usize> {
        self.len.min(64 * self.first)..self.len.min(64 * self.window().end)
    }

    /// The words with these numbers, for which the window grows.
    #[inline]
    fn words_mut(&mut self, numbers: Range<usize>) -> &mut [u64] {
        if self.words.is_empty() {
            self.first = numbers.start;
        } else if numbers.start < self.first {
            self.words.splice(..0, std::iter::repeat_n(0, self.first - numbers.start));
            self.first = numbers.start;
        }
        self.words.resize(self.words.len().max(numbers.end - self.first), 0);
        &mut self.words[numbers.start - self.first..numbers.end - self.first]
    }

    /// Narrows the window to the words that are within `numbers`, and then to those that are not zero.
    fn shrink_to(&mut self, numbers: Range<usize>) {
        self.words.truncate(numbers.end.saturating_sub(self.first));
        self.words.truncate(self.words.iter().rposition(|&word| word != 0).map_or(0, |last| last + 1));
        let outside = numbers.start.saturating_sub(self.first).min(self.words.len());
        let dropped = outside + self.words[outside..].iter().take_while(|&&word| word == 0).count();
        self.words.drain(..dropped);
        self.first += dropped;
    }

    pub fn is_empty(&self) -> bool {
        self.words.iter().all(|&word| word == 0)
    }

    #[inline]
    pub fn contains(&self, row: usize) -> bool {
        self.word(row / 64) >> (row % 64) & 1 == 1
    }

    pub fn any(&self, rows: Range<usize>) -> bool {
        !rows.is_empty() && (self.contains(rows.start) || self.count(rows) > 0)
    }

    pub fn every(&self, rows: Range<usize>) -> bool {
        let mut missing = 0;
        for_each_word(rows, |number, bits| missing |= !self.word(number) & bits);
        missing == 0
    }

    pub fn count(&self, rows: Range<usize>) -> usize {
        let (mut count, hull) = (0, self.hull());
        let rows = rows.start.max(hull.start)..rows.end.min(hull.end);
        for_each_word(rows, |number, bits| count += (self.words[number - self.first] & bits).count_ones() as usize);
        count
    }

    pub fn insert(&mut self, rows: Range<usize>) {
        if !rows.is_empty() {
            let first = rows.start / 64;
            let words = self.words_mut(first..rows.end.div_ceil(64));
            for_each_word(rows, |number, bits| words[number - first] |= bits);
        }
    }

    /// Inserts row `start + i` for each bit `i` of `bits`.
    #[inline]
    pub fn insert_bits(&mut self, start: usize, bits: u64) {
        if bits != 0 {
            let (spread, words) = (u128::from(bits) << (start % 64), self.words_mut(start / 64..start / 64 + 2));
            words[0] |= spread as u64;
            words[1] |= (spread >> 64) as u64;
        }
    }

    pub fn remove(&mut self, rows: Range<usize>) {
        let hull = self.hull();
        let rows = rows.start.max(hull.start)..rows.end.min(hull.end);
        for_each_word(rows, |number, bits| self.words[number - self.first] &= !bits);
    }

    /// Applies `change` to the words that are in both windows.
    #[inline]
    fn update(&mut self, other: &Self, change: impl Fn(u64, u64) -> u64) {
        let start = self.first.max(other.first);
        let theirs = other.words.iter().skip(start - other.first);
        self.words
            .iter_mut()
            .skip(start - self.first)
            .zip(theirs)
            .for_each(|(word, &their)| *word = change(*word, their));
    }

    pub fn intersect(&mut self, other: &Self) {
        self.update(other, |ours, theirs| ours & theirs);
        self.shrink_to(other.window());
    }

    pub fn unite(&mut self, other: &Self) {
        if !other.words.is_empty() {
            self.words_mut(other.window());
            self.update(other, |ours, theirs| ours | theirs);
        }
    }

    pub fn subtract(&mut self, other: &Self) {
        self.update(other, |ours, theirs| ours & !theirs);
        self.shrink_to(self.window());
    }

    /// Whether it has every row.
    pub fn is_full(&self) -> bool {
        self.hull().len() == self.len && self.every(0..self.len)
    }

    /// The rows that it has among `rows`.
    pub fn within(&self, rows: Range<usize>) -> Self {
        let mut within = Self::of_runs(self.len, [rows]);
        within.intersect(self);
        within
    }

    /// From its first row to its last, if it has any.
    pub fn extent(&self) -> Option<Range<usize>> {
        let (first, last) =
            (self.words.iter().position(|&word| word != 0)?, self.words.iter().rposition(|&word| word != 0)?);
        let start = (self.first + first) * 64 + self.words[first].trailing_zeros() as usize;
        Some(start..(self.first + last + 1) * 64 - self.words[last].leading_zeros() as usize)
    }

    /// Runs that cover the selection. They bridge gaps of up to about a hundred rows, which cost less to decode and
    /// drop than to seek over.
    pub fn spans(&self) -> Vec<Range<usize>> {
        let mut spans = Vec::new();
        let mut next = 0;
        while let Some(gap) = self.words[next..].iter().position(|&word| word != 0) {
            let first = next + gap;
            next = first + self.words[first..].iter().take_while(|&&word| word != 0).count();
            let start = (self.first + first) * 64 + self.words[first].trailing_zeros() as usize;
            spans.push(start..(self.first + next) * 64 - self.words[next - 1].leading_zeros() as usize);
        }
        spans
    }

    /// Calls `visit` with each selected row among `rows`, in order.
    #[inline]
    pub fn for_each(&self, rows: Range<usize>, mut visit: impl FnMut(usize)) {
        for_each_word(rows, |number, bits| {
            let mut rest = self.word(number) & bits;
            while rest != 0 {
                visit(number * 64 + rest.trailing_zeros() as usize);
                rest &= rest - 1;
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_vector_of_truths() {
        const LEN: usize = 700;
        let rng = &mut fastrand::Rng::with_seed(1);
        let (mut selection, mut truths) = (Selection::none(LEN), [false; LEN]);
        for _ in 0..5000 {
            let runs = [0; 2].map(|_| rng.usize(..LEN)).map(|start| start..LEN.min(start + rng.usize(..300)));
            let (other, step) = (Selection::of_runs(LEN, runs.clone()), rng.u8(..5));
            match step {
                0 => selection.intersect(&other),
                1 => selection.subtract(&other),
                2 => runs.iter().for_each(|run| selection.remove(run.clone())),
                3 => selection.unite(&other),
                _ => {
                    runs.iter().cloned().flatten().for_each(|row| selection.insert_bits(row - row % 7, 1 << (row % 7)))
                }
            }
            for (row, truth) in truths.iter_mut().enumerate() {
                let theirs = runs.iter().any(|run| run.contains(&row));
                *truth = [*truth && theirs, *truth && !theirs, *truth && !theirs, *truth || theirs]
                    [usize::from(step).min(3)];
            }
            let (run, count) =
                (runs[0].clone(), |rows: Range<usize>| truths[rows].iter().filter(|&&truth| truth).count());
            assert!(selection.mask(0..LEN).iter().eq(truths));
            assert_eq!(selection.spans().into_iter().map(count).sum::<usize>(), count(0..LEN));
            assert_eq!(selection.count(run.clone()), count(run.clone()));
            assert_eq!(selection.every(run.clone()), count(run.clone()) == run.len());
        }
    }
}
