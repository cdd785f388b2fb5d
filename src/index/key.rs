//! Splits values into an integer part and a decimal part, which together form an order-preserving key.

use std::ops::RangeInclusive;

use super::sort::sort_rows;
use crate::codec::value::Word;
use crate::codec::{Error, Result};

/// A value's parts. Keys order as their values do, though neighbouring values may share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    /// The value's floor plus 2^62, which is below [`INTEGERS`].
    pub integer: u64,
    /// The fraction above the floor, which is below [`DecimalUnit::decimals`].
    pub decimal: u64,
}

/// How many integer parts there are.
pub(super) const INTEGERS: u64 = 1 << 63;
const ZERO: u64 = INTEGERS / 2;
/// From here on every float is whole. Integer parts go on by one per bit pattern, through infinity and the NaNs.
const ALL_WHOLE: f64 = (1u64 << 52) as f64;
const POWERS_OF_TEN: [u64; 10] =
    [1, 10, 100, 1_000, 10_000, 100_000, 1_000_000, 10_000_000, 100_000_000, 1_000_000_000];
const MAX_DIGITS: u8 = 9;
const BINARY_DECIMALS: u64 = 1 << 62;

/// The unit of a chunk's decimal parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DecimalUnit {
    /// Decimal fixed point, for a chunk in which every value has at most this many decimal places.
    Digits(u8),
    /// Binary fractions, which can represent any value.
    Binary,
}

/// Where a value falls among the keys of a scale.
struct Place {
    /// The last key that is not above the value.
    floor: Key,
    /// Whether the value is on that key, rather than between it and the next.
    exact: bool,
}

impl DecimalUnit {
    pub fn id(self) -> u8 {
        match self {
            Self::Digits(digits) => digits,
            Self::Binary => u8::MAX,
        }
    }

    pub fn from_id(id: u8) -> Result<Self> {
        match id {
            0..=MAX_DIGITS => Ok(Self::Digits(id)),
            u8::MAX => Ok(Self::Binary),
            _ => Err(Error::Corrupt("an index has an unknown scale")),
        }
    }

    /// How many decimal parts there are.
    #[inline]
    pub fn decimals(self) -> u64 {
        match self {
            Self::Digits(digits) => POWERS_OF_TEN[usize::from(digits)],
            Self::Binary => BINARY_DECIMALS,
        }
    }

    /// The keys that a chunk of this scale can have for the values whose `Word::key` is in `keys`, if there are any.
    pub fn bounds(self, keys: RangeInclusive<i64>) -> Option<RangeInclusive<Key>> {
        let [low, high] = [keys.start(), keys.end()].map(|&key| self.place(f64::from_key(key)));
        let first = match low.floor {
            key if low.exact => key,
            Key { integer, decimal } if decimal + 1 < self.decimals() => Key { integer, decimal: decimal + 1 },
            Key { integer, .. } => Key { integer: integer + 1, decimal: 0 },
        };
        (!keys.is_empty() && first <= high.floor).then_some(first..=high.floor)
    }

    #[inline]
    fn place(self, value: f64) -> Place {
        let magnitude = value.abs();
        let (whole, halves) = if magnitude < ALL_WHOLE {
            let whole = magnitude as i64;
            (whole.cast_unsigned(), self.half_steps(magnitude, whole as f64))
        } else {
            (ALL_WHOLE as u64 + (magnitude.to_bits() - ALL_WHOLE.to_bits()), 0)
        };
        let (integer, halves) = match halves {
            _ if value.is_sign_positive() => (ZERO + whole, halves),
            0 => (ZERO - whole, 0),
            _ => (ZERO - whole - 1, 2 * self.decimals() - halves),
        };
        Place { floor: Key { integer, decimal: halves / 2 }, exact: halves % 2 == 0 }
    }

    /// Twice the decimal part of `magnitude`, or the odd number between those of the two keys that it lies between.
    #[inline]
    fn half_steps(self, magnitude: f64, whole: f64) -> u64 {
        let fraction = magnitude - whole;
        let nearest = |scale: Self| {
            let unit = scale.decimals().cast_signed() as f64;
            let steps = (fraction * unit + 0.5) as i64;
            (steps, (whole * unit + steps as f64) / unit)
        };
        match self {
            _ if fraction == 0.0 => 0,
            Self::Digits(_) => {
                let (steps, restored) = nearest(self);
                let halves = 2 * steps + i64::from(magnitude > restored) - i64::from(magnitude < restored);
                halves.clamp(1, 2 * self.decimals().cast_signed() - 1).cast_unsigned()
            }
            Self::Binary => {
                // 3.38 and 4.38 should share a decimal part, though their binary fractions differ. Below a million
                // `nearest` rounds only once, so the short decimal lies closer to this float than to any other.
                let finest = Self::Digits(MAX_DIGITS);
                let (steps, restored) = nearest(finest);
                let is_short = restored == magnitude && magnitude < 1e6;
                let fraction = if is_short { steps as f64 / finest.decimals() as f64 } else { fraction };
                2 * binary_decimal(fraction)
            }
        }
    }
}

/// Maps a fraction to a decimal part. Fractions are spread evenly over the decimal parts, except that the first 1/1024
/// of the parts go to tiny fractions by their bit patterns, since fixed point would give those all one key.
#[inline]
fn binary_decimal(fraction: f64) -> u64 {
    const TINY: f64 = 1.0 / (1 << 20) as f64;
    if fraction < TINY {
        return fraction.to_bits() / 1024;
    }
    let fixed = ((fraction * BINARY_DECIMALS as f64) as i64).cast_unsigned();
    fixed + BINARY_DECIMALS / 1024 - fixed / 1024
}

/// The keys of a chunk's values, by position.
pub(super) struct Columns {
    pub scale: DecimalUnit,
    pub integers: Vec<u64>,
    pub decimals: Vec<u64>,
}

impl Columns {
    /// Takes the coarsest scale on which every value has a key.
    pub fn new(values: &[f64]) -> Self {
        let column = || Vec::with_capacity(values.len());
        let mut columns = Self { scale: DecimalUnit::Digits(0), integers: column(), decimals: column() };
        while let Some(misfit) = columns.fill(values) {
            let finer = (columns.scale.id() + 1..=MAX_DIGITS).map(DecimalUnit::Digits);
            columns.scale = finer.into_iter().find(|scale| scale.place(misfit).exact).unwrap_or(DecimalUnit::Binary);
        }
        columns
    }

    /// Stops at the first value that has no key on the current scale, and returns it.
    fn fill(&mut self, values: &[f64]) -> Option<f64> {
        self.integers.clear();
        self.decimals.clear();
        for &value in values {
            let Place { floor, exact: true } = self.scale.place(value) else { return Some(value) };
            self.integers.push(floor.integer);
            self.decimals.push(floor.decimal);
        }
        None
    }

    #[inline]
    pub fn key(&self, row: u32) -> Key {
        Key { integer: self.integers[row as usize], decimal: self.decimals[row as usize] }
    }

    /// The positions in order of their integer parts. In each order, ties are in order of position.
    pub fn by_integer(&self) -> Vec<u32> {
        sort_rows((0..self.integers.len() as u32).collect(), &self.integers)
    }

    pub fn by_decimal(&self) -> Vec<u32> {
        sort_rows((0..self.decimals.len() as u32).collect(), &self.decimals)
    }

    /// Turns the order [`by_decimal`](Self::by_decimal) into the order of whole keys.
    pub fn by_value(&self, by_decimal: Vec<u32>) -> Vec<u32> {
        sort_rows(by_decimal, &self.integers)
    }
}
