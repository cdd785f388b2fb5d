use std::ops::{Range, RangeInclusive};

use fastrand::Rng;

use super::scale::{Formula, MAX_EXPONENT, Precision, Products, Scale};
use super::*;
use crate::codec::body::{Body, Segment};
use crate::codec::coder::Fragment;
use crate::codec::conformance::{assert_same_bits, check};
use crate::codec::strata::blocks;
use crate::codec::strata::blocks::Blocks;
use crate::codec::support::kernels::Convert;
use crate::codec::value::{Word, widen};
use crate::codec::{Chunk, Codec};

const LEN: usize = 50_000;

/// A walk in steps of up to 7, which take four bits each.
fn walk(rng: &mut Rng) -> Vec<i64> {
    let step = |level: &mut i64, _| {
        *level += rng.i64(-7..=7);
        Some(*level + 5000)
    };
    (0..LEN).scan(0, step).collect()
}

fn encoded(values: impl Iterator<Item = f64>) -> Chunk<f64> {
    let values: Vec<f64> = values.collect();
    let chunk = Chunk::encode(&values, Codec::Strata).unwrap();
    check(&chunk, &values, &mut Rng::with_seed(0), "a mapping");
    chunk
}

#[track_caller]
fn assert_costs_under(bits: f64, values: impl Iterator<Item = f64>) {
    let chunk = encoded(values);
    let cost = chunk.size() as f64 * 8.0 / chunk.len() as f64;
    assert!(cost < bits, "{cost} bits a value");
}

fn rows_kept(chunk: &Chunk<f64>, values: RangeInclusive<f64>) -> usize {
    let mut runs = Vec::new();
    chunk.decoder().unwrap().candidates(0..chunk.len(), values.start().key()..=values.end().key(), &mut runs);
    runs.iter().map(Range::len).sum()
}

#[test]
fn fused_arithmetic_gives_the_bits_of_division() {
    let rng = &mut Rng::with_seed(1);
    for exponent in 0..=MAX_EXPONENT {
        for divisor in [1, 2, 5, 25, 3, 77_777] {
            let mut scale = Scale::decimal(exponent, Precision::Double);
            scale.take_divisor(&mut [divisor]);
            let Formula::Decimal(decimal) = scale.formula else { panic!("{scale:?}") };
            let integers = (0..3000).map(|_| rng.i64(scale.domain()) >> rng.u8(..52)).chain([0]);
            for integer in integers {
                let written: f64 = format!("{}e-{exponent}", integer * divisor).parse().unwrap();
                assert_same_bits(&[decimal.fused()(integer), decimal.divided()(integer)], &[written; 2], "decimals");
            }
        }
    }
}

#[test]
fn two_products_give_the_bits_of_division() {
    let rng = &mut Rng::with_seed(1);
    for (exponent, divisor) in (0..=7).flat_map(|exponent| [1, 2, 5, 3, 77_777].map(|divisor| (exponent, divisor))) {
        let mut scale = Scale::decimal(exponent, Precision::Double);
        scale.take_divisor(&mut [divisor]);
        let Formula::Decimal(decimal) = scale.formula else { panic!("{scale:?}") };
        for base in [0, 1234, i32::MAX.into(), i32::MIN.into(), 1 << 33] {
            let deviations: Vec<i32> = (0..3000).map(|_| rng.i32(..) >> rng.u8(..32)).collect();
            let mut restored = vec![0.0; deviations.len()];
            Products::new(decimal).unwrap().many(base, &deviations, &mut restored);
            let divided = deviations.iter().map(|&deviation| decimal.divided()(base + i64::from(deviation)));
            assert_same_bits(&restored, &Vec::from_iter(divided), "products");
        }
    }
}

#[test]
fn decimals_cost_their_digits_however_they_were_rounded() {
    let walk = walk(&mut Rng::with_seed(2));
    let levels = || walk.iter().map(|&level| level as f64);
    assert_costs_under(4.4, levels().map(|level| level / 100.0));
    assert_costs_under(4.4, levels().map(|level| level / 8.0));
    assert_costs_under(4.4, levels().map(|level| widen((level / 100.0) as f32)));
    assert_costs_under(5.5, levels().map(|level| level * 0.001));
    assert_costs_under(5.5, levels().map(|level| level / std::f64::consts::PI));
}

#[test]
fn near_misses_and_a_recurring_exception_cost_a_few_bits() {
    let rng = &mut Rng::with_seed(3);
    let decimal = |rng: &mut Rng| f64::from(rng.u32(..1 << 24)) / 1000.0;
    assert_costs_under(26.3, (0..LEN).map(|_| f64::from_key(decimal(rng).key() + rng.i64(-1..=1))));
    assert_costs_under(25.3, (0..LEN).map(|_| if rng.u8(..10) == 0 { f64::NAN } else { decimal(rng) }));
    assert_costs_under(
        25.3,
        (0..LEN).map(|_| if rng.u8(..100) == 0 { f64::from_bits(rng.u64(..)) } else { decimal(rng) }),
    );
}

#[test]
fn bit_patterns_cost_only_the_bits_that_vary() {
    let rng = &mut Rng::with_seed(4);
    assert_costs_under(64.2, (0..LEN).map(|_| f64::from_bits(rng.u64(..))));
    assert_costs_under(32.2, (0..LEN).map(|_| widen(f32::from_bits(rng.u32(..)))));
    assert_costs_under(57.2, (0..LEN).map(|_| (rng.f64() - 0.5) * 1e-30));
}

#[test]
fn filters_skip_blocks_and_values_that_a_dictionary_lacks() {
    let rng = &mut Rng::with_seed(5);
    let rising = encoded((0..LEN).map(|i| if i == 777 { 1e300 } else { (i * 10 + rng.usize(..8)) as f64 / 100.0 }));
    assert!((100..=1024).contains(&rows_kept(&rising, 2000.0..=2010.0)));
    assert_eq!(rows_kept(&rising, 1e299..=f64::INFINITY), 128);

    let few = encoded((0..LEN).map(|_| [0.1, 1.0 / 3.0, 977.0, 1e20][rng.usize(..4)]));
    assert_eq!(few.head()[0], DICTIONARY);
    assert_eq!((rows_kept(&few, 1.0..=976.0), rows_kept(&few, 977.0..=977.0)), (0, LEN));
}

/// Strata, claiming a band of one integer to either side of zero and one of every integer.
struct Banded(Blocks);

impl Decoder<i64> for Banded {
    fn block_len(&self) -> usize {
        100
    }
    fn extents(&self, rows: Range<usize>, out: &mut Vec<Range<usize>>) {
        self.0.extents(rows, out);
    }
    fn decode(&self, body: Body<'_>, start: usize, out: &mut [i64]) -> Result<()> {
        self.0.decode(body, start, out)
    }
    fn fragments(&self, _body: Body<'_>, rows: Range<usize>) -> Vec<Fragment<i64>> {
        vec![Fragment { rows, kind: "linear", band: vec![-1..=1, i64::MIN..=i64::MAX] }]
    }
    fn memory(&self) -> usize {
        self.0.memory()
    }
}

#[test]
fn another_coder_gets_its_values_and_bands_converted() {
    let coder = Coder { open: |head| Ok(Box::new(Banded(Blocks::open(head)?))), ..blocks::BLOCKS };
    let band_of = |values: Vec<f64>| {
        let Parts { head, body } = encode(&values, coder).unwrap();
        let decoder = open(Head { bytes: head.into(), len: values.len(), body_len: body.len() }, coder).unwrap();
        let mut out = vec![0.0; values.len() - 7];
        decoder.decode(Body::new(&[Segment { offset: 0, bytes: body.into() }]), 7, &mut out).unwrap();
        assert_same_bits(&out, &values[7..], "another coder");
        decoder.fragments(Body::new(&[]), 0..2).remove(0).band
    };
    let quarters = band_of((0..5000).map(|i| f64::from(i) / 4.0).collect());
    assert_eq!(quarters[0], -0.25..=0.25);
    assert!(quarters[1].contains(&-1e13) && quarters[1].contains(&1e13));
    assert_eq!(band_of([0.5, 1e9, 7.0].repeat(2000)), [0.5..=7.0, 0.5..=1e9]);
}

#[test]
fn scattered_integers_cost_their_ranks() {
    let rng = &mut Rng::with_seed(6);
    for pool in [[200, 302, 404, 500], [i64::MIN, -7, 1 << 40, i64::MAX]] {
        let values: Vec<i64> = (0..LEN).map(|_| pool[rng.usize(..4)]).collect();
        let chunk = Chunk::encode(&values, Codec::Strata).unwrap();
        check(&chunk, &values, rng, "scattered integers");
        assert!(chunk.size() * 8 < LEN * 21 / 10, "{chunk:?}");
    }
}
