//! Scales: monotonic formulas that convert an integer to a float, such as 213 to 21.3. A greater integer never gives a
//! lesser float.

use std::ops::RangeInclusive;

use super::integers::Integers;
use crate::codec::Result;
use crate::codec::body::Body;
use crate::codec::error::ensure;
use crate::codec::strata::blocks::divisor::Divisor;
use crate::codec::support::kernels::{Convert, Lane, Path, vectorised};
use crate::codec::value::{Word, narrow, widen};
use crate::codec::wire::{Cursor, Put};

/// The largest exponent for which [`Decimal::fused`] is proven.
pub(super) const MAX_EXPONENT: u8 = 21;
const POWERS: [f64; MAX_EXPONENT as usize + 1] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20,
    1e21,
];

/// The largest magnitude of a decimal's digits.
const MAX_DIGITS: i64 = (1 << 51) - 1;
/// Adding this to a float within [`MAX_DIGITS`] leaves the nearest integer in the low bits. That converts both ways in
/// instructions that every vector unit has.
const ROUNDER: f64 = (3u64 << 51) as f64;

#[inline(always)]
fn to_float(integer: i64) -> f64 {
    f64::from_bits(ROUNDER.to_bits().wrapping_add_signed(integer)) - ROUNDER
}

/// The kind of float that a scale restores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Precision {
    Double,
    /// An `f32`, widened.
    Single,
}

impl Precision {
    /// The bits of a float, less its sign.
    #[inline(always)]
    fn magnitude(self, value: f64) -> i64 {
        match self {
            Self::Double => value.to_bits().cast_signed() & i64::MAX,
            Self::Single => i64::from(narrow(value).to_bits()) & self.largest_magnitude(),
        }
    }

    #[inline(always)]
    fn largest_magnitude(self) -> i64 {
        match self {
            Self::Double => i64::MAX,
            Self::Single => i32::MAX.into(),
        }
    }

    /// Returns how many of an `f64`'s low bits this precision lacks.
    pub fn missing_bits(self) -> u32 {
        match self {
            Self::Double => 0,
            Self::Single => f64::MANTISSA_DIGITS - f32::MANTISSA_DIGITS,
        }
    }
}

/// The float nearest to `integer * divisor / 10^exponent`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Decimal {
    exponent: u8,
    divisor: i64,
}

impl Decimal {
    #[inline(always)]
    fn power(self) -> f64 {
        POWERS[usize::from(self.exponent)]
    }

    #[inline(always)]
    pub fn divided(self) -> impl Fn(i64) -> f64 + Copy {
        let (divisor, power) = (self.divisor as f64, self.power());
        move |integer| to_float(integer) * divisor / power
    }

    /// Gives the same bits as [`Decimal::divided`], several times faster where a fused multiply-add is an instruction.
    ///
    /// `high + low` is the ratio to 106 bits, so the sum that gets rounded is off by a factor of at most 2^-105. An
    /// integer below 2^53 over 10^exponent is further than 2^-54 / 5^exponent from any boundary between two roundings,
    /// which is more than that up to [`MAX_EXPONENT`].
    #[inline(always)]
    pub fn fused(self) -> impl Fn(i64) -> f64 + Copy {
        let (divisor, power) = (self.divisor as f64, self.power());
        let high = divisor / power;
        let low = (-high).mul_add(power, divisor) / power;
        move |integer| to_float(integer).mul_add(high, to_float(integer) * low)
    }

    #[inline(always)]
    fn single(self) -> impl Fn(i64) -> f32 + Copy {
        let ratio = self.divisor as f64 / self.power();
        move |integer| (to_float(integer) * ratio) as f32
    }

    /// Fills `integers` with the nearest digits. A value that has none takes its neighbour's, which costs least.
    #[inline(always)]
    fn digits(self, values: &[f64], integers: &mut [i64]) {
        let power = self.power();
        let fits = |value: f64| (value * power).abs() <= MAX_DIGITS as f64;
        let mut all_fit = true;
        for (integer, &value) in integers.iter_mut().zip(values) {
            *integer = (value * power + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits()).cast_signed();
            all_fit &= fits(value);
        }
        if !all_fit {
            let mut neighbour = values.iter().position(|&value| fits(value)).map_or(0, |first| integers[first]);
            for (integer, &value) in integers.iter_mut().zip(values) {
                neighbour = if fits(value) { *integer } else { neighbour };
                *integer = neighbour;
            }
        }
    }
}

/// Computes the same bits as [`Decimal::divided`] from two products, for a CPU that has no fused multiply-add.
///
/// `high` is the first 21 bits of the ratio, so its product with an integer below 2^32 is exact. The sum that gets
/// rounded is then off by a factor of at most 2^-72, which is within the margin of [`Decimal::fused`] up to an exponent
/// of 7.
#[derive(Clone, Copy)]
pub(super) struct Products {
    decimal: Decimal,
    high: f64,
    low: f64,
}

impl Products {
    pub fn new(decimal: Decimal) -> Option<Self> {
        let (divisor, power) = (decimal.divisor as f64, decimal.power());
        let high = f64::from_bits((divisor / power).to_bits() >> 32 << 32);
        (decimal.exponent <= 7).then_some(Self { decimal, high, low: (divisor - high * power) / power })
    }
}

impl Convert<f64> for Products {
    #[inline(always)]
    fn one(self, _old: f64, integer: i64) -> f64 {
        self.decimal.divided()(integer)
    }

    #[inline(always)]
    fn many<L: Lane>(self, base: i64, deviations: &[L], out: &mut [f64]) {
        let pairs = out.iter_mut().zip(deviations.iter().map(|&deviation| deviation.into()));
        match i32::try_from(base) {
            Ok(base) if size_of::<L>() <= size_of::<i32>() => pairs.for_each(|(out, deviation)| {
                let integer = f64::from(base) + f64::from(deviation as i32);
                *out = integer * self.high + integer * self.low;
            }),
            _ => pairs.for_each(|(out, deviation)| *out = self.one(0.0, base.wrapping_add(deviation))),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Formula {
    Decimal(Decimal),
    /// Bit patterns in order. The `gap` smallest magnitudes above zero are left out, which brings the negative and the
    /// positive values of most series side by side.
    Bits {
        gap: i64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Scale {
    pub formula: Formula,
    pub precision: Precision,
}

/// The sign bit of a double, and the magnitude, that `integer` stands for among bit patterns.
#[inline(always)]
fn sign_and_magnitude(gap: i64, integer: i64) -> (i64, i64) {
    let rank = integer ^ integer >> 63;
    (integer & i64::MIN, if rank == 0 { 0 } else { rank.wrapping_add(gap) })
}

#[inline(always)]
fn double_bits(gap: i64, integer: i64) -> u64 {
    let (sign, magnitude) = sign_and_magnitude(gap, integer);
    (sign | magnitude).cast_unsigned()
}

#[inline(always)]
fn single_bits(gap: i64, integer: i64) -> u32 {
    let (sign, magnitude) = sign_and_magnitude(gap, integer);
    (sign >> 32 | magnitude) as u32
}

/// Evaluates `$body` with `$restore` bound to `$scale`'s formula, so that each formula gets a loop of its own.
macro_rules! with_formula {
    ($scale:expr, |$restore:ident| $body:expr) => {
        match ($scale.formula, $scale.precision) {
            (Formula::Decimal(decimal), Precision::Double) => {
                let $restore = decimal.divided();
                $body
            }
            (Formula::Decimal(decimal), Precision::Single) => {
                let single = decimal.single();
                let $restore = move |integer| f64::from(single(integer));
                $body
            }
            (Formula::Bits { gap }, Precision::Double) => {
                let $restore = move |integer| f64::from_bits(double_bits(gap, integer));
                $body
            }
            (Formula::Bits { gap }, Precision::Single) => {
                let $restore = move |integer| widen(f32::from_bits(single_bits(gap, integer)));
                $body
            }
        }
    };
}

// A scale's first byte is an exponent or `BITS`, plus `SINGLE`.
const BITS: u8 = 31;
const SINGLE: u8 = 1 << 5;
const HAS_PARAMETER: u8 = 1 << 6;

impl Scale {
    pub fn decimal(exponent: u8, precision: Precision) -> Self {
        Self { formula: Formula::Decimal(Decimal { exponent, divisor: 1 }), precision }
    }

    /// Bit patterns, with the widest gap that `values` allow.
    pub fn bits(values: &[f64], precision: Precision) -> Self {
        let below = |&value: &f64| precision.magnitude(value).wrapping_sub(1).cast_unsigned();
        let gap = vectorised(
            #[inline(always)]
            || values.iter().map(below).fold(u64::MAX, u64::min),
        );
        Self { formula: Formula::Bits { gap: gap.try_into().unwrap_or(0) }, precision }
    }

    /// Fills `integers` with those that restore `values` most nearly. A decimal's divisor must still be 1.
    pub fn apply(self, values: &[f64], integers: &mut [i64]) {
        vectorised(
            #[inline(always)]
            || match self.formula {
                Formula::Decimal(decimal) => decimal.digits(values, integers),
                Formula::Bits { gap } => {
                    for (integer, &value) in integers.iter_mut().zip(values) {
                        *integer = (self.precision.magnitude(value) - gap).max(0) ^ value.to_bits().cast_signed() >> 63;
                    }
                }
            },
        );
    }

    /// Moves the common divisor of a decimal's `integers` into the scale.
    pub fn take_divisor(&mut self, integers: &mut [i64]) {
        if let Formula::Decimal(decimal) = &mut self.formula
            && let Some(divisor) = Divisor::common(integers)
        {
            decimal.divisor = divisor.get();
            divisor.divide(integers);
        }
    }

    /// Fills `misses` with how far each value's key is above that of its restored integer. Returns whether any miss is
    /// non-zero.
    pub fn misses(self, values: &[f64], integers: &[i64], misses: &mut [i64]) -> bool {
        vectorised(
            #[inline(always)]
            || {
                let mut any = 0;
                with_formula!(self, |restore| {
                    for ((miss, value), &integer) in misses.iter_mut().zip(values).zip(integers) {
                        *miss = value.key().wrapping_sub(restore(integer).key());
                        any |= *miss;
                    }
                });
                any != 0
            },
        )
    }

    #[inline(always)]
    pub fn restore(self, integer: i64) -> f64 {
        with_formula!(self, |restore| restore(integer))
    }

    /// Fills `out` with the restored `integers`.
    pub fn restore_all(self, integers: &[i64], out: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || with_formula!(self, |restore| out.iter_mut().zip(integers).for_each(|(out, &n)| *out = restore(n))),
        );
    }

    /// A magnitude up to which every float has an integer near it. A decimal's divisor must still be 1.
    pub fn largest_float(self) -> f64 {
        match self.formula {
            Formula::Decimal(decimal) => (MAX_DIGITS / 2 + 1) as f64 / decimal.power(),
            Formula::Bits { .. } => f64::INFINITY,
        }
    }

    /// Fills `out` with the restored `integers` from position `start` on.
    pub fn decode(self, integers: &impl Integers, body: Body<'_>, start: usize, out: &mut [f64]) -> Result<()> {
        match (self.formula, self.precision) {
            (Formula::Decimal(decimal), Precision::Double) if Path::chosen().has_fma() => {
                let restore = decimal.fused();
                integers.restore(body, start, out, move |_, integer| restore(integer))
            }
            (Formula::Decimal(decimal), Precision::Double) if let Some(products) = Products::new(decimal) => {
                integers.restore(body, start, out, products)
            }
            _ => with_formula!(self, |restore| integers.restore(body, start, out, move |_, integer| restore(integer))),
        }
    }

    /// Fills `out` with the bits of the `f32`s that `integers` restore from position `start` on. The scale's precision
    /// must be single.
    pub fn decode_singles(self, integers: &impl Integers, body: Body<'_>, start: usize, out: &mut [u32]) -> Result<()> {
        match self.formula {
            Formula::Decimal(decimal) => {
                let restore = decimal.single();
                integers.restore(body, start, out, move |_, integer| restore(integer).to_bits())
            }
            Formula::Bits { gap } => integers.restore(body, start, out, move |_, integer| single_bits(gap, integer)),
        }
    }

    /// The integers that stand for floats.
    pub fn domain(self) -> RangeInclusive<i64> {
        let largest = match self.formula {
            Formula::Decimal(decimal) => MAX_DIGITS / decimal.divisor,
            Formula::Bits { gap } => self.precision.largest_magnitude() - gap,
        };
        !largest..=largest
    }

    /// An integer whose float's key is near `key`, if one is cheap to find.
    fn guess(self, key: i64) -> Option<i64> {
        let Formula::Decimal(decimal) = self.formula else { return None };
        let digits = f64::from_key(key) * decimal.power() / decimal.divisor as f64;
        Some(if digits.is_nan() { key } else { digits as i64 })
    }

    /// The integers whose floats have their keys in `keys`, if there are any.
    pub fn integers_for(self, keys: RangeInclusive<i64>) -> Option<RangeInclusive<i64>> {
        let first_where = |key: i64, reached: fn(i64, i64) -> bool| {
            let domain = self.domain();
            let (mut low, mut high) = (i128::from(*domain.start()), i128::from(*domain.end()) + 1);
            // The search tries each side of a guess before it bisects, which mostly leaves it a step or two.
            let mut guesses =
                self.guess(key).into_iter().flat_map(|guess| [-2, 2].map(|side| i128::from(guess) + side));
            while low < high {
                let middle = guesses.next().map_or((low + high) >> 1, |guess| guess.clamp(low, high - 1));
                if reached(self.restore(middle as i64).key(), key) { high = middle } else { low = middle + 1 }
            }
            low
        };
        let (start, end) =
            (first_where(*keys.start(), |own, key| own >= key), first_where(*keys.end(), |own, key| own > key));
        (start < end).then(|| start as i64..=(end - 1) as i64)
    }

    /// Appends a byte whose top bit is clear, and perhaps a varint.
    pub fn write(self, head: &mut Vec<u8>) {
        let (kind, parameter) = match self.formula {
            Formula::Decimal(Decimal { exponent, divisor }) => (exponent, divisor - 1),
            Formula::Bits { gap } => (BITS, gap),
        };
        let single = if self.precision == Precision::Single { SINGLE } else { 0 };
        head.push(kind | single | if parameter == 0 { 0 } else { HAS_PARAMETER });
        if parameter != 0 {
            head.put_varint(parameter.cast_unsigned());
        }
    }

    /// Reads what follows the `first` byte.
    pub fn read(first: u8, cursor: &mut Cursor) -> Result<Self> {
        let precision = if first & SINGLE == 0 { Precision::Double } else { Precision::Single };
        let parameter = if first & HAS_PARAMETER == 0 { 0 } else { cursor.varint()?.cast_signed() };
        let formula = match first % SINGLE {
            BITS => {
                ensure((0..=precision.largest_magnitude()).contains(&parameter), "a gap is wider than all floats")?;
                Formula::Bits { gap: parameter }
            }
            exponent => {
                ensure(exponent <= MAX_EXPONENT && (0..MAX_DIGITS).contains(&parameter), "a scale is out of range")?;
                Formula::Decimal(Decimal { exponent, divisor: parameter + 1 })
            }
        };
        Ok(Self { formula, precision })
    }
}
