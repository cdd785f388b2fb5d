//! The rows of a generated table.
//!
//! | column | |
//! |---|---|
//! | `id` | unique |
//! | `k`, `d` | a series' name, and a dictionary whose entries differ from file to file |
//! | `ts`, `zoned` | one time, without a zone and in one whose clocks go back nearby |
//! | `x`, `f` | floats with special values |
//! | `y`, `n`, `u`, `b` | a walk in quarters, which sums exactly, and integers and a boolean from it |
//! | `g`, `e` | a struct with fields like `y`, `k` and `n`, the last in a struct of its own; and a list |
//! | `h` | a hexadecimal id, whose dictionary can have several pages |
//! | `p` | text that may name a partition |

use std::sync::Arc;

use datafusion::arrow::array::*;
use datafusion::arrow::compute::{SortColumn, SortOptions, cast, lexsort_to_indices, nullif, take_record_batch};
use datafusion::arrow::datatypes::{DataType, Float32Type, Float64Type, TimestampSecondType, UInt32Type};
use fastrand::Rng;
use floe::codec::Codec;

const SPECIALS: [f64; 6] = [0.0, -0.0, f64::INFINITY, f64::NEG_INFINITY, f64::NAN, -f64::NAN];
/// Some need escaping in a path, and some sort differently as numbers.
pub const PARTITIONS: [&[&str]; 2] = [&["c:d", "a b", "50%", "é/x"], &["9", "10", "010", "100"]];
/// Each with a second at which its clocks go back. In the first two that is from 00:01 to 23:01 of the day before.
const ZONES: [(&str, i64); 7] = [
    ("America/St_Johns", 1_162_089_060),
    ("America/Goose_Bay", 1_162_090_860),
    ("America/Sao_Paulo", 1_550_368_800),
    ("America/Havana", 1_699_160_400),
    ("Australia/Lord_Howe", 1_712_415_600),
    ("+05:30", 0),
    ("UTC", 1_767_225_600),
];
/// The years 1000 and 9999, which nanoseconds cannot hold.
const FAR_MILLISECONDS: [i64; 2] = [-30_610_224_000_000, 253_402_214_400_000];

/// What the tables of one seed share, so that they join and that a constant means something in each.
pub struct World {
    pub codec: Codec,
    zone: &'static str,
    /// Times are whole steps of this many seconds from `middle`, at most [`World::STEPS`] either way.
    pub step: i64,
    pub middle: i64,
    pub partitions: &'static [&'static str],
}

impl World {
    pub const STEPS: i64 = 650;

    pub fn generate(rng: &mut Rng, seed: u64) -> Self {
        let (zone, middle) = rng.choice(ZONES).unwrap();
        let (codec, step) = (Codec::ALL[seed as usize % Codec::ALL.len()], rng.choice([1, 20, 20, 400]).unwrap());
        Self { codec, zone, step, middle, partitions: rng.choice(PARTITIONS).unwrap() }
    }
}

/// Rows in the order of `key`, or shuffled if that is empty. With `far`, a few times are centuries away.
pub fn generate(rng: &mut Rng, world: &World, key: &[&str], far: bool) -> RecordBatch {
    let len = rng.choice([0, 3, 40, 300, 300, 2500, 2500, 6000, 6000]).unwrap();
    // Only a column without nulls can be a file's sort key.
    let null_rate = if rng.u8(..4) > 0 && key.iter().any(|key| "xynu".contains(key)) { 0.0 } else { rate(rng) };
    let special_rate = rate(rng);
    let gap = if null_rate > 0.0 { rng.usize(..=len)..rng.usize(..=len) } else { 0..0 };
    let mut level = rng.i32(-40..40);
    let mut next = |row| {
        level += rng.i32(-1..=1);
        (!gap.contains(&row) && rng.f64() >= null_rate).then_some(f64::from(level) / 4.0)
    };
    let y: Float64Array = (0..len).map(&mut next).collect();
    let special = |value| if rng.f64() < special_rate { rng.choice(SPECIALS).unwrap() } else { value };
    let x = Float64Array::new(y.values().iter().copied().map(special).collect(), y.nulls().cloned());

    let (series, nameless) = (rng.usize(1..6), if key.contains(&"k") { 0.0 } else { rate(rng) });
    let each = len.div_ceil(series).max(1);
    let k: StringArray = (0..len).map(|row| (rng.f64() >= nameless).then(|| format!("k{}", row / each))).collect();
    let (spread, regular) = (rng.i64(1..=2 * World::STEPS), rng.bool());
    let second = |row: usize| {
        let steps = if regular { (row % each) as i64 * spread / each as i64 } else { rng.i64(0..spread) };
        world.middle + world.step * (steps - spread / 2)
    };
    let seconds = Int64Array::from_iter_values((0..len).map(second));
    let millisecond =
        |&second: &i64| if far && rng.u8(..40) == 0 { rng.choice(FAR_MILLISECONDS).unwrap() } else { 1000 * second };
    let ts = TimestampMillisecondArray::from_iter_values(seconds.values().iter().map(millisecond));

    let lists = y.iter().map(|value| value.map(|value| vec![Some(value); value.abs() as usize % 3]));
    let columns: [(&str, ArrayRef); 12] = [
        ("g", structure(rng, &y, &k)),
        ("e", Arc::new(ListArray::from_iter_primitive::<Float64Type, _, _>(lists))),
        ("h", Arc::new(StringArray::from_iter_values((0..len as u64).map(hexadecimal)))),
        ("id", Arc::new(Int64Array::from_iter_values(0..len as i64))),
        ("k", Arc::new(k)),
        ("ts", Arc::new(ts)),
        ("zoned", Arc::new(seconds.reinterpret_cast::<TimestampSecondType>().with_timezone(world.zone))),
        ("f", Arc::new(x.unary::<_, Float32Type>(|value| (value * 0.4) as f32))),
        ("n", cast(&y, &DataType::Int32).unwrap()),
        ("u", Arc::new(y.unary::<_, UInt32Type>(|value| (value.abs() * 4.0) as u32 + 1))),
        ("b", Arc::new(BooleanArray::from_unary(&y, |value| value > 0.0))),
        ("x", Arc::new(x)),
    ];
    let batch = table(columns.into_iter().chain([("y", Arc::new(y) as _)]));
    let options = Some(SortOptions { descending: false, nulls_first: false });
    let columns: Vec<_> = key.iter().map(|name| SortColumn { values: batch[name].clone(), options }).collect();
    let order = lexsort_to_indices(&columns, None).unwrap_or_else(|_| {
        let mut order: Vec<u32> = (0..len as u32).collect();
        rng.shuffle(&mut order);
        order.into()
    });
    take_record_batch(&batch, &order).unwrap()
}

pub fn hexadecimal(id: u64) -> String {
    format!("{:032x}", Rng::with_seed(id).u128(..))
}

/// DataFusion ignores a struct's nulls when it takes a field, so for the oracle's sake its fields have them too.
fn structure(rng: &mut Rng, y: &Float64Array, k: &StringArray) -> ArrayRef {
    let null_rate = rate(rng);
    let is_null: BooleanArray = (0..y.len()).map(|_| Some(rng.f64() < null_rate)).collect();
    let of = |fields: Vec<(&str, ArrayRef)>| {
        let hidden = table(fields.into_iter().map(|(name, array)| (name, nullif(&array, &is_null).unwrap())));
        nullif(&StructArray::from(hidden), &is_null).unwrap()
    };
    let inner = of(vec![("n", cast(y, &DataType::Int32).unwrap())]);
    of(vec![
        ("y", Arc::new(y.unary::<_, Float64Type>(|value| 3.0 - 2.0 * value))),
        ("k", Arc::new(k.clone())),
        ("t", inner),
    ])
}

fn rate(rng: &mut Rng) -> f64 {
    rng.choice([0.0, 0.001, 0.3]).unwrap()
}

pub fn table<'a>(columns: impl IntoIterator<Item = (&'a str, ArrayRef)>) -> RecordBatch {
    RecordBatch::try_from_iter_with_nullable(columns.into_iter().map(|(name, array)| (name, array, true))).unwrap()
}
