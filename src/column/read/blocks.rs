//! Reads a stream's values by row, decoding no long block twice in a row, and counting what it decodes.

use std::ops::Range;

use super::Picks;
use crate::codec::Result;
use crate::codec::body::Body;
use crate::codec::coder::Decoder;
use crate::codec::value::Word;
use crate::column::head::ColumnHead;
use crate::column::stream::{Section, Stream};

/// Blocks up to this long are cheaper to decode again than to keep.
const SHORT_BLOCK: usize = 128;

/// A stream, the head of its chunk, and the bytes that are at hand.
pub(super) struct Stored<'a, T> {
    pub head: &'a ColumnHead,
    pub stream: &'a Stream<T>,
    pub body: Body<'a>,
}

/// `positions` of a section, widened to whole blocks.
pub(super) fn whole_blocks<T>(section: &Section<T>, block_len: usize, positions: Range<usize>) -> Range<usize> {
    positions.start / block_len * block_len..positions.end.next_multiple_of(block_len).min(section.positions.len())
}

impl<T: Word> Stored<'_, T> {
    /// Whether `picks` has so few of `span`, and one value is so cheap to find, that they are better read one by one. So it
    /// is with one series' times, where all series share each time as a run.
    fn suits_single_reads(&self, picks: Picks<'_>, span: &Range<usize>) -> Result<bool> {
        const SPARSE: usize = 8;
        if span.len() < SPARSE || SPARSE * picks.count_in(span) > span.len() {
            return Ok(false);
        }
        let mut sections = self.stream.sections(&self.head.positions(span.clone())).iter();
        sections.try_fold(true, |all, section| Ok(all && section.decoder(self.body)?.block_len() == 1))
    }

    /// Appends the ranges of the body that reading `runs` of positions needs.
    pub fn extents(&self, runs: impl Iterator<Item = Range<usize>> + Clone, out: &mut Vec<Range<usize>>) -> Result<()> {
        self.stream.prepare(self.body, runs.clone())?;
        for run in runs {
            for section in self.stream.sections(&run) {
                let (decoder, own, first) = (section.decoder(self.body)?, section.local(&run), out.len());
                let block_len = decoder.block_len();
                decoder.extents(if block_len > SHORT_BLOCK { whole_blocks(section, block_len, own) } else { own }, out);
                let shift = |place: usize| place.saturating_add(section.offset());
                out[first..].iter_mut().for_each(|extent| *extent = shift(extent.start)..shift(extent.end));
            }
        }
        Ok(())
    }
}

#[derive(Default)]
pub(super) struct Blocks<T> {
    /// The positions of the long block that was last read in part, and its values.
    kept: Range<usize>,
    kept_values: Vec<T>,
    /// Values decoded, in whole blocks.
    pub decoded: usize,
}

impl<T: Word> Blocks<T> {
    /// Fills `out` with the values from position `start` on.
    pub fn decode(&mut self, stored: &Stored<'_, T>, start: usize, out: &mut [T]) -> Result<()> {
        let positions = start..start + out.len();
        for section in stored.stream.sections(&positions) {
            let own = section.local(&positions);
            let out = &mut out[section.positions.start + own.start - start..][..own.len()];
            let (decoder, body) = (section.decoder(stored.body)?, stored.body.skip(section.offset()));
            if decoder.block_len() > SHORT_BLOCK {
                self.decode_long_blocks(section, decoder, body, own.start, out)?;
                continue;
            }
            self.decoded += whole_blocks(section, decoder.block_len(), own.clone()).len();
            match out {
                [only] => *only = decoder.get(body, own.start)?,
                _ => decoder.decode(body, own.start, out)?,
            }
        }
        Ok(())
    }

    fn decode_long_blocks(
        &mut self,
        section: &Section<T>,
        decoder: &dyn Decoder<T>,
        body: Body<'_>,
        mut start: usize,
        mut out: &mut [T],
    ) -> Result<()> {
        let (block_len, first) = (decoder.block_len(), section.positions.start);
        while !out.is_empty() {
            let (end, block) = (start + out.len(), whole_blocks(section, block_len, start..start + 1));
            let in_stream = first + block.start..first + block.end;
            let done = if start == block.start && end >= block.end && self.kept != in_stream {
                let whole = block.len().max(out.len() / block_len * block_len);
                self.decoded += whole;
                decoder.decode(body, start, &mut out[..whole])?;
                whole
            } else {
                if self.kept != in_stream {
                    self.kept = 0..0;
                    self.kept_values.resize(block.len(), T::default());
                    decoder.decode(body, block.start, &mut self.kept_values)?;
                    self.decoded += block.len();
                    self.kept = in_stream;
                }
                let part = &self.kept_values[start - block.start..end.min(block.end) - block.start];
                out[..part.len()].copy_from_slice(part);
                part.len()
            };
            start += done;
            out = &mut out[done..];
        }
        Ok(())
    }

    /// A word for each of `picks`; zero for a null.
    pub fn read(&mut self, stored: &Stored<'_, T>, picks: Picks<'_>) -> Result<Vec<T>> {
        let mut words = vec![T::default(); picks.spans.iter().map(Range::len).sum()];
        let mut len = 0;
        for span in picks.spans {
            let own = &mut words[len..len + span.len()];
            if stored.suits_single_reads(picks, span)? {
                len += self.read_singly(stored, picks, span, own)?;
                continue;
            }
            by_row(stored.head, span.clone(), own, |start, out| self.decode(stored, start, out))?;
            len += picks.keep(span, own);
        }
        words.truncate(len);
        if len < words.capacity() / 2 {
            words.shrink_to_fit();
        }
        Ok(words)
    }

    /// Writes the picks of `span` to the front of `out`, each read by itself. Returns how many they are.
    fn read_singly(
        &mut self,
        stored: &Stored<'_, T>,
        picks: Picks<'_>,
        span: &Range<usize>,
        out: &mut [T],
    ) -> Result<usize> {
        let mut rows = Vec::new();
        picks.for_each_in(span, |row| rows.push(row));
        for (&row, word) in rows.iter().zip(out) {
            let position = stored.head.positions(row..row + 1);
            *word = if position.is_empty() { T::default() } else { stored.stream.get(stored.body, position.start)? };
        }
        self.decoded += rows.len();
        Ok(rows.len())
    }
}

/// Fills a word for each of `rows`, those of nulls with zero. `decode` gives the values from a position on.
pub(super) fn by_row<T: Word>(
    head: &ColumnHead,
    rows: Range<usize>,
    words: &mut [T],
    decode: impl FnOnce(usize, &mut [T]) -> Result<()>,
) -> Result<()> {
    let positions = head.positions(rows.clone());
    if !positions.is_empty() {
        decode(positions.start, &mut words[..positions.len()])?;
    }
    if let Some(validity) = &head.validity {
        validity.spread(rows, positions.len(), words);
    }
    Ok(())
}
