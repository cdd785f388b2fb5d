//! Elf's eraser and restorer for one value. A [`Mark`] holds the paper's β*: the value's count of significant digits,
//! or 0 for a negative power of ten.

use std::hint::select_unpredictable;

use super::stages::{Erased, Mark};
use crate::codec::support::streaming::decimal::{
    Decimal, MANTISSA_BITS, MAX_PLACES, exponent, floor, scale, start_position,
};

/// Erasing has to gain more than the significand count costs.
const MIN_ERASED_BITS: i32 = Mark::COUNT_BITS as i32 + 1;

/// Erases the bits of `value` that lie below the last place of `decimal`, its shortest form. The value stays whole
/// where that gains nothing or the restorer would not return it.
#[inline(always)]
pub(super) fn erase(value: f64, decimal: Decimal) -> Erased {
    let bits = value.to_bits();
    // The paper's g(α), in which ⌈α·log2 10⌉ is the bit length of 10^α.
    let kept = exponent(scale(decimal.places)) + 1 + exponent(value);
    let spare = (MANTISSA_BITS as i32 - kept).max(0).min(MANTISSA_BITS as i32);
    let prefix = bits & (u64::MAX << spare);
    // A power of ten falls into the decade below when erased, which makes this 0 for it, as the paper defines.
    let count = (decimal.places as i32 + start_position(f64::from_bits(prefix).abs()) + 1).cast_unsigned();
    let erased = decimal.exact
        & (spare >= MIN_ERASED_BITS)
        & (prefix != bits)
        & (count < 1 << Mark::COUNT_BITS)
        & (round_up(prefix, decimal.places) == bits);
    Erased {
        bits: select_unpredictable(erased, prefix, bits),
        mark: select_unpredictable(erased, Mark(count), Mark::WHOLE),
    }
}

#[inline(always)]
pub(super) fn restore(Erased { bits, mark }: Erased) -> Option<u64> {
    let whole = mark == Mark::WHOLE;
    // A negative count wraps to a huge one.
    let places = (mark.0 as i32 - start_position(f64::from_bits(bits).abs()) - 1).cast_unsigned();
    (whole | (places <= MAX_PLACES)).then_some(select_unpredictable(whole, bits, round_up(bits, places)))
}

/// Rounds away from zero, to `places` decimal places.
#[inline(always)]
fn round_up(prefix: u64, places: u32) -> u64 {
    let prefix = f64::from_bits(prefix);
    (-floor(-prefix.abs() * scale(places)) / scale(places)).copysign(prefix).to_bits()
}
