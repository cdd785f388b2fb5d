//! Generated tables. The golden files hold them too, so what a seed gives must never change.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::*;
use arrow::compute::cast;
use arrow::datatypes::*;

/// SplitMix64. Unlike a crate's generator, it will give the same numbers for good.
pub struct Numbers(pub u64);

impl Numbers {
    pub fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    }

    pub fn below(&mut self, limit: u64) -> u64 {
        self.next() % limit
    }
}

pub const SPECIALS: [f64; 10] = [
    0.0,
    -0.0,
    f64::INFINITY,
    f64::NEG_INFINITY,
    f64::from_bits(0x7ff8_0000_0000_0000),
    f64::from_bits(0xfff8_0000_0000_0000),
    f64::from_bits(0x7ff0_0000_0000_0002),
    5e-324,
    1e300,
    0.7999999999999999,
];

/// A random walk with two decimals.
pub fn walk(seed: u64, len: usize) -> Vec<f64> {
    let (mut numbers, mut level) = (Numbers(seed), 2000);
    let step = |_| {
        level += numbers.below(41) as i64 - 20;
        level as f64 / 100.0
    };
    (0..len).map(step).collect()
}

/// A walk with nulls and special values in it.
pub fn awkward(seed: u64, len: usize) -> Float64Array {
    let mut numbers = Numbers(!seed);
    let spoil = |value| match numbers.below(40) {
        0 | 1 => None,
        2 => Some(SPECIALS[numbers.below(10) as usize]),
        _ => Some(value),
    };
    walk(seed, len).into_iter().map(spoil).collect()
}

/// As [`awkward`], in 32 bits, with NaNs of both signs that signal or have payloads.
pub fn awkward32(seed: u64, len: usize) -> Float32Array {
    let nan = |value: f64| f32::from_bits(0x7f80_0001 | (value.to_bits() >> 32) as u32 & 0x8040_0000);
    awkward(seed, len).unary(|value| if value.is_nan() { nan(value) } else { value as f32 })
}

pub fn table(columns: impl IntoIterator<Item = (impl AsRef<str>, ArrayRef)>) -> RecordBatch {
    RecordBatch::try_from_iter_with_nullable(columns.into_iter().map(|(name, array)| (name, array, true))).unwrap()
}

pub fn column(array: impl Array + 'static) -> ArrayRef {
    Arc::new(array)
}

/// `sensor`, `ts` and `value`, sorted by the first two. Sensor `k` has `values(k)`, ten seconds apart from the start of
/// 2026; odd sensors are late by up to 15 ms.
pub fn sensor(k: usize, values: Vec<f64>) -> RecordBatch {
    let time = |i: i64| 1_767_225_600_000 + 10_000 * i + (k as i64 % 2) * ((i * 2_654_435_761 % (1 << 32)) >> 28);
    table([
        ("sensor", column(StringArray::from_iter_values(std::iter::repeat_n(format!("s{k:03}"), values.len())))),
        ("ts", column(TimestampMillisecondArray::from_iter_values((0..values.len() as i64).map(time)))),
        ("value", column(Float64Array::from(values))),
    ])
}

pub fn readings(sensors: usize, rows_each: usize) -> RecordBatch {
    let batches: Vec<_> = (0..sensors).map(|k| sensor(k, walk(k as u64, rows_each))).collect();
    arrow::compute::concat_batches(&batches[0].schema(), &batches).unwrap()
}

/// A column of every kind of type, with nulls, and metadata on the schema and a field.
pub fn every_type(len: usize) -> RecordBatch {
    use DataType::*;
    let mut numbers = Numbers(7);
    let small: Int64Array = (0..len).map(|_| Some(numbers.below(110) as i64).filter(|&n| n < 100)).collect();
    let wide: Int64Array =
        small.iter().map(|n| n.map(|n| [i64::MIN, i64::MAX, numbers.next() as i64][n as usize % 3])).collect();
    let text: StringArray =
        small.iter().map(|n| n.map(|n| "é\0".repeat(n as usize % 3) + &"x".repeat(n as usize % 17))).collect();
    let int32 = cast(&small, &Int32).unwrap();
    let of =
        |source: &dyn Array, types: Vec<DataType>| types.iter().map(|to| cast(source, to).unwrap()).collect::<Vec<_>>();
    let dictionary = |keys: DataType, values: DataType| Dictionary(keys.into(), values.into());

    let mut columns = vec![column(awkward(1, len)), column(awkward32(2, len)), column(NullArray::new(len))];
    columns.push(column(wide.unary::<_, UInt64Type>(|n| n as u64)));
    columns
        .extend(of(&small, vec![Boolean, Int8, Int16, Int32, UInt8, UInt16, UInt32, Float16, dictionary(Int8, Int64)]));
    columns.extend(of(
        &small,
        vec![Decimal32(9, 2), Decimal64(18, 2), Decimal128(18, 2), Decimal128(38, 9), Decimal256(50, 2)],
    ));
    columns.extend(of(&int32, vec![Date32, Time32(TimeUnit::Second), Interval(IntervalUnit::YearMonth)]));
    columns.extend(of(&small, vec![Time64(TimeUnit::Nanosecond), Timestamp(TimeUnit::Second, None)]));
    columns.push(column(small.unary::<_, Date64Type>(|days| days * 86_400_000)));
    columns.extend(of(&wide, vec![Int64, Duration(TimeUnit::Microsecond)]));
    columns.push(column(wide.reinterpret_cast::<TimestampNanosecondType>().with_timezone("+05:30")));
    columns
        .extend(of(&text, vec![Utf8, LargeUtf8, Utf8View, Binary, LargeBinary, BinaryView, dictionary(UInt8, Utf8)]));

    let lists = small.iter().map(|n| n.map(|n| (0..n % 4).map(move |i| (i != 2).then_some(n as f64 / 8.0))));
    columns.push(column(ListArray::from_iter_primitive::<Float64Type, _, _>(lists)));
    let fields = Fields::from(vec![Field::new("n", Int64, false)]);
    let children = vec![column(Int64Array::from_iter_values(0..len as i64))];
    columns.push(column(StructArray::new(fields, children, small.nulls().cloned())));
    let mut maps = MapBuilder::new(None, StringBuilder::new(), Int64Builder::new());
    for n in &small {
        if n.is_some_and(|n| n % 2 == 0) {
            maps.keys().append_value("k");
            maps.values().append_option(n.filter(|n| n % 4 == 0));
        }
        maps.append(n.is_some()).unwrap();
    }
    columns.push(column(maps.finish()));

    let metadata = |key: &str| HashMap::from([(key.to_owned(), "kept".to_owned())]);
    let field = |(i, array): (usize, &ArrayRef)| Field::new(format!("c{i}"), array.data_type().clone(), true);
    let mut fields: Vec<Field> = columns.iter().enumerate().map(field).collect();
    fields[0].set_metadata(metadata("unit"));
    RecordBatch::try_new(Arc::new(Schema::new_with_metadata(fields, metadata("origin"))), columns).unwrap()
}
