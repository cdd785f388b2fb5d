//! Computes aggregates over whole zones from the zone map, without decoding their values.
//!
//! A row's *slot* is its position once the row group has been sorted by series.

use std::ops::{Range, RangeInclusive};

use super::chunks::Reader;
use super::group::GroupScan;
use crate::codec::error::ensure;
use crate::column::key::Key;
use crate::column::read::Chunks;
use crate::column::selection::Selection;
use crate::column::shape::Order;
use crate::column::zones;
use crate::column::zones::Zone;
use crate::error::Result;

/// Zones that have the same value in each key column, summarised together.
pub(crate) struct SummarisedRun {
    /// The value of each key column; `None` for a null.
    pub keys: Vec<Option<Key>>,
    pub rows: usize,
    pub columns: Vec<Summary>,
}

/// A summary of one column's rows.
#[derive(Clone, Debug, Default)]
pub(crate) struct Summary {
    /// The number of non-null values.
    pub values: usize,
    /// The minimum and maximum, or `None` if there are no values.
    pub bounds: Option<RangeInclusive<Key>>,
    /// The sum of a float column, and of an integer column. The integer sum wraps on overflow.
    pub float_sum: f64,
    pub integer_sum: i64,
}

impl GroupScan {
    /// Removes from the scan every zone that is fully selected and constant in each of `keys`, and returns summaries of
    /// its `columns`. Every node in `keys` and `columns` must have a layout with keys.
    pub fn take_summaries(&mut self, keys: &[usize], columns: &[usize]) -> Result<Vec<SummarisedRun>> {
        let (reader, len) = (&mut self.reader, self.wanted.rows.len());
        let nodes: Vec<usize> = keys.iter().chain(columns).copied().collect();
        let regrouped = nodes.iter().filter(|&&node| reader.chunks.shape(node).order == Order::Slots).count();
        let order =
            if regrouped > 0 || nodes.is_empty() && !self.wanted.has_every_slot() { Order::Slots } else { Order::Rows };
        // Zones of regrouped and of ordinary leaves cover different rows, so they can be combined only if every zone is
        // summarised.
        let is_mixed = (1..nodes.len()).contains(&regrouped);
        if self.wanted.is_empty()
            || is_mixed && !(keys.is_empty() && self.wanted.rows.is_full() && self.wanted.has_every_slot())
        {
            return Ok(Vec::new());
        }
        // A few slots are spread over all the rows, so they fill no zone of rows.
        if order == Order::Rows && !self.wanted.has_every_slot() {
            return Ok(Vec::new());
        }
        self.wanted.settle(reader, order)?;
        if order == Order::Slots {
            // The slots alone now describe the selection, and need not be located again.
            self.wanted.rows = Selection::all(len);
        }

        let wanted = self.wanted.in_order(order);
        let mut zones = match nodes.first().filter(|_| order == Order::Slots) {
            Some(&node) => reader.at(node, |reader| reader.zones(node))?.iter().map(Zone::rows).collect(),
            None => Vec::from_iter(zones::ends(0..len).scan(0, |start, end| Some(std::mem::replace(start, end)..end))),
        };
        zones.retain(|rows| wanted.every(rows.clone()));
        let keyed = with_one_key(reader, keys, zones)?;
        let runs = keyed.chunk_by(|a, b| a.0.end == b.0.start && a.1 == b.1);
        let runs = runs.map(|run| {
            take_run(reader, run[0].0.start..run[run.len() - 1].0.end, keys.iter().zip(&run[0].1), columns, wanted)
        });
        let runs = runs.collect::<Result<_>>()?;
        self.spans.clear();
        reader.chunks.file.counters.zones_summarised.add(keyed.len());
        Ok(runs)
    }
}

/// A zone's rows, and the word that each key has in it; `None` for a null.
type Keyed = (Range<usize>, Vec<Option<i64>>);

/// Returns the `zones` that are constant in each of `keys`, with those constants.
fn with_one_key(reader: &mut Reader, keys: &[usize], zones: Vec<Range<usize>>) -> Result<Vec<Keyed>> {
    let mut keyed: Vec<Keyed> = zones.into_iter().map(|rows| (rows, Vec::new())).collect();
    for &key in keys {
        if keyed.is_empty() {
            break;
        }
        let zones = reader.at(key, |reader| reader.zones(key))?;
        keyed.retain_mut(|(rows, words)| {
            let [zone] = zones::overlapping(&zones, rows.clone()) else { return false };
            words.push((zone.nulls == 0).then_some(zone.min));
            zone.values() == 0 || zone.nulls == 0 && zone.min == zone.max
        });
    }
    Ok(keyed)
}

fn take_run<'a>(
    reader: &mut Reader,
    rows: Range<usize>,
    keys: impl Iterator<Item = (&'a usize, &'a Option<i64>)>,
    columns: &[usize],
    wanted: &mut Selection,
) -> Result<SummarisedRun> {
    let value = |(&node, word): (&usize, &Option<i64>)| {
        word.map(|word| reader.at(node, |reader| reader.key(node, word))).transpose()
    };
    let keys = keys.map(value).collect::<Result<_>>()?;
    let summary = |&node: &usize| reader.at(node, |reader| summarise(reader, node, rows.clone()));
    let columns = columns.iter().map(summary).collect::<Result<_>>()?;
    wanted.remove(rows.clone());
    Ok(SummarisedRun { keys, rows: rows.len(), columns })
}

fn summarise(reader: &mut Reader, node: usize, rows: Range<usize>) -> Result<Summary> {
    let (mut summary, zones) = (Summary::default(), reader.zones(node)?);
    let zones = zones::overlapping(&zones, rows.clone());
    let covered: usize = zones.iter().map(|zone| zone.rows().len()).sum();
    ensure(covered == rows.len(), "the zones of two regrouped chunks end at different slots")?;
    for zone in zones.iter().filter(|zone| zone.values() > 0) {
        summary.values += zone.values();
        summary.float_sum += f64::from_bits(zone.sum);
        summary.integer_sum = summary.integer_sum.wrapping_add(zone.sum.cast_signed());
    }
    if let Some((min, max)) = zones::bounds(zones) {
        summary.bounds = Some(reader.key(node, min)?..=reader.key(node, max)?);
    }
    Ok(summary)
}
