//! [`Picks`], which describes the rows that one read returns.

use std::ops::Range;

use arrow::array::BooleanBufferBuilder;
use arrow::buffer::{BooleanBuffer, NullBuffer};

use crate::column::selection::Selection;

/// Runs of rows to decode, in order, and which of their rows to keep.
#[derive(Clone, Copy)]
pub(crate) struct Picks<'a> {
    pub spans: &'a [Range<usize>],
    /// The rows to keep. `None` keeps every row of `spans`.
    kept: Option<&'a Selection>,
}

impl<'a> Picks<'a> {
    pub fn all(spans: &'a [Range<usize>]) -> Self {
        Self { spans, kept: None }
    }

    /// Picks the rows of `kept` in `spans`, which must cover every row of `kept` between their start and their end.
    pub fn among(spans: &'a [Range<usize>], kept: &'a Selection) -> Self {
        Self { spans, kept: Some(kept) }
    }

    /// Returns the selection of kept rows, or `None` if all of `span` is kept.
    fn part_of(self, span: &Range<usize>) -> Option<&'a Selection> {
        self.kept.filter(|kept| !kept.every(span.clone()))
    }

    /// Returns the range from the start of the first span to the end of the last.
    pub fn hull(self) -> Range<usize> {
        self.spans.first().zip(self.spans.last()).map_or(0..0, |(first, last)| first.start..last.end)
    }

    pub fn count(self) -> usize {
        self.kept.map_or_else(|| self.spans.iter().map(Range::len).sum(), |kept| kept.count(self.hull()))
    }

    /// Returns the picked rows as one range, or `None` unless they are a single, wholly kept span.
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

    /// Like [`for_each`](Self::for_each), for one of the spans.
    #[inline]
    pub(super) fn for_each_in(self, span: &Range<usize>, visit: impl FnMut(usize)) {
        match self.part_of(span) {
            Some(kept) => kept.for_each(span.clone(), visit),
            None => span.clone().for_each(visit),
        }
    }

    /// Compacts `words`, one for each row of `span`, by moving the kept ones to the front. Returns their number.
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

    /// Returns the null buffer of the picked rows, given the chunk's `valid` rows, or `None` if none is null.
    pub(super) fn nulls(self, valid: Option<&Selection>) -> Option<NullBuffer> {
        Some(NullBuffer::new(self.bits(valid?))).filter(|nulls| nulls.null_count() > 0)
    }
}
