//! Adapts Float32 values (*singles*) to codecs that take Float64.
//!
//! Widened, the single 21.3 is 21.299999237060547, which has no short decimal for a codec to use. So the codec is given
//! the double 21.3 instead. That rounds back to the same single, and a decoder rounds whatever it gets.

use super::decimal::{MAX_PLACES, nearest, scale, start_position};
use crate::codec::value::{narrow, widen};

/// Every decimal of `SURE_DIGITS` digits has a distinct single, and every single has a decimal of at most
/// `MOST_DIGITS`.
const SURE_DIGITS: i32 = 6;
const MOST_DIGITS: i32 = 9;

/// Whether each of `values` is a widened single.
pub(in crate::codec) fn are_all(values: &[f64]) -> bool {
    values.iter().all(|&value| widen(narrow(value)).to_bits() == value.to_bits())
}

/// The double that is nearest to a single's shortest decimal, and at most how many digits that has.
fn shortest(single: f64) -> Option<(f64, i32)> {
    let (magnitude, start) = (single.abs(), start_position(single.abs()));
    (SURE_DIGITS..=MOST_DIGITS).find_map(|digits| {
        let places = u32::try_from(digits - 1 - start).unwrap_or(0).min(MAX_PLACES);
        let decimal = (nearest(magnitude * scale(places)) / scale(places)).copysign(single);
        (!single.is_nan() && narrow(decimal).to_bits() == narrow(single).to_bits()).then_some((decimal, digits))
    })
}

/// Turns widened singles into their decimals, if most of those are short. Other singles do better with their trailing
/// zeros.
pub(in crate::codec) fn to_decimals(values: &mut [f64]) {
    let decimals = Vec::from_iter(values.iter().map(|&value| shortest(value)));
    let short = decimals.iter().flatten().filter(|(_, digits)| *digits <= SURE_DIGITS + 1).count();
    if 4 * short >= 3 * values.len() {
        values.iter_mut().zip(decimals).for_each(|(value, own)| *value = own.map_or(*value, |(decimal, _)| decimal));
    }
}

/// Turns what a codec decoded into widened singles.
pub(in crate::codec) fn round(values: &mut [f64]) {
    values.iter_mut().for_each(|value| *value = widen(narrow(*value)));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_decimal_is_found_and_any_single_returns() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..50_000 {
            let text = format!("{}e{}", rng.i32(-999_999..=999_999), rng.i32(-16..=0));
            let found = shortest(widen(text.parse().unwrap())).unwrap();
            assert_eq!((found.0.to_bits(), found.1), (text.parse::<f64>().unwrap().to_bits(), SURE_DIGITS), "{text}");

            let single = f32::from_bits(rng.u32(..));
            let mut values = [1.5, 2.5, 3.5, single].map(widen);
            to_decimals(&mut values);
            round(&mut values);
            assert_eq!(values[3].to_bits(), widen(single).to_bits());
        }
    }
}
