//! Finds the shortest decimal form of a float, with IEEE arithmetic alone so that every CPU agrees.
//!
//! Nothing here branches, so loops over it vectorise.

use std::hint::select_unpredictable;

pub(crate) const MANTISSA_BITS: u32 = 52;
/// Every decimal of this many significant digits has a float of its own.
pub(crate) const MAX_DIGITS: u32 = 15;
/// The highest power of ten that a float holds exactly.
pub(crate) const MAX_PLACES: u32 = 22;
/// Adding this leaves no bits for a fraction.
const ROUNDER: f64 = (1u64 << MANTISSA_BITS) as f64;

/// 10^-22 to 10^22, each correctly rounded.
const POWERS: [f64; 2 * MAX_PLACES as usize + 1] = {
    let mut powers = [1.0; _];
    let (one, mut i) = (MAX_PLACES as usize, 1);
    while i <= one {
        powers[one + i] = powers[one + i - 1] * 10.0;
        powers[one - i] = 1.0 / powers[one + i];
        i += 1;
    }
    powers
};

/// 10^`places`, or 10^[`MAX_PLACES`] if that is less.
#[inline(always)]
pub(crate) fn scale(places: u32) -> f64 {
    POWERS[(MAX_PLACES + places.min(MAX_PLACES)) as usize]
}

/// 10^`places`, or 10^19 if that is less.
#[inline(always)]
pub(crate) fn integer_scale(places: u32) -> u64 {
    const POWERS: [u64; 20] = {
        let (mut powers, mut i) = ([1; _], 1);
        while i < powers.len() {
            powers[i] = powers[i - 1] * 10;
            i += 1;
        }
        powers
    };
    POWERS[(places as usize).min(POWERS.len() - 1)]
}

/// The exponent field less its bias: ⌊log2 |`value`|⌋ for a normal number.
#[inline(always)]
pub(crate) fn exponent(value: f64) -> i32 {
    ((value.to_bits() >> MANTISSA_BITS) & 0x7ff) as i32 - 1023
}

/// ⌊log10 2^`exponent`⌋, for exponents within ±600.
#[inline(always)]
pub(crate) fn decimal_exponent(exponent: i32) -> i32 {
    (exponent * 1233) >> 12
}

/// Returns the position of the first significant digit, ⌊log10 `magnitude`⌋, clamped to between -23 and 15.
#[inline(always)]
pub(crate) fn start_position(magnitude: f64) -> i32 {
    let lowest = -(MAX_PLACES as i32) - 1;
    let at_least = decimal_exponent(exponent(magnitude)).max(lowest).min(MAX_DIGITS as i32 - 1);
    at_least + i32::from(magnitude >= POWERS[(at_least - lowest) as usize])
}

/// The nearest integer, ties to even, to a `magnitude` below 2^52. Baseline x86-64 has no instruction for it.
#[inline(always)]
pub(crate) fn nearest(magnitude: f64) -> f64 {
    (magnitude + ROUNDER) - ROUNDER
}

/// The floor of a `value` within ±2^52.
#[inline(always)]
pub(crate) fn floor(value: f64) -> f64 {
    let nearest = nearest(value.abs()).copysign(value);
    nearest - f64::from(nearest > value)
}

/// `integer`, which is below 2^52, as a float. Unlike a cast, it has a vector form on every CPU.
#[inline(always)]
pub(crate) fn to_float(integer: u64) -> f64 {
    f64::from_bits(ROUNDER.to_bits() | integer) - ROUNDER
}

/// The inverse of [`to_float`].
#[inline(always)]
pub(crate) fn to_integer(float: f64) -> u64 {
    (float + ROUNDER).to_bits() ^ ROUNDER.to_bits()
}

/// The number `digits` / 10^`places`, as the search for a float's decimal form found it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Decimal {
    /// Whether the search succeeded. If not, the other fields mean nothing.
    pub exact: bool,
    /// The digits, as a float that holds an integer.
    pub digits: f64,
    /// The number of decimal places, at most [`MAX_PLACES`].
    pub places: u32,
}

impl Decimal {
    /// The shortest decimal that reads as `magnitude`, among those of up to 15 digits.
    #[inline(always)]
    pub fn shortest(magnitude: f64) -> Self {
        Self::within::<MAX_DIGITS>(magnitude)
    }

    /// The shortest decimal that reads as `magnitude`, among those of up to `DIGITS`, which is at most 15.
    ///
    /// The papers try one count of places after another. A shorter form is the longest one less its trailing zeros, so
    /// one trial is enough, and the fewer its digits, the fewer steps strip them.
    #[inline(always)]
    pub fn within<const DIGITS: u32>(magnitude: f64) -> Self {
        let longest = DIGITS as i32 - 1 - start_position(magnitude);
        let mut places = longest.cast_unsigned().min(MAX_PLACES);
        let mut digits = nearest(magnitude * scale(places));
        let exact = (longest >= 0) & (digits / scale(places) == magnitude);
        for zeros in [8, 4, 2, 1] {
            if zeros < DIGITS {
                let shorter = nearest(digits * (1.0 / scale(zeros)));
                let divides = (shorter * scale(zeros) == digits) & (places >= zeros);
                digits = select_unpredictable(divides, shorter, digits);
                places -= select_unpredictable(divides, zeros, 0);
            }
        }
        Self { exact, digits, places: select_unpredictable(digits == 0.0, 0, places) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shortest_decimal_is_the_one_that_prints() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..50_000 {
            let bound = 10u64.pow(rng.u32(0..18));
            let value: f64 = format!("{}e{}", rng.u64(..=bound), rng.i32(-26..3)).parse().unwrap();
            let text = value.to_string();
            let places = text.split_once('.').map_or(0, |(_, fraction)| fraction.len() as u32);
            let digits = text.replace('.', "").parse::<u64>().unwrap_or(u64::MAX);
            let searches =
                [(4, Decimal::within::<4>(value)), (8, Decimal::within::<8>(value)), (15, Decimal::shortest(value))];
            for (limit, found) in searches {
                assert_eq!(found.exact, digits < 10u64.pow(limit) && places <= MAX_PLACES, "{text} in {limit}");
                assert!(!found.exact || (found.digits, found.places) == (digits as f64, places), "{text} as {found:?}");
            }
        }
        assert!([f64::NAN, f64::INFINITY, f64::MAX, 5e-324].iter().all(|&value| !Decimal::shortest(value).exact));
    }

    #[test]
    fn the_start_position_changes_at_each_power_of_ten() {
        for position in -22..=15 {
            let power: f64 = format!("1e{position}").parse().unwrap();
            assert_eq!([power.next_down(), power].map(start_position), [position - 1, position]);
        }
    }
}
