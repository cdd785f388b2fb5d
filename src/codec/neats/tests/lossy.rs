use fastrand::Rng;

use super::{exact_pieces, wander};
use crate::codec::conformance::{check, inputs, survive};
use crate::codec::neats::function::Kind;
use crate::codec::neats::{LOSSY, in_mode, lossy};
use crate::codec::value::{narrow, widen};
use crate::codec::{Chunk, Codec, Error};

/// The lossy form, even where the lossless one is smaller.
fn forced(values: &[f64], max_error: f64, kinds: &[Kind]) -> Chunk<f64> {
    let parts = in_mode(LOSSY, lossy::encode(values, max_error, kinds).unwrap());
    Chunk::from_parts(Codec::Neats, values.len(), parts.head.into(), parts.body.into()).unwrap()
}

fn is_single(value: &f64) -> bool {
    widen(narrow(*value)).to_bits() == value.to_bits()
}

fn assert_within(chunk: &Chunk<f64>, values: &[f64], max_error: f64, case: &str) {
    let decoded = chunk.decode().unwrap();
    for (decoded, value) in decoded.iter().zip(values) {
        let within = decoded.to_bits() == value.to_bits() || (decoded - value).abs() < max_error;
        assert!(within, "{case}: {decoded:e} for {value:e} at {max_error:e}");
    }
    assert!(!values.iter().all(is_single) || decoded.iter().all(is_single), "{case}");
    check(chunk, &decoded, &mut Rng::with_seed(1), case);
}

fn smooth(len: usize) -> Vec<f64> {
    (0..len).map(|i| (i as f64 / 200.0).sin() * 50.0).collect()
}

#[test]
fn any_input_stays_within_any_bound() {
    let rng = &mut Rng::with_seed(1);
    let mut cases = [inputs::floats(rng, 3), inputs::floats(rng, 400)].concat();
    cases.extend(inputs::float_pitfalls().into_iter().map(|values| ("pitfall", values)));
    for (shape, values) in cases {
        let lossless = Chunk::encode(&values, Codec::Neats).unwrap().size();
        for max_error in [5e-324, 1e-310, 1e-15, 1e-6, 0.01, 0.5, 1e3, 1e300, f64::MAX] {
            assert_within(&forced(&values, max_error, &Kind::ALL), &values, max_error, shape);
            let chunk = Chunk::encode_within(&values, max_error).unwrap();
            assert_within(&chunk, &values, max_error, shape);
            assert!(chunk.size() <= lossless, "{shape} at {max_error}");
        }
    }
}

#[test]
fn it_is_never_larger_than_with_linear_functions_alone() {
    let rng = &mut Rng::with_seed(2);
    let curved = exact_pieces().map(|(_, values)| values).concat();
    for (integers, gain) in [(wander(rng, 3000), 1.0), (wander(rng, 100), 1.0), (curved, 3.0)] {
        let values: Vec<f64> = integers.iter().map(|&value| value as f64 / 7.0).collect();
        for max_error in [0.3, 1.0, 4.0] {
            let size = Chunk::encode_within(&values, max_error).unwrap().size() as f64;
            assert!(size * gain <= forced(&values, max_error, &[Kind::Linear]).size() as f64, "{max_error}");
        }
    }
}

#[test]
fn smooth_values_need_hardly_any_corrections_and_special_ones_cost_little() {
    for single in [false, true] {
        let mut values: Vec<f64> = smooth(20_000).iter().map(|&x| if single { widen(x as f32) } else { x }).collect();
        values[3000..9000].fill(f64::NAN);
        (values[0], values[12_345], values[15_000]) = (f64::INFINITY, f32::MAX.into(), f64::NEG_INFINITY);
        let chunk = Chunk::encode_within(&values, 0.01).unwrap();
        assert_within(&chunk, &values, 0.01, "smooth");
        assert!(chunk.body().len() < 40 && chunk.size() < 2000, "{chunk:?}");
        let bands = chunk.fragments(9000..12_000).unwrap().into_iter().flat_map(|fragment| fragment.band);
        assert!(bands.zip(&values[9000..]).all(|(band, x)| band.contains(x) && band.end() - band.start() < 0.0401));
    }
}

#[test]
fn noise_costs_about_the_bits_that_the_bound_leaves() {
    let rng = &mut Rng::with_seed(3);
    let values: Vec<f64> = (0..5000).map(|_| rng.f64() * 250.0).collect();
    assert!(Chunk::encode_within(&values, 0.5).unwrap().size() < values.len() + 100);
}

#[test]
fn a_bound_that_is_not_positive_and_finite_is_refused() {
    for max_error in [0.0, -0.0, -1.0, f64::NAN, f64::INFINITY] {
        assert!(matches!(Chunk::encode_within(&[1.0], max_error), Err(Error::InvalidMaxError(_))));
    }
}

#[test]
fn no_change_to_a_head_makes_a_read_panic() {
    let mut values = smooth(700);
    (values[5], values[400]) = (f64::NAN, 1e300);
    let chunk = forced(&values, 1e-3, &Kind::ALL);
    for at in 0..chunk.head().len() {
        survive::<f64>(Codec::Neats, values.len(), chunk.head()[..at].to_vec(), chunk.body().to_vec());
        for flip in (0..8).map(|bit| 1 << bit).chain([0xff]) {
            let mut head = chunk.head().to_vec();
            head[at] ^= flip;
            survive::<f64>(Codec::Neats, values.len(), head, chunk.body().to_vec());
        }
    }
}
