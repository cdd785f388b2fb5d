//! Reads a stream's values by row. Caches the last long block so as not to decode it twice in succession, and counts
//! the values decoded.
//!
//! A *word* is a value as the codecs take it: an `f64`, or an `i64` for integers, times and dictionary positions.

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

/// A stream, the head of its chunk, and the bytes of the body that are in memory.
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
    /// Returns whether `picks` are so sparse, and point reads so cheap, that they are better read one by one. An
    /// example is the times of one series, where all series share each time as a run.
    fn suits_single_reads(&self, picks: Picks<'_>) -> bool {
        const SPARSE: usize = 8;
        let mut sections = self.stream.sections(&self.head.positions(picks.hull())).iter();
        sections.all(Section::reads_single_values) && SPARSE * picks.count() <= picks.hull().len()
    }

    /// Appends the ranges of the body that reading `runs` of positions needs.
    pub fn extents(&self, runs: impl Iterator<Item = Range<usize>> + Clone, out: &mut Vec<Range<usize>>) -> Result<()> {
        self.stream.prepare(self.body, runs.clone())?;
        if self.stream.is_in_heads() {
            return Ok(());
        }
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

/// A type that stored `f64` or `i64` values can be decoded into: the same type, or for a 32-bit column its
/// [original 32 bits](Word::to_narrow).
pub(super) trait Output<T: Word>: Copy + Default {
    fn of(word: T) -> Self;
    fn decode(decoder: &dyn Decoder<T>, body: Body<'_>, start: usize, out: &mut [Self]) -> Result<()>;
}

impl<T: Word> Output<T> for T {
    fn of(word: T) -> Self {
        word
    }

    fn decode(decoder: &dyn Decoder<T>, body: Body<'_>, start: usize, out: &mut [Self]) -> Result<()> {
        decoder.decode(body, start, out)
    }
}

impl<T: Word> Output<T> for u32 {
    fn of(word: T) -> Self {
        word.to_narrow()
    }

    fn decode(decoder: &dyn Decoder<T>, body: Body<'_>, start: usize, out: &mut [Self]) -> Result<()> {
        decoder.decode_narrow(body, start, out)
    }
}

#[derive(Default)]
pub(super) struct BlockReader<T> {
    /// The positions of the long block that was last read in part, and its values.
    kept: Range<usize>,
    kept_values: Vec<T>,
    /// Values decoded, in whole blocks.
    pub decoded: usize,
}

impl<T: Word> BlockReader<T> {
    /// Fills `out` with the values from position `start` on.
    pub fn decode<O: Output<T>>(&mut self, stored: &Stored<'_, T>, start: usize, out: &mut [O]) -> Result<()> {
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
                [only] => *only = O::of(decoder.get(body, own.start)?),
                _ => O::decode(decoder, body, own.start, out)?,
            }
        }
        Ok(())
    }

    fn decode_long_blocks<O: Output<T>>(
        &mut self,
        section: &Section<T>,
        decoder: &dyn Decoder<T>,
        body: Body<'_>,
        mut start: usize,
        mut out: &mut [O],
    ) -> Result<()> {
        let (block_len, first) = (decoder.block_len(), section.positions.start);
        while !out.is_empty() {
            let (end, block) = (start + out.len(), whole_blocks(section, block_len, start..start + 1));
            let in_stream = first + block.start..first + block.end;
            let done = if start == block.start && end >= block.end && self.kept != in_stream {
                let whole = block.len().max(out.len() / block_len * block_len);
                self.decoded += whole;
                O::decode(decoder, body, start, &mut out[..whole])?;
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
                out.iter_mut().zip(part).for_each(|(out, &word)| *out = O::of(word));
                part.len()
            };
            start += done;
            out = &mut out[done..];
        }
        Ok(())
    }

    /// A word for each of `picks`; zero for a null.
    pub fn read<O: Output<T>>(&mut self, stored: &Stored<'_, T>, picks: Picks<'_>) -> Result<Vec<O>> {
        if stored.suits_single_reads(picks) {
            return self.read_singly(stored, picks);
        }
        let mut words = vec![O::default(); picks.spans.iter().map(Range::len).sum()];
        let mut len = 0;
        for span in picks.spans {
            let own = &mut words[len..len + span.len()];
            by_row(stored.head, span.clone(), own, |start, out| self.decode(stored, start, out))?;
            len += picks.keep(span, own);
        }
        words.truncate(len);
        if len < words.capacity() / 2 {
            words.shrink_to_fit();
        }
        Ok(words)
    }

    fn read_singly<O: Output<T>>(&mut self, stored: &Stored<'_, T>, picks: Picks<'_>) -> Result<Vec<O>> {
        let mut rows = Vec::with_capacity(picks.spans.len());
        picks.for_each(|row| rows.push(row));
        self.decoded += rows.len();
        let (&Stored { head, stream, body }, mut words) = (stored, vec![O::default(); rows.len()]);
        for section in stream.sections(&head.positions(picks.hull())) {
            let (decoder, body, own) =
                (section.decoder(body)?, body.skip(section.offset()), head.rows(section.positions.clone()));
            let own = rows.partition_point(|&row| row < own.start)..rows.partition_point(|&row| row < own.end);
            for (&row, word) in rows[own.clone()].iter().zip(&mut words[own]) {
                if let Some(position) = head.positions(row..row + 1).next() {
                    *word = O::of(decoder.get(body, position - section.positions.start)?);
                }
            }
        }
        Ok(words)
    }
}

/// Fills a word for each of `rows`, those of nulls with zero. `decode` gives the values from a position on.
pub(super) fn by_row<T: Copy + Default>(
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
