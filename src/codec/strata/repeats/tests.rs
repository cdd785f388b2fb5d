use fastrand::Rng;

use super::{COPIES, RUNS};
use crate::codec::conformance::check;
use crate::codec::{Chunk, Codec};

const LEN: usize = 100_000;

/// The first byte of the head of `values`, and their bits each. They are checked as integers and as floats.
fn coded(values: impl Iterator<Item = i64>) -> (u8, f64) {
    let (values, rng): (Vec<i64>, _) = (values.take(LEN).collect(), &mut Rng::with_seed(1));
    let floats: Vec<f64> = values.iter().map(|&value| value as f64 / 100.0).collect();
    let (chunk, of_floats) =
        (Chunk::encode(&values, Codec::Strata).unwrap(), Chunk::encode(&floats, Codec::Strata).unwrap());
    check(&chunk, &values, rng, "integers");
    check(&of_floats, &floats, rng, "floats");
    assert_eq!(chunk.head()[0], of_floats.head()[0]);
    (chunk.head()[0], 8.0 * chunk.size() as f64 / LEN as f64)
}

#[test]
fn runs_cost_their_values_once() {
    for (longest, most_bits) in [(6, 7.0), (400, 0.16)] {
        let rng = &mut Rng::with_seed(2);
        let runs = std::iter::repeat_with(|| std::iter::repeat_n(rng.i64(0..1 << 20), rng.usize(1..=longest)));
        let (tag, bits) = coded(runs.flatten());
        assert!(tag == RUNS && bits < most_bits, "{longest}: {tag}, {bits}");
    }
}

#[test]
fn a_pattern_costs_its_period_even_where_some_of_it_is_missing() {
    let rng = &mut Rng::with_seed(3);
    for period in [2, 7, 304, 5000] {
        let pattern: Vec<i64> = (0..period).map(|_| rng.i64(0..1 << 20)).collect();
        let (tag, bits) = coded(pattern.iter().copied().cycle());
        assert!(tag == COPIES && bits < (22 * period + 4000) as f64 / LEN as f64, "{period}: {tag}, {bits}");
        let (tag, bits) = coded(pattern.iter().copied().cycle().filter(|_| rng.u16(..500) > 0));
        assert!(tag == COPIES && bits < (24 * period + 16_000) as f64 / LEN as f64, "{period}: {tag}, {bits}");
    }
}
