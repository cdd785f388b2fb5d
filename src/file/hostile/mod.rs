//! Tests malformed files with valid checksums, so that bad input reaches the parsers and decoders.

mod claims;
mod mutations;

use std::sync::Arc;

use arrow::array::{
    ArrayRef, FixedSizeListArray, Float64Array, Int64Array, ListArray, RecordBatch, StringArray, StructArray,
};
use arrow::datatypes::{Field, Float64Type, Int32Type};
use fastrand::Rng;

const ROWS: usize = 2200;

/// Flat columns and a list.
fn plain_table(seed: u64) -> RecordBatch {
    let (rng, rows) = (&mut Rng::with_seed(seed), 0..ROWS as i32);
    let value: Float64Array =
        rows.clone().map(|i| (i % 50 != 0).then(|| f64::from(i / 9 + rng.i32(0..4)) / 4.0)).collect();
    let name: StringArray = rows.clone().map(|i| (i % 70 != 0).then(|| format!("n{}", i / 300))).collect();
    let lists = rows.clone().map(|i| (i < 9).then(|| vec![Some(i); seed as usize]));
    let time = Int64Array::from_iter_values(rows.map(|i| i64::from(i) * 10));
    let list = ListArray::from_iter_primitive::<Int32Type, _, _>(lists);
    let columns: [(_, ArrayRef); 4] =
        [("value", Arc::new(value)), ("name", Arc::new(name)), ("time", Arc::new(time)), ("list", Arc::new(list))];
    RecordBatch::try_from_iter(columns).unwrap()
}

/// Two interleaved series with a formula, a copy, a struct, components and a dictionary of several pages.
fn layered_table() -> RecordBatch {
    let rng = &mut Rng::with_seed(3);
    let value =
        Float64Array::from_iter_values((0..ROWS).map(|i| (i % 2 * 40_000 + i / 2 + rng.usize(..60)) as f64 / 4.0));
    let twice: ArrayRef = Arc::new(value.unary::<_, Float64Type>(|value| 2.0 * value));
    let inner = StructArray::from(vec![(Arc::new(Field::new("twice", twice.data_type().clone(), true)), twice)]);
    let time: ArrayRef = Arc::new(Int64Array::from_iter_values((0..ROWS as i64).map(|i| i / 7 * 70)));
    let pairs = (0..ROWS).map(|i| (i % 30 > 0).then_some([Some(i as i32 % 9), Some(1_000_000)]));
    let columns: [(_, ArrayRef); 7] = [
        ("value", Arc::new(value)),
        ("name", Arc::new(StringArray::from_iter_values((0..ROWS).map(|i| ["n1", "n4"][i % 2])))),
        ("time", time.clone()),
        ("copy", time),
        ("inner", Arc::new(inner)),
        ("pair", Arc::new(FixedSizeListArray::from_iter_primitive::<Int32Type, _, _>(pairs, 2))),
        ("id", Arc::new(StringArray::from_iter_values((0..ROWS).map(|_| format!("{:032x}", rng.u128(..)))))),
    ];
    RecordBatch::try_from_iter(columns).unwrap()
}
