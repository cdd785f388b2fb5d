//! Reads a decoder's values by row, decoding no long block twice in a row, and counting what it decodes.

use std::ops::Range;
use std::sync::Arc;

use super::column::ColumnHead;
use super::key::{KeyRanges, Overlap};
use super::selection::Selection;
use crate::codec::body::Body;
use crate::codec::coder::Decoder;
use crate::codec::kernels::vectorised;
use crate::codec::value::Word;
use crate::error::Result;

/// Blocks up to this long are cheaper to decode again than to keep.
const SHORT_BLOCK: usize = 128;
/// Values are compared in strips of this many, which stay in the first-level cache.
const STRIP: usize = 2048;

pub(super) struct Blocks<T> {
    decoder: Arc<dyn Decoder<T>>,
    head: Arc<ColumnHead>,
    /// The positions of the long block that was last read in part, and its values.
    kept: Range<usize>,
    kept_values: Vec<T>,
    /// Values decoded, in whole blocks.
    pub decoded: usize,
}

impl<T: Word> Blocks<T> {
    pub fn new(decoder: &Arc<dyn Decoder<T>>, head: &Arc<ColumnHead>) -> Self {
        Self { decoder: Arc::clone(decoder), head: Arc::clone(head), kept: 0..0, kept_values: Vec::new(), decoded: 0 }
    }

    /// `positions`, widened to whole blocks.
    fn whole_blocks(&self, positions: Range<usize>) -> Range<usize> {
        let block_len = self.decoder.block_len();
        positions.start / block_len * block_len..positions.end.next_multiple_of(block_len).min(self.head.shape.values())
    }

    fn keeps_blocks(&self) -> bool {
        self.decoder.block_len() > SHORT_BLOCK
    }

    pub fn extents(&self, spans: &[Range<usize>], out: &mut Vec<Range<usize>>) {
        for positions in spans.iter().map(|span| self.head.positions(span.clone())).filter(|run| !run.is_empty()) {
            self.decoder.extents(if self.keeps_blocks() { self.whole_blocks(positions) } else { positions }, out);
        }
    }

    fn decode_positions(&mut self, body: Body<'_>, mut start: usize, mut out: &mut [T]) -> Result<()> {
        while !out.is_empty() {
            let end = start + out.len();
            let block = self.whole_blocks(start..start + 1);
            let done = if !self.keeps_blocks() {
                self.decoded += self.whole_blocks(start..end).len();
                match out {
                    [only] => *only = self.decoder.get(body, start)?,
                    _ => self.decoder.decode(body, start, out)?,
                }
                out.len()
            } else if start == block.start && end >= block.end && self.kept != block {
                let whole = block.len().max(out.len() / self.decoder.block_len() * self.decoder.block_len());
                self.decoded += whole;
                self.decoder.decode(body, start, &mut out[..whole])?;
                whole
            } else {
                self.keep(body, block.clone())?;
                let part = &self.kept_values[start - block.start..end.min(block.end) - block.start];
                out[..part.len()].copy_from_slice(part);
                part.len()
            };
            start += done;
            out = &mut out[done..];
        }
        Ok(())
    }

    fn keep(&mut self, body: Body<'_>, block: Range<usize>) -> Result<()> {
        if self.kept != block {
            self.kept = 0..0;
            self.kept_values.resize(block.len(), T::default());
            self.decoder.decode(body, block.start, &mut self.kept_values)?;
            self.decoded += block.len();
            self.kept = block;
        }
        Ok(())
    }

    /// Fills a slot for each of `rows`; those of nulls with zero.
    fn decode_rows(&mut self, body: Body<'_>, rows: Range<usize>, slots: &mut [T]) -> Result<()> {
        let positions = self.head.positions(rows.clone());
        self.decode_positions(body, positions.start, &mut slots[..positions.len()])?;
        if let Some(validity) = &self.head.validity {
            validity.spread(rows, positions.len(), slots);
        }
        Ok(())
    }

    /// A slot for each row of `selection` within `spans`.
    pub fn read(&mut self, body: Body<'_>, spans: &[Range<usize>], selection: &Selection) -> Result<Vec<T>> {
        let mut slots = vec![T::default(); spans.iter().map(Range::len).sum()];
        let mut len = 0;
        for span in spans {
            let first = len;
            self.decode_rows(body, span.clone(), &mut slots[first..first + span.len()])?;
            if selection.every(span.clone()) {
                len += span.len();
                continue;
            }
            selection.for_each(span.clone(), |row| {
                slots[len] = slots[first + row - span.start];
                len += 1;
            });
        }
        slots.truncate(len);
        if len < slots.capacity() / 2 {
            slots.shrink_to_fit();
        }
        Ok(slots)
    }

    /// The rows within `spans` whose key is in `keys`, and any of the nulls there.
    pub fn matches(&mut self, body: Body<'_>, spans: &[Range<usize>], keys: &KeyRanges) -> Result<Selection> {
        let mut matches = Selection::none(self.head.shape.rows);
        let mut strip = vec![T::default(); spans.iter().map(Range::len).max().unwrap_or(0).min(STRIP)];
        for span in spans {
            let mut start = span.start;
            while start < span.end {
                let end = span.end.min((start + 1).next_multiple_of(STRIP));
                let slots = &mut strip[..end - start];
                self.decode_rows(body, start..end, slots)?;
                compare(slots, keys, start, &mut matches);
                start = end;
            }
        }
        Ok(matches)
    }
}

/// Inserts row `start + i` for each slot `i` whose key is in `keys`.
fn compare<T: Word>(slots: &[T], keys: &KeyRanges, start: usize, matches: &mut Selection) {
    /// Up to this many ranges, a vector pass for each beats a search for each value.
    const FEW: usize = 16;

    #[inline(always)]
    fn mark<T: Word>(slots: &[T], start: usize, matches: &mut Selection, passes: impl Fn(i64) -> bool) {
        let bits =
            |slots: &[T]| slots.iter().enumerate().fold(0, |bits, (i, s)| bits | u64::from(passes(s.key())) << i);
        let (words, rest) = slots.as_chunks::<64>();
        for (i, word) in words.iter().enumerate() {
            matches.insert_bits(start + 64 * i, bits(word));
        }
        if !rest.is_empty() {
            matches.insert_bits(start + 64 * words.len(), bits(rest));
        }
    }

    if keys.0.len() > FEW {
        return mark(slots, start, matches, |key| keys.overlap(key, key) == Overlap::All);
    }
    for range in &keys.0 {
        let (low, width) = (*range.start(), range.end().abs_diff(*range.start()));
        vectorised(
            #[inline(always)]
            || mark(slots, start, matches, |key| key.wrapping_sub(low).cast_unsigned() <= width),
        );
    }
}
