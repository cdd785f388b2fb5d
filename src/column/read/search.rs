//! Finds the rows of a stream whose keys are in given ranges.

use std::ops::Range;

use super::blocks::{BlockReader, Stored, by_row, whole_blocks};
use crate::codec::Result;
use crate::codec::coder::RankSearch;
use crate::codec::kernels::vectorised;
use crate::codec::value::Word;
use crate::column::head::ColumnHead;
use crate::column::key::{KeyRanges, Overlap};
use crate::column::selection::{Selection, bridge};

/// Values are compared in strips of this many, which stay in the first-level cache.
const STRIP: usize = 2048;

/// `spans`, cut at each multiple of `len`.
pub(super) fn strips(spans: impl IntoIterator<Item = Range<usize>>, len: usize) -> impl Iterator<Item = Range<usize>> {
    let cut = move |span: Range<usize>| {
        (span.start / len..span.end.div_ceil(len))
            .map(move |strip| span.start.max(strip * len)..span.end.min((strip + 1) * len))
    };
    spans.into_iter().filter(|span| !span.is_empty()).flat_map(cut)
}

/// Returns a superset of the rows within `spans` that have a key in `keys`, pruning by the heads alone.
pub(super) fn candidates<T: Word>(
    stored: &Stored<'_, T>,
    spans: &[Range<usize>],
    keys: &KeyRanges,
) -> Result<Selection> {
    /// Asking about each range costs a pass over the block headers. Beyond this many, ask about their hull.
    const MAX_PASSES: usize = 16;
    /// Each question has a fixed cost, about that of passing over the headers of this many rows.
    const NEAR: usize = 8192;
    let Stored { head, stream, body } = *stored;
    let hull;
    let mut ranges = &keys.0[..];
    if let [first, .., last] = ranges
        && ranges.len() > MAX_PASSES
    {
        hull = [*first.start()..=*last.end()];
        ranges = &hull;
    }
    let positions: Vec<Range<usize>> = spans.iter().map(|span| head.positions(span.clone())).collect();
    stream.prepare(body, positions.iter().cloned())?;
    let mut parts: Vec<_> = positions
        .iter()
        .flat_map(|run| stream.sections(run).iter().map(move |section| (section, section.local(run))))
        .collect();
    let (mut candidates, mut runs) = (Selection::none(head.shape.rows), Vec::new());
    for own in parts.chunk_by_mut(|a, b| std::ptr::eq(a.0, b.0)) {
        let (decoder, first) = (own[0].0.decoder(body)?, own[0].0.positions.start);
        let asked = bridge(own.iter().map(|(_, run)| run.clone()).collect(), NEAR);
        for range in ranges {
            asked.iter().for_each(|run| decoder.candidates(run.clone(), range.clone(), &mut runs));
            runs.drain(..).for_each(|run| candidates.insert(head.rows(first + run.start..first + run.end)));
        }
    }
    Ok(candidates)
}

/// The rows within `spans` whose key is in `keys`, and any of the nulls there.
pub(super) fn matches<T: Word>(
    blocks: &mut BlockReader<T>,
    stored: &Stored<'_, T>,
    spans: &[Range<usize>],
    keys: &KeyRanges,
) -> Result<Selection> {
    let Stored { head, stream, body } = *stored;
    let mut matches = Selection::none(head.shape.rows);
    let hull = spans.first().zip(spans.last()).map_or(0..0, |(first, last)| first.start..last.end);
    for section in stream.sections(&head.positions(hull)) {
        let rows = head.rows(section.positions.clone());
        let spans = &spans[spans.partition_point(|span| span.end <= rows.start)..];
        let spans = spans.iter().take_while(|span| span.start < rows.end);
        let spans = spans.map(|span| span.start.max(rows.start)..span.end.min(rows.end));
        if spans.clone().all(|span| head.positions(span).is_empty()) {
            continue;
        }
        let (decoder, body) = (section.decoder(body)?, body.skip(section.offset()));
        // Comparing ranks spares a fetch of the whole dictionary.
        let Some(RankSearch { decoder, ranks }) = decoder.as_ranks(body, &keys.0)? else {
            scan(head, spans, keys, &mut matches, |start, out: &mut [T]| blocks.decode(stored, start, out))?;
            continue;
        };
        scan(head, spans, &KeyRanges(ranks), &mut matches, |start, out| {
            let own = section.local(&(start..start + out.len()));
            blocks.decoded += whole_blocks(section, decoder.block_len(), own.clone()).len();
            decoder.decode(body, own.start, out)
        })?;
    }
    Ok(matches)
}

fn scan<T: Word>(
    head: &ColumnHead,
    spans: impl Iterator<Item = Range<usize>>,
    keys: &KeyRanges,
    matches: &mut Selection,
    mut decode: impl FnMut(usize, &mut [T]) -> Result<()>,
) -> Result<()> {
    let mut words = Vec::new();
    for strip in strips(spans, STRIP) {
        words.resize(words.len().max(strip.len()), T::default());
        by_row(head, strip.clone(), &mut words[..strip.len()], &mut decode)?;
        compare(&words[..strip.len()], keys, strip.start, matches);
    }
    Ok(())
}

/// Inserts row `start + i` for each word `i` whose key is in `keys`.
pub(super) fn compare<T: Word>(words: &[T], keys: &KeyRanges, start: usize, matches: &mut Selection) {
    /// Up to this many ranges, a vector pass for each beats a search for each value.
    const FEW: usize = 16;

    #[inline(always)]
    fn mark<T: Word>(words: &[T], start: usize, matches: &mut Selection, passes: impl Fn(i64) -> bool) {
        let bits =
            |words: &[T]| words.iter().enumerate().fold(0, |bits, (i, s)| bits | u64::from(passes(s.key())) << i);
        let (whole, rest) = words.as_chunks::<64>();
        for (i, words) in whole.iter().enumerate() {
            matches.insert_bits(start + 64 * i, bits(words));
        }
        if !rest.is_empty() {
            matches.insert_bits(start + 64 * whole.len(), bits(rest));
        }
    }

    if keys.0.len() > FEW {
        return mark(words, start, matches, |key| keys.overlap(key, key) == Overlap::All);
    }
    for range in &keys.0 {
        let (low, width) = (*range.start(), range.end().abs_diff(*range.start()));
        vectorised(
            #[inline(always)]
            || mark(words, start, matches, |key| key.wrapping_sub(low).cast_unsigned() <= width),
        );
    }
}
