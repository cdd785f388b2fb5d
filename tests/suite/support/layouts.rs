//! Generated tables that each take one of the ways in which whole tables are stored. The golden files hold them too, so
//! what they give must never change.

use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::cast;
use arrow::datatypes::*;

use super::tables::{Numbers, awkward, column, table, walk};

fn nulls(numbers: &mut Numbers, len: usize) -> Option<NullBuffer> {
    Some((0..len).map(|_| numbers.below(9) > 0).collect())
}

fn field(name: &str, array: &ArrayRef) -> FieldRef {
    Arc::new(Field::new(name, array.data_type().clone(), array.logical_null_count() > 0))
}

pub fn structure(fields: &[(&str, ArrayRef)], nulls: Option<NullBuffer>) -> ArrayRef {
    let (fields, arrays): (Vec<_>, _) = fields.iter().map(|(name, array)| (field(name, array), array.clone())).unzip();
    column(StructArray::new(fields.into(), arrays, nulls))
}

pub fn fixed_list(items: ArrayRef, size: i32, nulls: Option<NullBuffer>) -> ArrayRef {
    column(FixedSizeListArray::new(field("item", &items), size, items, nulls))
}

/// `len` lists of up to three items. Those that are null have items too.
fn list(numbers: &mut Numbers, len: usize, items: impl FnOnce(&mut Numbers, usize) -> ArrayRef) -> ListArray {
    let offsets = OffsetBuffer::from_lengths((0..len).map(|_| numbers.below(4) as usize).collect::<Vec<_>>());
    let items = items(numbers, offsets[len] as usize);
    ListArray::new(field("item", &items), offsets, items, nulls(numbers, len))
}

fn words(numbers: &mut Numbers, len: usize) -> ArrayRef {
    column(StringArray::from_iter_values((0..len).map(|_| format!("w{}", numbers.below(12)))))
}

/// Lists, structs and maps inside each other, with nulls at every level.
pub fn nested(len: usize) -> RecordBatch {
    let numbers = &mut Numbers(11);
    let floats = |seed, len| column(Float64Array::from(walk(seed, len)));
    let components = [walk(1, len), walk(2, len), walk(3, len)];
    let vectors = (0..3 * len).map(|item| (components[item % 3][item / 3] + 100.0 * (item % 3) as f64) as f32);
    let half = cast(&floats(4, len), &DataType::Float16).unwrap();
    let inner = structure(
        &[("name", words(numbers, len)), ("half", half), ("none", column(NullArray::new(len)))],
        nulls(numbers, len),
    );
    let point =
        structure(&[("x", floats(5, len)), ("y", column(awkward(6, len))), ("about", inner)], nulls(numbers, len));
    let frames = list(numbers, len, |numbers, len| {
        let samples = column(list(numbers, len, |_, len| column(awkward(7, len))));
        let kind =
            cast(&words(numbers, len), &DataType::Dictionary(DataType::Int8.into(), DataType::Utf8.into())).unwrap();
        structure(&[("samples", samples), ("kind", kind)], nulls(numbers, len))
    });
    let entries = list(numbers, len, |numbers, len| {
        structure(
            &[("key", words(numbers, len)), ("value", fixed_list(floats(8, 2 * len), 2, nulls(numbers, len)))],
            None,
        )
    });
    let (entry, offsets, entries, absent) = entries.into_parts();
    let counts = list(numbers, len, |_, len| column(Int32Array::from_iter_values(0..len as i32)));
    let large = DataType::LargeList(Arc::new(Field::new("item", DataType::Int32, false)));
    table([
        ("point", point),
        ("vector", fixed_list(column(Float32Array::from_iter_values(vectors)), 3, nulls(numbers, len))),
        ("burst", fixed_list(floats(9, 8 * len), 8, nulls(numbers, len))),
        ("pair", fixed_list(words(numbers, 2 * len), 2, nulls(numbers, len))),
        ("frames", column(frames)),
        ("tags", column(MapArray::new(entry, offsets, entries.as_struct().clone(), absent, false))),
        ("counts", cast(&counts, &large).unwrap()),
        ("never", new_null_array(&DataType::new_list(DataType::Utf8, true), len)),
    ])
}

/// Rows of `series` series in the order of time. Each misses a quarter of the ticks, and every other one is there for
/// only a part of them. `host` and `metric` together name a series, as does `name` alone.
pub fn interleaved(series: usize, ticks: usize) -> RecordBatch {
    let (mut numbers, mut rows) = (Numbers(12), Vec::new());
    let walks: Vec<Vec<f64>> = (0..series).map(|k| walk(k as u64, ticks)).collect();
    for tick in 0..ticks {
        let is_there = |k: usize| {
            k.is_multiple_of(2) || (k * ticks / series / 2..(k + series) * ticks / series / 2).contains(&tick)
        };
        rows.extend((0..series).filter(|&k| is_there(k) && numbers.below(4) > 0).map(|k| (k, tick)));
    }
    let level = |&(k, tick): &(usize, usize)| (walks[k][tick] * 100.0).round() as i64 + 7919 * (k * k % 1009) as i64;
    let spiky = rows.iter().map(|row| (numbers.below(10) > 0).then(|| level(row) / 50));
    table([
        (
            "ts",
            column(TimestampSecondArray::from_iter_values(rows.iter().map(|&(_, tick)| 1_767_225_600 + tick as i64))),
        ),
        ("name", column(StringArray::from_iter_values(rows.iter().map(|(k, _)| format!("s{k:03}"))))),
        ("host", column(Int32Array::from_iter_values(rows.iter().map(|&(k, _)| k as i32 / 4)))),
        (
            "metric",
            column(StringArray::from_iter_values(rows.iter().map(|&(k, _)| ["cpu", "disk", "net", "ram"][k % 4]))),
        ),
        ("value", column(Float64Array::from_iter_values(rows.iter().map(|row| level(row) as f64 / 100.0)))),
        ("inner", structure(&[("coarse", column(Int64Array::from_iter(spiky)))], None)),
    ])
}

/// Columns that follow others, each named for how.
pub fn related(len: usize) -> RecordBatch {
    let mut numbers = Numbers(13);
    let cents = |seed| walk(seed, len).into_iter().map(|value| (value * 100.0).round() as i64).collect::<Vec<_>>();
    let (a, b, c, d, e) = (cents(1), cents(2), cents(3), cents(4), cents(5));
    let decimals = |digits: &dyn Fn(usize) -> i64| {
        column(Float64Array::from_iter_values((0..len).map(|row| digits(row) as f64 / 100.0)))
    };
    let start: Vec<i64> = (0..len as i64)
        .map(|row| 1_767_225_600_000_000_000 + row * 1_000_000 + numbers.below(999_999) as i64)
        .collect();
    let took: Vec<i64> = (0..len).map(|_| numbers.below(5000) as i64).collect();
    let raw: Vec<f64> = (0..len).map(|_| numbers.next() as f64 / 3e17).collect();
    let text = words(&mut numbers, len);
    let spoilt = awkward(6, len);
    table([
        ("close", decimals(&|row| a[row])),
        ("previous", decimals(&|row| a[row.saturating_sub(1)])),
        ("left", decimals(&|row| b[row])),
        ("right", decimals(&|row| c[row])),
        ("sum", decimals(&|row| b[row] + c[row])),
        ("ticks", column(Int32Array::from_iter_values(d.iter().map(|&ticks| ticks as i32)))),
        ("single", column(Float32Array::from_iter_values(d.iter().map(|&ticks| (ticks as f64 / 200.0) as f32)))),
        ("raw", column(Float64Array::from(raw.clone()))),
        ("multiple", column(Float64Array::from_iter_values(raw.iter().map(|raw| raw * 1.8)))),
        ("start", column(TimestampNanosecondArray::from(start.clone()))),
        ("took", column(Int64Array::from(took.clone()))),
        (
            "end",
            column(TimestampNanosecondArray::from_iter_values(
                start.iter().zip(took).map(|(start, took)| start + 1000 * took),
            )),
        ),
        ("bid", decimals(&|row| e[row])),
        (
            "ask",
            column(Float64Array::from_iter((0..len).map(|row| (row % 97 > 0).then(|| (e[row] + 3) as f64 / 100.0)))),
        ),
        ("text", text.clone()),
        ("text copy", text),
        ("spoilt", column(spoilt.clone())),
        ("spoilt copy", column(spoilt)),
    ])
}

/// Text that is nearly all distinct.
pub fn identifiers(len: usize) -> RecordBatch {
    let mut numbers = Numbers(14);
    let mut each = |make: &dyn Fn(u64, u64) -> Option<String>| {
        column(StringArray::from_iter((0..len).map(|_| make(numbers.next(), numbers.next()))))
    };
    let uuid = |a: u64, b: u64| {
        format!("{:08X}-{:04X}-4{:03X}-{:04X}-{:012X}", a >> 32, a as u16, b >> 52, (a >> 16) as u16, b << 16 >> 16)
    };
    table([
        ("hex", each(&|a, _| Some(format!("{a:016x}")))),
        ("uuid", each(&|a, b| (a % 20 > 0).then(|| uuid(a, b)))),
        ("path", each(&|a, b| Some(format!("/données/{}/{}.csv", a % 50, b % 100_000_000)))),
    ])
}

/// Numbers that repeat themselves, or whose distinct values have a structure.
pub fn patterned(len: usize) -> RecordBatch {
    let mut numbers = Numbers(15);
    let pool: Vec<i64> = (0..len).map(|_| numbers.below(1 << 30) as i64).collect();
    let integers = |value: &dyn Fn(usize) -> i64| column(Int64Array::from_iter_values((0..len).map(value)));
    let floats = |value: &dyn Fn(usize) -> f64| column(Float64Array::from_iter_values((0..len).map(value)));
    let swing = |row: usize| (row % 400).abs_diff(200) as f64 - 100.0;
    table([
        ("short runs", floats(&|row| pool[row / 4] as f64 / 100.0)),
        ("long runs", integers(&|row| pool[row / 50])),
        ("pattern", integers(&|row| pool[(row + row / 700) % 41])),
        ("skewed", integers(&|row| pool[(pool[row] | 1 << 12).trailing_zeros() as usize] % 5000)),
        ("radians", floats(&|row| (pool[row] % (3 * len as i64)) as f64 / 1e4 * (std::f64::consts::PI / 180.0))),
        ("computed", floats(&|row| swing(row) + pool[row] as f64 / 3e10)),
    ])
}
