//! Splits a value at its decimal point, and joins the parts again.

use std::hint::select_unpredictable;

use super::decimal_part::DecimalPart;
use crate::codec::support::streaming::BATCH_LEN;
use crate::codec::support::streaming::decimal::{Decimal, floor, integer_scale, scale, to_integer};

/// A value of this magnitude or more has no integer part.
const LIMIT: f64 = 1e15;

#[derive(Clone, Copy, Default)]
pub(super) struct SplitValue {
    /// The value's floor, or else the last integer part.
    pub integer: i64,
    /// The distance from the last integer part.
    pub step: i64,
    /// The fractional part. If the value is not a short decimal, this has too many places for any layout.
    pub decimal: DecimalPart,
}

/// Splits `values`, which follow the integer part `previous`, and updates `previous` to their last integer part.
#[inline(always)]
pub(super) fn split(values: &[f64], previous: &mut i64) -> Vec<SplitValue> {
    let mut all = vec![SplitValue::default(); values.len()];
    let (mut integers, mut digits, mut places) = ([0; BATCH_LEN], [0; BATCH_LEN], [0; BATCH_LEN]);
    for (values, all) in values.chunks(BATCH_LEN).zip(all.chunks_mut(BATCH_LEN)) {
        for (i, &value) in (0..BATCH_LEN).zip(values) {
            let (decimal, floor) = (Decimal::shortest(value.abs()), floor(value));
            integers[i] = to_signed(floor);
            digits[i] = to_integer(decimal.digits.copysign(value) - floor * scale(decimal.places));
            places[i] = select_unpredictable(decimal.exact, decimal.places, u32::MAX);
        }
        for ((i, value), parts) in (0..BATCH_LEN).zip(values).zip(all) {
            let integer = if value.abs() < LIMIT { integers[i] } else { *previous };
            let step = integer - std::mem::replace(previous, integer);
            *parts = SplitValue { integer, step, decimal: DecimalPart { digits: digits[i], places: places[i] } };
        }
    }
    all
}

/// Returns the integer part of `value`, or `None` if it is NaN or its magnitude reaches [`LIMIT`].
#[inline(always)]
pub(super) fn integer_of(value: f64) -> Option<i64> {
    (value.abs() < LIMIT).then_some(to_signed(floor(value)))
}

/// The value that has these parts. Every decimal of up to 15 digits is one exact integer and one division away.
#[inline(always)]
pub(super) fn join(integer: i64, decimal: DecimalPart) -> f64 {
    let scaled =
        integer.wrapping_mul(integer_scale(decimal.places).cast_signed()).wrapping_add_unsigned(decimal.digits);
    scaled as f64 / scale(decimal.places)
}

/// Converts an `integer` within [`LIMIT`].
#[inline(always)]
fn to_signed(integer: f64) -> i64 {
    to_integer(integer + LIMIT).cast_signed().wrapping_sub(LIMIT as i64)
}
