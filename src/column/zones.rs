//! Zone maps: the minimum, maximum, sum and null count of each *zone* of 1,024 rows in a chunk. Filters use them to
//! skip zones, and aggregates read them instead of values.
//!
//! In a regrouped chunk a zone also ends where a series does.
//!
//! A *word* is a value as the codecs take it: an `f64`, or an `i64` for integers, times and dictionary positions.

use std::ops::Range;

use arrow::datatypes::DataType;
use bytes::Bytes;

use super::layout::Layout;
use super::selection::Selection;
use super::shape::{Order, Shape};
use super::words::Words;
use crate::codec::error::ensure;
use crate::codec::kernels::vectorised;
use crate::codec::value::Word;
use crate::codec::wire::{Cursor, Put};
use crate::codec::{Chunk, Codec, Value};
use crate::error::Result;

pub(crate) const ZONE_ROWS: usize = 1024;
/// The most zones in a regrouped chunk.
const MOST_REGROUPED: usize = 1 << 14;

/// Whether zones of this type hold sums. `u64` is stored shifted, so its words do not add up.
pub(crate) fn has_sums(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Float32 | DataType::Float64)
        || data_type.is_integer() && *data_type != DataType::UInt64
}

/// The summary of one zone.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Zone {
    start: u32,
    end: u32,
    pub nulls: usize,
    /// The least and greatest [`Word::key`] of the zone's words. Both are meaningless if every row is null.
    pub min: i64,
    pub max: i64,
    /// The bits of the sum of the zone's words, if the type [has sums](has_sums). Integer sums wrap.
    pub sum: u64,
}

impl Zone {
    pub fn rows(&self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    /// The number of rows that are not null.
    pub fn values(&self) -> usize {
        self.rows().len() - self.nulls
    }

    /// Returns whether this stored zone matches `true_zone`, which was computed from the values.
    pub fn agrees(&self, true_zone: &Self, data_type: &DataType) -> bool {
        /// Sums that were added up in another order may differ by this share.
        const ROUNDING: f64 = 1e-12;
        let (sum, true_sum) = (f64::from_bits(self.sum), f64::from_bits(true_zone.sum));
        let is_near = data_type.is_floating() && (sum - true_sum).abs() < ROUNDING * true_sum.abs();
        let sums_agree = !has_sums(data_type) || self.sum == true_zone.sum || is_near;
        self.nulls == true_zone.nulls
            && (self.values() == 0 || sums_agree && (self.min, self.max) == (true_zone.min, true_zone.max))
    }
}

/// The zones among `zones` that have any of `rows`.
pub(crate) fn overlapping(zones: &[Zone], rows: Range<usize>) -> &[Zone] {
    let rest = &zones[zones.partition_point(|zone| zone.rows().end <= rows.start)..];
    &rest[..rest.partition_point(|zone| zone.rows().start < rows.end)]
}

/// Where the zones of `rows` end.
pub(crate) fn ends(rows: Range<usize>) -> impl Iterator<Item = usize> {
    rows.clone().step_by(ZONE_ROWS).map(move |start| rows.end.min(start + ZONE_ROWS))
}

/// The zones from row `start` to each of `ends`. `words` are the values of the `valid` rows among them.
pub(crate) fn summarise(words: &Words, valid: Option<&Selection>, start: usize, ends: &[usize]) -> Vec<Zone> {
    fn each<T: Word>(
        mut words: &[T],
        spans: impl Iterator<Item = (Range<usize>, usize)>,
        sum: fn(&[T]) -> T,
    ) -> Vec<Zone> {
        let mut last = Zone::default();
        let zone = |(rows, count): (Range<usize>, usize)| {
            let values;
            (values, words) = words.split_at(count);
            // An empty zone repeats the bounds before it, which costs least.
            if !values.is_empty() {
                (last.min, last.max) = vectorised(
                    #[inline(always)]
                    || values.iter().map(|v| v.key()).fold((i64::MAX, i64::MIN), |(a, b), k| (a.min(k), b.max(k))),
                );
            }
            Zone {
                start: rows.start as u32,
                end: rows.end as u32,
                nulls: rows.len() - count,
                sum: sum(values).to_word(),
                ..last
            }
        };
        spans.map(zone).collect()
    }
    let spans = std::iter::once(&start).chain(ends).zip(ends).map(|(&start, &end)| start..end);
    let spans = spans.map(|rows| (rows.clone(), valid.map_or(rows.len(), |valid| valid.count(rows))));
    match words {
        Words::Floats(words) => each(words, spans, sum_floats),
        Words::Integers(words) => each(words, spans, |values| values.iter().fold(0, |sum, &v| sum.wrapping_add(v))),
    }
}

/// The least and greatest key in `zones`, if they have any values.
pub(crate) fn bounds<'a>(zones: impl IntoIterator<Item = &'a Zone>) -> Option<(i64, i64)> {
    let filled = zones.into_iter().filter(|zone| zone.values() > 0).map(|zone| (zone.min, zone.max));
    filled.reduce(|(min, max), (own_min, own_max)| (min.min(own_min), max.max(own_max)))
}

/// Computes a compensated sum, with the rounding errors added back (Knuth's two-sum). The sum of decimals is then a
/// decimal to within an ulp or so, which compresses well.
fn sum_floats(values: &[f64]) -> f64 {
    const LANES: usize = 16;
    #[inline(always)]
    fn add(sum: &mut f64, error: &mut f64, value: f64) {
        let total = *sum + value;
        let taken = total - *sum;
        *error += (*sum - (total - taken)) + (value - taken);
        *sum = total;
    }
    let (mut sums, mut errors) = ([0.0; LANES], [0.0; LANES]);
    let (rows, rest) = values.as_chunks::<LANES>();
    vectorised(
        #[inline(always)]
        || rows.iter().for_each(|row| (0..LANES).for_each(|i| add(&mut sums[i], &mut errors[i], row[i]))),
    );
    let (mut sum, mut error) = (0.0, errors.iter().sum());
    sums.iter().chain(rest).for_each(|&value| add(&mut sum, &mut error, value));
    match sum + error {
        total if total.is_finite() => total,
        // Which NaN an addition gives depends on the CPU.
        _ if sum.is_nan() => values.iter().copied().find(|value| value.is_nan()).unwrap_or(f64::NAN),
        _ => sum,
    }
}

/// Stores each field of the zones as a Strata chunk.
pub(super) fn encode(zones: &[Zone], data_type: &DataType, shape: Shape) -> Result<Vec<u8>> {
    fn put<T: Value>(out: &mut Vec<u8>, zones: &[Zone], pick: impl Fn(&Zone) -> T) -> Result<()> {
        let chunk = Chunk::encode(&zones.iter().map(pick).collect::<Vec<_>>(), Codec::Strata)?;
        out.put_blob(chunk.head());
        out.put_blob(chunk.body());
        Ok(())
    }
    fn put_words<T: Value>(out: &mut Vec<u8>, zones: &[Zone], data_type: &DataType) -> Result<()> {
        put(out, zones, |zone| T::from_key(zone.min))?;
        put(out, zones, |zone| T::from_key(zone.max))?;
        if has_sums(data_type) { put(out, zones, |zone| T::from_word(zone.sum)) } else { Ok(()) }
    }
    let mut out = Vec::new();
    if shape.order == Order::Slots {
        out.put_len(zones.len());
        put(&mut out, zones, |zone| zone.rows().len() as i64)?;
    }
    if shape.nulls > 0 {
        put(&mut out, zones, |zone| zone.nulls as i64)?;
    }
    match shape.layout {
        Layout::Float => put_words::<f64>(&mut out, zones, data_type)?,
        _ => put_words::<i64>(&mut out, zones, data_type)?,
    }
    Ok(out)
}

/// The zones of a chunk whose layout has keys.
pub(crate) fn decode(bytes: Bytes, data_type: &DataType, shape: Shape) -> Result<Vec<Zone>> {
    fn get<T: Value>(cursor: &mut Cursor, zones: &mut [Zone], mut set: impl FnMut(&mut Zone, T)) -> Result<()> {
        let values = Chunk::from_parts(Codec::Strata, zones.len(), cursor.blob()?, cursor.blob()?)?.decode()?;
        zones.iter_mut().zip(values).for_each(|(zone, value)| set(zone, value));
        Ok(())
    }
    fn get_words<T: Value>(cursor: &mut Cursor, zones: &mut [Zone], data_type: &DataType) -> Result<()> {
        get(cursor, zones, |zone, min: T| zone.min = min.key())?;
        get(cursor, zones, |zone, max: T| zone.max = max.key())?;
        if has_sums(data_type) { get(cursor, zones, |zone, sum: T| zone.sum = sum.to_word()) } else { Ok(()) }
    }
    let mut cursor = Cursor::new(bytes);
    let mut zones: Vec<Zone> = ends(0..shape.rows).map(|end| Zone { end: end as u32, ..Zone::default() }).collect();
    if shape.order == Order::Slots {
        zones = vec![Zone::default(); cursor.len(shape.rows.min(MOST_REGROUPED))?];
        let mut end = 0;
        get(&mut cursor, &mut zones, |zone, len: i64| {
            end += len.clamp(0, ZONE_ROWS as i64) as u32;
            zone.end = end;
        })?;
    }
    let end = zones.iter_mut().fold(0, |start, zone| {
        zone.start = start;
        zone.end
    });
    ensure(end as usize == shape.rows, "the zones do not fill their chunk")?;
    if shape.nulls > 0 {
        get(&mut cursor, &mut zones, |zone, nulls: i64| zone.nulls = nulls as usize)?;
    }
    match shape.layout {
        Layout::Float => get_words::<f64>(&mut cursor, &mut zones, data_type)?,
        _ => get_words::<i64>(&mut cursor, &mut zones, data_type)?,
    }
    cursor.finish()?;
    let possible = zones.iter().all(|zone| zone.nulls <= zone.rows().len());
    let agree = possible && zones.iter().map(|zone| zone.nulls).sum::<usize>() == shape.nulls;
    ensure(agree, "the zones disagree with the null count")?;
    Ok(zones)
}
