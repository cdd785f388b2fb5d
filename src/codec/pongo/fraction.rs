//! Converts a float's fraction between binary and decimal, and tests whether it is decimal native (section 5).

use crate::codec::support::streaming::decimal::{Decimal, MANTISSA_BITS, decimal_exponent, exponent, scale};

const MANTISSA: u64 = (1 << MANTISSA_BITS) - 1;

/// A float, split at its binary point. Below 1 its exponent counts as 0, so the whole mantissa is the fraction.
#[derive(Clone, Copy)]
pub(super) struct Split {
    bits: u64,
    /// The bits in the fraction.
    pub width: u32,
}

impl Split {
    #[inline(always)]
    pub fn new(bits: u64) -> Self {
        let integer_bits = exponent(f64::from_bits(bits)).max(0).cast_unsigned();
        Self { bits, width: MANTISSA_BITS.saturating_sub(integer_bits) }
    }

    /// The most decimal places whose digits always fit in the fraction.
    #[inline(always)]
    pub fn max_places(self) -> u32 {
        decimal_exponent(self.width as i32).cast_unsigned()
    }

    /// The fraction's shortest decimal, which is exact if the float is decimal native (Definition 4).
    ///
    /// Algorithm 8 asks after each digit whether the decimal so far lies within half a unit of the binary fraction's
    /// last bit. That holds just when the decimal converts back to the float, which is what the shared search asks.
    #[inline(always)]
    pub fn decimal_fraction(self) -> Decimal {
        let decimal = Decimal::shortest(Self::magnitude(self.bits));
        Decimal { digits: decimal.digits - self.integer() * scale(decimal.places), ..decimal }
    }

    #[inline(always)]
    pub fn with_fraction_bits(self, fraction: u64) -> u64 {
        (self.bits >> self.width << self.width) | fraction
    }

    /// The float with the fraction nearest to `digits` / 10^`places`. Within [`max_places`](Self::max_places) the
    /// division is the only step that rounds.
    #[inline(always)]
    pub fn with_decimal_fraction(self, digits: f64, places: u32) -> u64 {
        let magnitude = (self.integer() * scale(places) + digits) / scale(places);
        self.with_fraction_bits(magnitude.to_bits() & (MANTISSA >> (MANTISSA_BITS - self.width)))
    }

    #[inline(always)]
    fn integer(self) -> f64 {
        Self::magnitude(self.with_fraction_bits(0))
    }

    #[inline(always)]
    fn magnitude(bits: u64) -> f64 {
        let exponent = (bits & f64::INFINITY.to_bits()).max(1f64.to_bits());
        f64::from_bits(exponent | (bits & MANTISSA))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn native(bits: u64) -> Option<(u64, u32)> {
        let fraction = Split::new(bits).decimal_fraction();
        fraction.exact.then_some((fraction.digits as u64, fraction.places))
    }

    #[test]
    fn only_the_nearer_of_the_papers_two_fractions_is_native() {
        let v1 = 1f64.to_bits() | 0b0010101110000101000111101011100001010001111010111000;
        assert_eq!([v1, v1 + 1].map(native), [Some((17, 2)), None]);
    }

    /// Inequalities 4 and 5, after each digit.
    fn algorithm_8(mut rest: u64, width: u32, max_places: u32) -> Option<(u64, u32)> {
        let mut digits = 0;
        for places in 0..=max_places {
            if 2 * rest < 10u64.pow(places) {
                return Some((digits, places));
            }
            if 2 * ((1 << width) - rest) < 10u64.pow(places) {
                return Some((digits + 1, places));
            }
            digits = digits * 10 + ((rest * 10) >> width);
            rest = rest * 10 % (1 << width);
        }
        None
    }

    #[test]
    fn the_test_agrees_with_algorithm_8_up_to_15_digits() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..100_000 {
            let (integer_digits, places) = (rng.u32(1..15), rng.u32(..17));
            let integer = rng.u64(1..10u64.pow(integer_digits));
            let value = integer as f64 + rng.u64(..10u64.pow(places)) as f64 / 10u64.pow(places) as f64;
            let bits = value.to_bits() + rng.u64(..2);
            let (width, max_places) = (Split::new(bits).width, 14 - (value as u64).ilog10());
            assert_eq!(native(bits), algorithm_8(bits % (1 << width), width, max_places), "{value}");
        }
    }
}
