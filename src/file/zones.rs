//! Summaries of every 1,024 rows of a chunk. Filters skip zones by them, and aggregates read them instead of values.

use std::ops::Range;

use arrow::datatypes::{DataType, Field};
use bytes::Bytes;

use crate::array::column::{Plain, Shape};
use crate::array::layout::Layout;
use crate::array::words::Words;
use crate::codec::error::ensure;
use crate::codec::kernels::vectorised;
use crate::codec::value::Word;
use crate::codec::wire::{Cursor, Put};
use crate::codec::{Chunk, Codec, Value};
use crate::error::Result;

pub(crate) const ZONE_ROWS: usize = 1024;

/// Whether zones of this type hold sums. `u64` is stored shifted, so its words do not add up.
pub(crate) fn has_sums(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Float32 | DataType::Float64)
        || data_type.is_integer() && *data_type != DataType::UInt64
}

/// The summary of one zone.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Zone {
    pub nulls: usize,
    /// The least and greatest [`Word::key`] of its words. They mean nothing if every row is null.
    pub min: i64,
    pub max: i64,
    /// The bits of the sum of its words, if the type [has sums](has_sums). Integer sums wrap.
    pub sum: u64,
}

/// The rows of zone `number` in a chunk of `rows` rows.
pub(crate) fn zone_rows(number: usize, rows: usize) -> Range<usize> {
    number * ZONE_ROWS..rows.min((number + 1) * ZONE_ROWS)
}

pub(super) fn summarise(plain: &Plain) -> Vec<Zone> {
    fn each<T: Word>(plain: &Plain, mut words: &[T], sum: impl Fn(&[T]) -> T) -> Vec<Zone> {
        let rows = plain.valid.len();
        let mut last = Zone::default();
        let zone = |number| {
            let span = zone_rows(number, rows);
            let values;
            (values, words) = words.split_at(plain.valid.count(span.clone()));
            // An empty zone repeats the bounds before it, which costs least.
            if !values.is_empty() {
                (last.min, last.max) = vectorised(
                    #[inline(always)]
                    || values.iter().map(|v| v.key()).fold((i64::MAX, i64::MIN), |(a, b), k| (a.min(k), b.max(k))),
                );
            }
            Zone { nulls: span.len() - values.len(), sum: sum(values).to_word(), ..last }
        };
        (0..rows.div_ceil(ZONE_ROWS)).map(zone).collect()
    }
    match &plain.words {
        Words::Floats(words) => each(plain, words, sum_floats),
        Words::Integers(words) => each(plain, words, |values| values.iter().fold(0, |sum, &v| sum.wrapping_add(v))),
    }
}

/// Sums with the rounding errors added back (Knuth's two-sum). The sum of decimals is then a decimal to within an ulp
/// or so, which packs well.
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
pub(super) fn encode(zones: &[Zone], field: &Field, shape: Shape) -> Result<Vec<u8>> {
    fn put<T: Value>(out: &mut Vec<u8>, zones: &[Zone], pick: impl Fn(&Zone) -> T) -> Result<()> {
        let chunk = Chunk::encode(&zones.iter().map(pick).collect::<Vec<_>>(), Codec::Strata)?;
        out.put_blob(chunk.head());
        out.put_blob(chunk.body());
        Ok(())
    }
    fn put_words<T: Value>(out: &mut Vec<u8>, zones: &[Zone], field: &Field) -> Result<()> {
        put(out, zones, |zone| T::from_key(zone.min))?;
        put(out, zones, |zone| T::from_key(zone.max))?;
        if has_sums(field.data_type()) { put(out, zones, |zone| T::from_word(zone.sum)) } else { Ok(()) }
    }
    let mut out = Vec::new();
    if shape.nulls > 0 {
        put(&mut out, zones, |zone| zone.nulls as i64)?;
    }
    match Layout::of(field) {
        Layout::Float => put_words::<f64>(&mut out, zones, field)?,
        _ => put_words::<i64>(&mut out, zones, field)?,
    }
    Ok(out)
}

/// The zones of a chunk whose layout is not `Whole`.
pub(super) fn decode(bytes: Bytes, field: &Field, shape: Shape) -> Result<Vec<Zone>> {
    fn get<T: Value>(cursor: &mut Cursor, zones: &mut [Zone], set: impl Fn(&mut Zone, T)) -> Result<()> {
        let values = Chunk::from_parts(Codec::Strata, zones.len(), cursor.blob()?, cursor.blob()?)?.decode()?;
        zones.iter_mut().zip(values).for_each(|(zone, value)| set(zone, value));
        Ok(())
    }
    fn get_words<T: Value>(cursor: &mut Cursor, zones: &mut [Zone], field: &Field) -> Result<()> {
        get(cursor, zones, |zone, min: T| zone.min = min.key())?;
        get(cursor, zones, |zone, max: T| zone.max = max.key())?;
        if has_sums(field.data_type()) { get(cursor, zones, |zone, sum: T| zone.sum = sum.to_word()) } else { Ok(()) }
    }
    let mut cursor = Cursor::new(bytes);
    let mut zones = vec![Zone::default(); shape.rows.div_ceil(ZONE_ROWS)];
    if shape.nulls > 0 {
        get(&mut cursor, &mut zones, |zone, nulls: i64| zone.nulls = nulls as usize)?;
    }
    match Layout::of(field) {
        Layout::Float => get_words::<f64>(&mut cursor, &mut zones, field)?,
        _ => get_words::<i64>(&mut cursor, &mut zones, field)?,
    }
    cursor.finish()?;
    let possible = zones.iter().enumerate().all(|(number, zone)| zone.nulls <= zone_rows(number, shape.rows).len());
    let agree = possible && zones.iter().map(|zone| zone.nulls).sum::<usize>() == shape.nulls;
    ensure(agree, "the zones disagree with the null count")?;
    Ok(zones)
}
