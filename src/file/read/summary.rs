//! Answers for whole zones from their stored summaries.

use std::ops::{Range, RangeInclusive};

use super::chunk::ChunkReader;
use super::scan::GroupScan;
use crate::array::key::Key;
use crate::array::layout::Layout;
use crate::error::{Error, Result};
use crate::file::zones::{ZONE_ROWS, zone_rows};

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
    /// The rows that are not null.
    pub values: usize,
    /// The least and greatest of them, if there are any.
    pub bounds: Option<RangeInclusive<Key>>,
    /// The sum, for floats and for integers. That of integers wraps.
    pub float_sum: f64,
    pub integer_sum: i64,
}

impl GroupScan {
    /// Takes out of the scan every zone that is wanted whole and has one value in each of `keys`, and summarises its
    /// `columns`. No layout among them is `Whole`.
    pub fn take_summaries(&mut self, keys: &[usize], columns: &[usize]) -> Result<Vec<SummarisedRun>> {
        let rows = self.rows.len();
        let whole = (0..rows.div_ceil(ZONE_ROWS)).filter(|&zone| self.rows.every(zone_rows(zone, rows)));
        let mut zones: Vec<(usize, Vec<Option<i64>>)> = whole.map(|zone| (zone, Vec::new())).collect();
        if zones.is_empty() {
            return Ok(Vec::new());
        }
        for &key in keys {
            let bounds = self.with_chunk(key, |chunk, _| chunk.zones())?;
            zones.retain_mut(|(number, values)| {
                let zone = bounds[*number];
                values.push((zone.nulls == 0).then_some(zone.min));
                zone.nulls == zone_rows(*number, rows).len() || zone.nulls == 0 && zone.min == zone.max
            });
        }

        let mut runs = Vec::new();
        for run in zones.chunk_by(|a, b| a.0 + 1 == b.0 && a.1 == b.1) {
            let numbers = run[0].0..run[0].0 + run.len();
            let span = numbers.start * ZONE_ROWS..rows.min(numbers.end * ZONE_ROWS);
            let value = |(&column, word): (&usize, &Option<i64>)| {
                word.map(|word| self.with_chunk(column, |chunk, _| key_value(chunk, word))).transpose()
            };
            let keys = keys.iter().zip(&run[0].1).map(value).collect::<Result<_>>()?;
            let summary = |&column: &usize| self.with_chunk(column, |chunk, _| summarise(chunk, numbers.clone()));
            runs.push(SummarisedRun {
                keys,
                rows: span.len(),
                columns: columns.iter().map(summary).collect::<Result<_>>()?,
            });
            self.rows.remove(span);
        }
        self.spans = None;
        self.file.counters.zones_summarised.add(zones.len());
        Ok(runs)
    }
}

fn key_value(chunk: &ChunkReader, word: i64) -> Result<Key> {
    match Layout::of(chunk.field()) {
        Layout::Text => chunk.head()?.key(word).ok_or(Error::corrupt("a zone's bound is outside its dictionary")),
        _ => Ok(Key::Number(word)),
    }
}

fn summarise(chunk: &ChunkReader, numbers: Range<usize>) -> Result<Summary> {
    let (mut summary, mut min, mut max) = (Summary::default(), i64::MAX, i64::MIN);
    for (zone, number) in chunk.zones()?[numbers.clone()].iter().zip(numbers) {
        let values = zone_rows(number, chunk.metadata().shape.rows).len() - zone.nulls;
        if values > 0 {
            (min, max) = (min.min(zone.min), max.max(zone.max));
            summary.values += values;
            summary.float_sum += f64::from_bits(zone.sum);
            summary.integer_sum = summary.integer_sum.wrapping_add(zone.sum.cast_signed());
        }
    }
    if summary.values > 0 {
        summary.bounds = Some(key_value(chunk, min)?..=key_value(chunk, max)?);
    }
    Ok(summary)
}
