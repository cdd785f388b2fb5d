//! The rows that one read gives.

use std::ops::Range;

use arrow::array::BooleanBufferBuilder;
use arrow::buffer::{BooleanBuffer, NullBuffer};

use crate::column::selection::Selection;

/// Runs of rows to decode, in order, and which of their rows to keep.
#[derive(Clone, Copy)]
pub(crate) struct Picks<'a> {
    pub spans: &'a [Range<usize>],
    /// `None` keeps them all.
    kept: Option<&'a Selection>,
}

impl<'a> Picks<'a> {
    pub fn all(spans: &'a [Range<usize>]) -> Self {
        Self { spans, kept: None }
    }

    /// `spans` cover every row of `kept` from the first of them to the last.
    pub fn among(spans: &'a [Range<usize>], kept: &'a Selection) -> Self {
        Self { spans, kept: Some(kept) }
    }

    /// What is kept, unless that is all of `span`.
    fn part_of(self, span: &Range<usize>) -> Option<&'a Selection> {
        self.kept.filter(|kept| !kept.every(span.clone()))
    }

    /// From the start of its first span to the end of its last.
    pub fn hull(self) -> Range<usize> {
        self.spans.first().zip(self.spans.last()).map_or(0..0, |(first, last)| first.start..last.end)
    }

    pub fn count(self) -> usize {
        self.kept.map_or_else(|| self.spans.iter().map(Range::len).sum(), |kept| kept.count(self.hull()))
    }

    /// Its rows, if they are one unbroken run.
    pub fn as_run(self) -> Option<Range<usize>> {
        if let [span] = self.spans { self.part_of(span).is_none().then(|| span.clone()) } else { None }
    }

    /// Calls `visit` with each row, in order.
    #[inline]
    pub fn for_each(self, mut visit: impl FnMut(usize)) {
        match self.kept {
            Some(kept) => kept.for_each(self.hull(), visit),
            None => self.spans.iter().for_each(|span| span.clone().for_each(&mut visit)),
        }
    }

    /// The same for one of its spans.
    #[inline]
    pub(super) fn for_each_in(self, span: &Range<usize>, visit: impl FnMut(usize)) {
        match self.part_of(span) {
            Some(kept) => kept.for_each(span.clone(), visit),
            None => span.clone().for_each(visit),
        }
    }

    /// Moves to the front those of `words`, one for each row of `span`, that are kept. Returns how many they are.
    #[inline]
    pub(super) fn keep<T: Copy>(self, span: &Range<usize>, words: &mut [T]) -> usize {
        let Some(kept) = self.part_of(span) else { return span.len() };
        let mut len = 0;
        kept.for_each(span.clone(), |row| {
            words[len] = words[row - span.start];
            len += 1;
        });
        len
    }

    /// One bit for each row: whether `other` has it.
    fn bits(self, other: &Selection) -> BooleanBuffer {
        let mut bits = BooleanBufferBuilder::new(self.spans.iter().map(Range::len).sum());
        for span in self.spans {
            if span.len() > 64 && self.part_of(span).is_none() {
                bits.append_buffer(&other.mask(span.clone()));
            } else {
                self.for_each_in(span, |row| bits.append(other.contains(row)));
            }
        }
        bits.finish()
    }

    /// Its nulls, if it has any, in a chunk that has these `valid` rows.
    pub(super) fn nulls(self, valid: Option<&Selection>) -> Option<NullBuffer> {
        Some(NullBuffer::new(self.bits(valid?))).filter(|nulls| nulls.null_count() > 0)
    }
}
