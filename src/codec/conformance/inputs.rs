//! Test inputs that every codec must round-trip.

use fastrand::Rng;

/// Lengths around every block boundary that a codec has.
pub const LENGTHS: &[usize] =
    &[0, 1, 2, 3, 7, 8, 9, 31, 32, 33, 63, 64, 65, 127, 128, 129, 255, 256, 257, 1000, 1023, 1024, 1025, 2049, 4100];

/// Sequences that have made other systems fail, hang or change a bit.
pub fn float_pitfalls() -> Vec<Vec<f64>> {
    let bits = f64::from_bits;
    let mut cases = vec![
        vec![1.0, bits(0x7ff8_0000_0000_0000), 2.0],
        vec![1.5, -0.0, 2.5],
        vec![0.0, -0.0, 0.0, -0.0, 0.0],
        vec![1.0, f64::NAN, 1.0],
        vec![bits(0x7ff0_0000_0000_0002), bits(0xfff8_0000_0000_0000), bits(u64::MAX)],
        vec![1.0, 2.0, 16.0, -9.0, 18_446_744_073_709_551_615.0, 1.0],
        vec![5e-324, 2.964393875e-314, -5e-324, f64::MIN_POSITIVE],
        vec![1.0, 1.0000000000000002],
        vec![1.0, -1.0000000000000002],
        vec![0.7999999999999999, 3.3000000000000003, -0.25, 99_999.75],
        vec![f64::INFINITY, f64::NEG_INFINITY, f64::MIN, f64::MAX],
        vec![0.1, 0.01, 0.001, 1e-15, 1e-22, 10.0, 100.0, 1e15, 1e22, 9_007_199_254_740_993.0],
    ];
    for large in [1.530857361106962e18, 3.679935659961374e17, 1e19, 1e300, f64::MAX] {
        cases.extend([vec![large, 1.5], vec![1.5, large], vec![-large]]);
    }
    cases
}

pub fn integer_pitfalls() -> Vec<Vec<i64>> {
    vec![vec![1, i64::MIN, i64::MAX, 2], vec![i64::MIN], vec![i64::MAX, i64::MAX - 1], vec![0, i64::MIN, 0, i64::MIN]]
}

/// One series of `len` floats of each shape, with its name.
pub fn floats(rng: &mut Rng, len: usize) -> Vec<(&'static str, Vec<f64>)> {
    let scale = 10f64.powi(rng.i32(0..8));
    let step = 1 << rng.u32(0..16);
    let decimals: Vec<f64> = walk(rng, len, step).iter().map(|&n| n as f64 / scale).collect();
    let specials = float_pitfalls().concat();
    let pool: Vec<f64> = (0..rng.usize(1..300)).map(|_| rng.f64() * 1e3).collect();
    let rarity = rng.u32(2..200);
    let mut map = |change: &dyn Fn(&mut Rng, f64) -> f64| decimals.iter().map(|&x| change(rng, x)).collect();
    let special = |rng: &mut Rng| specials[rng.usize(..specials.len())];
    vec![
        ("decimals", map(&|_, x| x)),
        ("raw bits", map(&|rng, _| f64::from_bits(rng.u64(..)))),
        ("constant", map(&|_, _| pool[0])),
        ("few values", map(&|rng, _| pool[rng.usize(..pool.len())])),
        ("specials", map(&|rng, _| special(rng))),
        ("decimals and specials", map(&|rng, x| if rng.u32(..rarity) == 0 { special(rng) } else { x })),
        ("near decimals", map(&|rng, x| f64::from_bits(x.to_bits().wrapping_add_signed(rng.i64(-2..=2))))),
        ("mixed scales", map(&|rng, _| rng.i64(-99_999..99_999) as f64 / 10f64.powi(rng.i32(-4..16)))),
        ("widened decimals", map(&|_, x| f64::from(x as f32))),
        ("widened bits", map(&|rng, _| crate::codec::value::widen(f32::from_bits(rng.u32(..))))),
        ("short runs", in_runs(&decimals, 3)),
        ("long runs", in_runs(&decimals, 40)),
        ("pattern", (0..len).map(|i| decimals[(i + i / 500) % 37.min(len)]).collect()),
        ("lattice", decimals.iter().map(|x| (x * scale).round().to_radians()).collect()),
        ("smooth", (0..len).map(|i| (i as f64 / 50.0).sin() * scale).collect()),
    ]
}

/// One series of `len` integers of each shape, with its name.
pub fn integers(rng: &mut Rng, len: usize) -> Vec<(&'static str, Vec<i64>)> {
    let width = rng.u32(0..64);
    let step = 1 << rng.u32(0..40);
    let wander = walk(rng, len, step);
    let mut map = |make: &dyn Fn(&mut Rng, i64) -> i64| (0..len as i64).map(|i| make(rng, i)).collect();
    vec![
        ("raw bits", map(&|rng, _| rng.i64(..))),
        ("one width", map(&|rng, _| rng.i64(..) >> width)),
        ("every width", map(&|rng, _| rng.i64(..) >> rng.u32(0..64))),
        ("extremes", map(&|rng, _| [i64::MIN, i64::MAX, 0, -1][rng.usize(..4)])),
        ("clock", map(&|_, i| 1_767_225_600_000_000_000 + i * 10_000_000_000)),
        ("jittered clock", map(&|rng, i| 1_767_225_600_000 + i * 10_000 + rng.i64(0..16))),
        ("wrapping line", map(&|_, i| (i64::MAX - 500).wrapping_add(i.wrapping_mul(1 << width)))),
        ("runs", map(&|_, i| i / 300)),
        ("spikes", map(&|rng, _| if rng.u8(..) == 0 { rng.i64(..) } else { rng.i64(0..4) })),
        ("skewed", map(&|rng, _| i64::from(rng.u32(1..).trailing_zeros()) * 7919 % 101)),
        ("short runs", in_runs(&wander, 3)),
        ("pattern", (0..len).map(|i| wander[(i + i / 500) % 37.min(len)]).collect()),
        ("walk", wander),
    ]
}

fn in_runs<T: Copy>(values: &[T], run: usize) -> Vec<T> {
    (0..values.len()).map(|i| values[i / run * run]).collect()
}

fn walk(rng: &mut Rng, len: usize, step: i64) -> Vec<i64> {
    let mut level = rng.i64(-1000..100_000);
    let mut next = || {
        level += rng.i64(-step..=step);
        level
    };
    (0..len).map(|_| next()).collect()
}
