//! Camel's lossy mode: rounds values to fewer decimal places before encoding.

use crate::codec::support::streaming::decimal::{MAX_PLACES, nearest, scale};

/// Rounds `value` to the nearest decimal of `places` places, and an exact tie to the even digit.
///
/// NaN, the infinities and values that already have no more places are unchanged, so rounding twice changes nothing
/// more. A negative value that rounds to zero gives `0.0`.
pub(crate) fn round(value: f64, places: u8) -> f64 {
    // Every float from 2^52 up is an integer.
    if value.is_nan() || value == 0.0 || value.abs() >= 1.0 / f64::EPSILON {
        return value;
    }
    let magnitude = by_scaling(value.abs(), places.into()).unwrap_or_else(|| by_printing(value.abs(), places.into()));
    if magnitude == 0.0 { 0.0 } else { magnitude.copysign(value) }
}

/// Rounds by scaling with a power of ten. Returns `None` where the error of the product could have moved it across a
/// tie, or `places` is too large.
fn by_scaling(magnitude: f64, places: u32) -> Option<f64> {
    let scaled = magnitude * scale(places);
    let digits = nearest(scaled);
    let clear_of_tie = 0.5 - (scaled - digits).abs() > scaled * f64::EPSILON;
    (places <= MAX_PLACES && clear_of_tie).then(|| digits / scale(places))
}

/// Rounds by formatting and parsing, which is exact for every input but far slower.
fn by_printing(magnitude: f64, places: usize) -> f64 {
    if magnitude.to_string().split_once('.').is_none_or(|(_, fraction)| fraction.len() <= places) {
        return magnitude;
    }
    format!("{magnitude:.places$}").parse().unwrap_or(magnitude)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::conformance::inputs;

    #[test]
    fn the_exact_value_decides() {
        // 1.005 and 2.675 are a little less as floats, and 0.125 and 0.375 are true ties.
        let values = [1.005, 2.675, 0.125, 0.375, -1.236, 0.1 + 0.2, -0.001, -0.0, 1e300];
        let expected = [1.0, 2.67, 0.12, 0.38, -1.24, 0.3, 0.0, -0.0, 1e300];
        assert_eq!(values.map(|value| round(value, 2).to_bits()), expected.map(f64::to_bits));
        assert_eq!(round(1.26e-30, 31), 1.3e-30);
    }

    #[test]
    fn it_agrees_with_printing_and_is_idempotent() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for value in inputs::floats(rng, 300).into_iter().flat_map(|(_, values)| values) {
            for places in [0, 1, 2, 4, 9, 15, 17, 22, 23, 255] {
                let rounded = round(value, places);
                assert_eq!(round(rounded, places).to_bits(), rounded.to_bits(), "{value} to {places}");
                if value.is_finite() {
                    assert_eq!(rounded.abs(), by_printing(value.abs(), places.into()), "{value} to {places}");
                } else {
                    assert_eq!(rounded.to_bits(), value.to_bits());
                }
            }
        }
    }
}
