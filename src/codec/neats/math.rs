//! Elementary functions built from `+ - * /` alone, because the results of `std`'s differ between platforms.

use std::f64::consts::{LN_2, SQRT_2};

/// The largest magnitude that [`exp_m1`] takes.
pub(super) const MAX_EXPONENT: f64 = 32.0;

/// The magnitude below which [`round`] is right.
pub(super) const ROUND_LIMIT: f64 = power_of_two(51);

/// The bits that `value` needs.
#[inline(always)]
pub(super) fn bit_len(value: u64) -> u32 {
    u64::BITS - value.leading_zeros()
}

/// Two to the power of `exponent`, which is from -1022 to 1023.
#[inline(always)]
pub(super) const fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((1023 + exponent) as u64) << 52)
}

/// Rounds to the nearest integer, ties to even. Unlike a cast, this vectorises on every platform.
#[inline(always)]
pub(super) fn round(value: f64) -> i64 {
    const SHIFTER: f64 = 3.0 * ROUND_LIMIT;
    (value + SHIFTER).to_bits().wrapping_sub(SHIFTER.to_bits()).cast_signed()
}

/// `e^z - 1`: a Taylor polynomial at `z / 64`, then six doublings. The format fixes every operation.
#[inline(always)]
pub(super) fn exp_m1(z: f64) -> f64 {
    let u = z * (1.0 / 64.0);
    let square = u * u;
    let tail = (1.0 / 24.0 + u * (1.0 / 120.0)) + square * (1.0 / 720.0);
    let mut result = u + square * ((0.5 + u * (1.0 / 6.0)) + square * tail);
    for _ in 0..6 {
        result *= result + 2.0;
    }
    result
}

/// `ln(1 + u)` for `u > -1`, to about twelve digits.
#[inline(always)]
pub(super) fn ln_1p(u: f64) -> f64 {
    let exponent = (((1.0 + u) * SQRT_2).to_bits() >> 52) as i32 - 1023;
    let near_zero = if exponent == 0 { u } else { (1.0 + u) * power_of_two(-exponent) - 1.0 };
    // ln(1 + v) = 2 atanh(v / (2 + v))
    let s = near_zero / (2.0 + near_zero);
    let (s2, s4) = (s * s, (s * s) * (s * s));
    let tail = (2.0 / 9.0 + s2 * (2.0 / 11.0)) + s4 * (2.0 / 13.0);
    f64::from(exponent) * LN_2 + s * ((2.0 + s2 * (2.0 / 3.0)) + s4 * ((2.0 / 5.0 + s2 * (2.0 / 7.0)) + s4 * tail))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exponential_and_logarithm_agree_with_the_platform() {
        for size in [1e-18, 1e-9, 0.01, 0.29, 0.42, 0.99, 3.0, 1e15] {
            for u in [size, -size] {
                assert!(u < -1.0 || (ln_1p(u) / u.ln_1p() - 1.0).abs() < 1e-11, "{u}");
                assert!(size > MAX_EXPONENT || (exp_m1(u) / u.exp_m1() - 1.0).abs() < 1e-10, "{u}");
            }
        }
    }
}
