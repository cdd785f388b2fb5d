//! Finds the rows of a chunk that pass a test, asking the cheapest witness first: the footer, then the zones, the
//! value index, the codec's head, and only then the values that are still in doubt.

use super::chunk::ChunkReader;
use crate::array::column::ColumnHead;
use crate::array::key::{Key, KeyRanges, Overlap};
use crate::array::layout::Layout;
use crate::array::selection::{Selection, bridge};
use crate::error::{At, Result};
use crate::file::predicate::Test;
use crate::file::zones::{ZONE_ROWS, zone_rows};

/// Doubt in so few places is at the edges of ranges in a sorted column, where most blocks lie wholly on one side.
const EDGES: usize = 8;
/// Where doubt is in more places than this, decoding straight through a short gap is cheaper than starting again.
const SCATTERED: usize = 32;
const SHORT_GAP: usize = 384;

/// How hard to look.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Depth {
    /// At zones, and no further. Rows in doubt stay.
    Zones,
    /// As far as it takes for no doubt to remain.
    Values,
}

/// Removes from `rows` those that fail `test`.
pub(super) fn narrow(chunk: &mut ChunkReader, test: &Test, depth: Depth, rows: &mut Selection) -> Result<()> {
    // Numbers are their own keys, so their zones can be judged without the head.
    let keys = match Layout::of(chunk.field()) {
        Layout::Text => chunk.head()?.resolve(&test.keys),
        _ => test.keys.resolve(|edge| if let Key::Number(number) = edge { *number } else { 0 }),
    };
    let mut doubtful = judge_zones(chunk, test, &keys, rows)?;
    if depth == Depth::Zones || doubtful.is_empty() {
        return Ok(());
    }

    let head = chunk.head()?;
    if let Some(valid) = head.valid() {
        let mut nulls = doubtful.clone();
        nulls.subtract(valid);
        doubtful.intersect(valid);
        if !test.nulls {
            rows.subtract(&nulls);
        }
    }
    rows.subtract(&doubtful);
    ask_index(chunk, &head, &keys, &mut doubtful).at("index")?;
    doubtful.intersect(&head.candidates(&doubtful.spans(), &keys));
    let spans = doubtful.spans();
    if spans.len() <= EDGES && keys.0.iter().any(|range| range.start() != range.end()) {
        // A value that cannot be outside the keys passes without being decoded.
        rows.unite(&doubtful);
        doubtful.intersect(&head.candidates(&spans, &keys.complement()));
        rows.subtract(&doubtful);
    }
    if !doubtful.is_empty() {
        let spans = doubtful.spans();
        let gap = if spans.len() > SCATTERED { SHORT_GAP } else { 0 };
        doubtful.intersect(&chunk.matches(&bridge(spans, gap), &keys)?);
        rows.unite(&doubtful);
    }
    Ok(())
}

/// Removes from `rows` the zones in which no row passes. Returns the rows in zones where only some may.
fn judge_zones(chunk: &ChunkReader, test: &Test, keys: &KeyRanges, rows: &mut Selection) -> Result<Selection> {
    let (mut kept, mut doubtful, mut skipped) = (Selection::none(rows.len()), Selection::none(rows.len()), 0);
    let (zones, hull) = (chunk.zones()?, rows.hull());
    for number in hull.start / ZONE_ROWS..hull.end.div_ceil(ZONE_ROWS) {
        let (zone, span) = (&zones[number], zone_rows(number, rows.len()));
        match test.overlap(span.len(), zone.nulls, keys.overlap(zone.min, zone.max)) {
            Overlap::None => skipped += usize::from(rows.any(span)),
            Overlap::Some => doubtful.insert(span),
            Overlap::All => kept.insert(span),
        }
    }
    kept.unite(&doubtful);
    rows.intersect(&kept);
    chunk.file().counters.zones_skipped.add(skipped);
    doubtful.intersect(rows);
    Ok(doubtful)
}

/// Removes from `rows` those that the chunk's index rules out, if it has one and asking is cheaper than decoding.
fn ask_index(chunk: &ChunkReader, head: &ColumnHead, keys: &KeyRanges, rows: &mut Selection) -> Result<()> {
    let Some(decoder) = head.floats().filter(|_| chunk.metadata().index.is_some()) else { return Ok(()) };
    let doubtful = rows.count(0..rows.len());
    if doubtful <= decoder.block_len() {
        return Ok(());
    }
    let Some(index) = chunk.index()? else { return Ok(()) };
    // How many values can be decoded for the price of following one posting. Codecs with long blocks decode bit by
    // bit; those with short ones, a vector at a time.
    let values_per_posting = if decoder.block_len() > 128 { 8 } else { 128 };
    let postings: usize = keys.0.iter().map(|range| index.head.estimate(range.clone())).sum();
    if postings.saturating_mul(values_per_posting) > doubtful {
        return Ok(());
    }

    let mut extents = Vec::new();
    keys.0.iter().for_each(|range| index.head.extents(range.clone(), &mut extents));
    let mut pages = index.pages.clone();
    let body = pages.load(extents, &|range| chunk.file().fetch(range))?;
    let mut proposed = Selection::none(rows.len());
    for range in &keys.0 {
        index.head.lookup(body, range.clone())?.into_iter().for_each(|run| proposed.insert(head.rows(run)));
    }
    chunk.file().counters.index_lookups.add(keys.0.len());
    rows.intersect(&proposed);
    Ok(())
}
