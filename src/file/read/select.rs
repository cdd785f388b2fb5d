//! Finds the rows of a chunk that pass a test. The cheapest source is consulted first: the zone map, then the value
//! index, then the codec's head. Only the rows that are still undecided are decoded.

use super::chunks::Reader;
use crate::codec::coder::push_run;
use crate::column::head::ColumnHead;
use crate::column::key::{KeyRanges, Overlap};
use crate::column::selection::{Selection, bridge};
use crate::column::zones::overlapping;
use crate::error::{At, Result};
use crate::file::predicate::Test;

/// With at most this many undecided spans, the column is probably sorted, and the spans are at the edges of ranges.
/// Most blocks then lie wholly on one side of an edge.
const EDGES: usize = 8;
/// With more undecided spans than this, decoding straight through a short gap is cheaper than seeking past it.
const SCATTERED: usize = 32;
const SHORT_GAP: usize = 384;

/// How far to evaluate a filter.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Depth {
    /// Uses only the zone map. Undecided rows stay selected.
    Zones,
    /// Decodes values where needed, so that the result is exact.
    Values,
}

/// Removes the rows that fail `test` from `rows`, which is in the chunk's stored order.
pub(super) fn narrow(reader: &mut Reader, test: &Test, depth: Depth, rows: &mut Selection) -> Result<()> {
    let (node, keys) = (test.column, reader.resolve(test.column, &test.keys)?);
    let mut doubtful = judge_zones(reader, test, &keys, rows)?;
    if depth == Depth::Zones || doubtful.is_empty() {
        return Ok(());
    }

    let head = reader.head(node)?;
    if let Some(valid) = head.valid() {
        let mut nulls = doubtful.clone();
        nulls.subtract(valid);
        doubtful.intersect(valid);
        if !test.nulls {
            rows.subtract(&nulls);
        }
    }
    rows.subtract(&doubtful);
    ask_index(reader, node, &head, &keys, &mut doubtful).at("index")?;
    let mut candidates = |spans: &[_], keys: &KeyRanges| {
        reader.with_cursor(node, &[], |cursor, body| cursor.candidates(body, spans, keys))
    };
    doubtful.intersect(&candidates(&doubtful.spans(), &keys)?);
    let spans = doubtful.spans();
    if spans.len() <= EDGES && keys.0.iter().any(|range| range.start() != range.end()) {
        // A value that cannot be outside the keys passes without being decoded.
        rows.unite(&doubtful);
        doubtful.intersect(&candidates(&spans, &keys.complement())?);
        rows.subtract(&doubtful);
    }
    if !doubtful.is_empty() {
        let spans = doubtful.spans();
        let gap = if spans.len() > SCATTERED { SHORT_GAP } else { 0 };
        doubtful.intersect(&reader.matches(node, &bridge(spans, gap), &keys)?);
        rows.unite(&doubtful);
    }
    Ok(())
}

/// Removes from `rows` the zones in which no row passes. Returns the rows in zones where only some may.
fn judge_zones(reader: &Reader, test: &Test, keys: &KeyRanges, rows: &mut Selection) -> Result<Selection> {
    let (mut kept, mut doubtful, mut skipped) = (Vec::new(), Vec::new(), 0);
    for zone in overlapping(&reader.zones(test.column)?, rows.extent()) {
        let span = zone.rows();
        match test.overlap(span.len(), zone.nulls, keys.overlap(zone.min, zone.max)) {
            Overlap::None => skipped += usize::from(rows.any(span)),
            Overlap::Some => [&mut kept, &mut doubtful].into_iter().for_each(|runs| push_run(runs, span.clone())),
            Overlap::All => push_run(&mut kept, span),
        }
    }
    let [kept, mut doubtful] = [kept, doubtful].map(|runs| Selection::of_runs(rows.len(), runs));
    rows.intersect(&kept);
    reader.chunks.file.counters.zones_skipped.add(skipped);
    doubtful.intersect(rows);
    Ok(doubtful)
}

/// Prunes `rows` with the chunk's value index, if there is one and a lookup is cheaper than decoding.
fn ask_index(
    reader: &mut Reader,
    node: usize,
    head: &ColumnHead,
    keys: &KeyRanges,
    rows: &mut Selection,
) -> Result<()> {
    if reader.chunks.group().chunks[node].index.is_none() {
        return Ok(());
    }
    let doubtful = rows.total();
    let block_len = reader.with_cursor(node, &[], |cursor, body| cursor.block_len(body))?;
    let Some(block_len) = block_len.filter(|&block_len| block_len < doubtful) else { return Ok(()) };
    let Some(index) = reader.chunks.index(node)? else { return Ok(()) };
    // How many values can be decoded for the price of following one posting. Codecs with long blocks decode bit by
    // bit; those with short ones, a vector at a time.
    let values_per_posting = if block_len > 128 { 8 } else { 128 };
    let postings: usize = keys.0.iter().map(|range| index.head.estimate(range.clone())).sum();
    if postings.saturating_mul(values_per_posting) > doubtful {
        return Ok(());
    }

    let mut extents = Vec::new();
    keys.0.iter().for_each(|range| index.head.extents(range.clone(), &mut extents));
    let mut proposed = Selection::none(rows.len());
    index.pages.clone().with(extents, &|range| reader.chunks.file.fetch(range), |body| {
        for range in &keys.0 {
            index.head.lookup(body, range.clone())?.into_iter().for_each(|run| proposed.insert(head.rows(run)));
        }
        Ok(())
    })?;
    reader.chunks.file.counters.index_lookups.add(keys.0.len());
    rows.intersect(&proposed);
    Ok(())
}
