//! [`Selection`], a bitmap of the selected rows within one chunk.

mod block;
#[cfg(test)]
mod tests;

use std::ops::Range;

use arrow::buffer::{BooleanBuffer, Buffer};

pub(super) use block::{BLOCK, Block, WORDS};
use block::{for_each_word, parts};

use crate::codec::coder::push_run;
use crate::codec::kernels::vectorised;

/// One bit for each row, in blocks. Most blocks of a lookup are empty and most of a scan are full, and neither kind
/// stores its bits, so that work on a selection seldom passes over the whole chunk.
#[derive(Clone, Debug)]
pub(crate) struct Selection {
    /// The blocks up to the last non-empty one. All later blocks are implicitly empty.
    blocks: Vec<Block>,
    len: usize,
}

/// Merges those of the sorted `runs` that are at most `gap` apart.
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
        Self { blocks: Vec::new(), len }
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
        let chunks = mask.bit_chunks();
        let (mut selection, mut words) = (Self::none(mask.len()), chunks.iter_padded());
        for _ in 0..mask.len().div_ceil(BLOCK) {
            let mut block = Block::Mixed(Box::new(std::array::from_fn(|_| words.next().unwrap_or(0))));
            block.simplify();
            selection.blocks.push(block);
        }
        selection.trim();
        selection
    }

    /// The selection of `rows`, which are in any order.
    pub fn of_rows(len: usize, rows: &[u32]) -> Self {
        let mut selection = Self::none(len);
        rows.iter().for_each(|&row| selection.insert_word(row as usize / 64, 1 << (row % 64)));
        selection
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

    #[inline]
    pub(super) fn block(&self, number: usize) -> &Block {
        self.blocks.get(number).unwrap_or(&Block::Empty)
    }

    /// Returns block `number` for writing. The caller must leave at least one row selected in it.
    #[inline]
    fn block_mut(&mut self, number: usize) -> &mut Block {
        if number >= self.blocks.len() {
            self.blocks.resize(number + 1, Block::Empty);
        }
        &mut self.blocks[number]
    }

    fn trim(&mut self) {
        while self.blocks.pop_if(|last| matches!(last, Block::Empty)).is_some() {}
    }

    /// The bits of the 64 rows from `64 * number` on.
    #[inline]
    pub fn word(&self, number: usize) -> u64 {
        self.block(number / WORDS).words()[number % WORDS]
    }

    pub fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    /// Returns whether every row is selected.
    pub fn is_full(&self) -> bool {
        self.every(0..self.len)
    }

    #[inline]
    pub fn contains(&self, row: usize) -> bool {
        self.word(row / 64) >> (row % 64) & 1 == 1
    }

    pub fn any(&self, rows: Range<usize>) -> bool {
        !rows.is_empty() && (self.contains(rows.start) || self.count(rows) > 0)
    }

    pub fn every(&self, rows: Range<usize>) -> bool {
        parts(rows).all(|(number, part)| match self.block(number) {
            Block::Mixed(words) => {
                let mut missing = 0;
                for_each_word(part, |word, bits| missing |= !words[word % WORDS] & bits);
                missing == 0
            }
            uniform => matches!(uniform, Block::Full),
        })
    }

    pub fn count(&self, rows: Range<usize>) -> usize {
        let count = |(number, part): (usize, Range<usize>)| match self.block(number) {
            Block::Empty => 0,
            Block::Full => part.len(),
            Block::Mixed(words) => vectorised(
                #[inline(always)]
                || {
                    let mut count = 0;
                    for_each_word(part, |word, bits| count += (words[word] & bits).count_ones());
                    count as usize
                },
            ),
        };
        parts(rows).map(count).sum()
    }

    /// The number of rows that are selected.
    pub fn total(&self) -> usize {
        self.count(0..self.blocks.len() * BLOCK)
    }

    pub fn insert(&mut self, rows: Range<usize>) {
        for (number, part) in parts(rows) {
            match self.block_mut(number) {
                block if part.len() == BLOCK => *block = Block::Full,
                Block::Full => {}
                block => {
                    let words = block.words_mut();
                    for_each_word(part, |word, bits| words[word] |= bits);
                }
            }
        }
    }

    #[inline]
    fn insert_word(&mut self, number: usize, bits: u64) {
        if bits != 0 {
            self.block_mut(number / WORDS).words_mut()[number % WORDS] |= bits;
        }
    }

    /// Inserts row `start + i` for each bit `i` of `bits`.
    #[inline]
    pub fn insert_bits(&mut self, start: usize, bits: u64) {
        let spread = u128::from(bits) << (start % 64);
        self.insert_word(start / 64, spread as u64);
        self.insert_word(start / 64 + 1, (spread >> 64) as u64);
    }

    pub fn remove(&mut self, rows: Range<usize>) {
        for (number, part) in parts(rows) {
            match self.blocks.get_mut(number) {
                None | Some(Block::Empty) => {}
                Some(block) if part.len() == BLOCK => *block = Block::Empty,
                Some(block) => {
                    let words = block.words_mut();
                    for_each_word(part, |word, bits| words[word] &= !bits);
                    block.simplify();
                }
            }
        }
        self.trim();
    }

    pub fn intersect(&mut self, other: &Self) {
        self.blocks.truncate(other.blocks.len());
        for pair in self.blocks.iter_mut().zip(&other.blocks) {
            match pair {
                (Block::Empty, _) | (_, Block::Full) => {}
                (ours @ Block::Full, theirs) | (ours, theirs @ Block::Empty) => *ours = theirs.clone(),
                (ours, theirs) => ours.combine(theirs, |ours, theirs| ours & theirs),
            }
        }
        self.trim();
    }

    pub fn unite(&mut self, other: &Self) {
        self.blocks.resize(self.blocks.len().max(other.blocks.len()), Block::Empty);
        for pair in self.blocks.iter_mut().zip(&other.blocks) {
            match pair {
                (Block::Full, _) | (_, Block::Empty) => {}
                (ours @ Block::Empty, theirs) | (ours, theirs @ Block::Full) => *ours = theirs.clone(),
                (ours, theirs) => ours.combine(theirs, |ours, theirs| ours | theirs),
            }
        }
    }

    pub fn subtract(&mut self, other: &Self) {
        for pair in self.blocks.iter_mut().zip(&other.blocks) {
            match pair {
                (Block::Empty, _) | (_, Block::Empty) => {}
                (ours, Block::Full) => *ours = Block::Empty,
                (ours, theirs) => ours.combine(theirs, |ours, theirs| ours & !theirs),
            }
        }
        self.trim();
    }

    /// Returns the selected rows that lie within `rows`.
    pub fn within(&self, rows: Range<usize>) -> Self {
        let mut within = Self::of_runs(self.len, [rows]);
        within.intersect(self);
        within
    }

    /// Returns the range from the first selected row to the last.
    pub fn extent(&self) -> Range<usize> {
        let find = || {
            let (first, last) =
                (self.blocks.iter().position(|block| !matches!(block, Block::Empty))?, self.blocks.len() - 1);
            let first = first * WORDS + self.blocks[first].words().iter().position(|&word| word != 0)?;
            let last = last * WORDS + self.blocks[last].words().iter().rposition(|&word| word != 0)?;
            Some(self.rows_of(first..last + 1))
        };
        find().unwrap_or_default()
    }

    /// From the first row to the last of some `words`, of which the outer two are not zero.
    #[inline]
    fn rows_of(&self, words: Range<usize>) -> Range<usize> {
        let start = words.start * 64 + self.word(words.start).trailing_zeros() as usize;
        start..words.end * 64 - self.word(words.end - 1).leading_zeros() as usize
    }

    /// Returns ranges that cover the selection. The ranges bridge gaps of up to about a hundred rows, which cost less
    /// to decode and drop than to seek over.
    pub fn spans(&self) -> Vec<Range<usize>> {
        let mut runs = Vec::new();
        for (number, block) in self.blocks.iter().enumerate() {
            let mut used = match block {
                Block::Empty => continue,
                Block::Full => u64::MAX,
                Block::Mixed(words) => vectorised(
                    #[inline(always)]
                    || words.iter().enumerate().fold(0, |used, (place, &word)| used | u64::from(word != 0) << place),
                ),
            };
            while used != 0 {
                let start = used.trailing_zeros();
                let end = start + (used >> start).trailing_ones();
                push_run(&mut runs, number * WORDS + start as usize..number * WORDS + end as usize);
                used &= u64::MAX.unbounded_shl(end);
            }
        }
        runs.into_iter().map(|words| self.rows_of(words)).collect()
    }

    /// Calls `visit` with each selected row among `rows`, in order.
    #[inline]
    pub fn for_each(&self, rows: Range<usize>, mut visit: impl FnMut(usize)) {
        for (number, part) in parts(rows).filter(|&(number, _)| !matches!(self.block(number), Block::Empty)) {
            let words = self.block(number).words();
            for_each_word(part, |word, bits| {
                let mut rest = words[word % WORDS] & bits;
                while rest != 0 {
                    visit(number * BLOCK + word * 64 + rest.trailing_zeros() as usize);
                    rest &= rest - 1;
                }
            });
        }
    }
}
