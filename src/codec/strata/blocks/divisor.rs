//! Finds the greatest common divisor of integers, and divides by it with a modular inverse in place of a division for
//! each value.

/// A number that divides others exactly.
#[derive(Clone, Copy, Debug)]
pub(in crate::codec) struct Divisor {
    value: u64,
    /// The number of trailing zero bits in `value`.
    twos: u32,
    /// The inverse of the odd part of `value`, modulo 2^64.
    inverse: u64,
    largest_quotient: u64,
}

impl Divisor {
    /// Returns the greatest common divisor of `values`, or `None` unless it is from 2 to `i64::MAX`.
    #[inline(always)]
    pub fn common(values: &[i64]) -> Option<Self> {
        let mut magnitudes = values.iter().map(|value| value.unsigned_abs());
        let mut nonzero = magnitudes.by_ref().filter(|&magnitude| magnitude != 0);
        let mut divisor = Self::new(nonzero.by_ref().take(3).fold(0, gcd))?;
        for magnitude in magnitudes {
            if !divisor.divides(magnitude) {
                divisor = Self::new(gcd(divisor.value, magnitude))?;
            }
        }
        i64::try_from(divisor.value).is_ok().then_some(divisor)
    }

    fn new(value: u64) -> Option<Self> {
        if value < 2 {
            return None;
        }
        let twos = value.trailing_zeros();
        let odd = value >> twos;
        // Newton's method: `odd` is its own inverse to three bits, and each step doubles them.
        let inverse = (0..5).fold(odd, |inverse, _| inverse.wrapping_mul(2u64.wrapping_sub(odd.wrapping_mul(inverse))));
        Some(Self { value, twos, inverse, largest_quotient: u64::MAX / value })
    }

    pub fn get(self) -> i64 {
        self.value.cast_signed()
    }

    #[inline(always)]
    fn divides(self, magnitude: u64) -> bool {
        magnitude.wrapping_mul(self.inverse).rotate_right(self.twos) <= self.largest_quotient
    }

    /// Divides `multiples` in place.
    #[inline(always)]
    pub fn divide(self, multiples: &mut [i64]) {
        for multiple in multiples {
            *multiple = (*multiple >> self.twos).wrapping_mul(self.inverse.cast_signed());
        }
    }
}

/// Stein's algorithm, whose loop has no division and only one branch.
#[inline(always)]
fn gcd(mut a: u64, mut b: u64) -> u64 {
    if a == 0 || b == 0 {
        return a | b;
    }
    let twos = (a | b).trailing_zeros();
    a >>= a.trailing_zeros();
    while b != 0 && a != 1 {
        b >>= b.trailing_zeros();
        (a, b) = (a.min(b), a.abs_diff(b));
    }
    a << twos
}
