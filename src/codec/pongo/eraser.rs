//! Pongo's eraser and restorer (Algorithms 5 and 6). A [`Mark`] holds the zeros between the point and the digits,
//! which tell 3.018 from 3.18.

use std::hint::select_unpredictable;

use super::fraction::Split;
use crate::codec::elf::{Batch, Erased, Eraser, Mark};
use crate::codec::support::streaming::bits::{BitReader, Code};
use crate::codec::support::streaming::decimal::{start_position, to_float, to_integer};

const REVERSED: Code = Code::new(0b1, 1);
const REVERSED_AFTER_ZEROS: Code = Code::new(0b00, 2);
const WHOLE: Code = Code::new(0b01, 2);

#[derive(Clone, Copy, Default)]
pub(crate) struct PongoEraser;

/// The decimal digits of an integer. Zero has none.
#[inline(always)]
fn digit_count(integer: f64) -> u32 {
    (start_position(integer) + 1).max(0).cast_unsigned()
}

/// Reverses the low `width` bits of `bits` (section 4.2.1).
#[inline(always)]
fn reverse(bits: u64, width: u32) -> u64 {
    bits.reverse_bits() >> 1 >> (63 - width)
}

/// Reverses the fraction of a value that is decimal native, if the restorer returns it.
#[inline(always)]
fn erase(value: f64) -> Erased {
    let bits = value.to_bits();
    let split = Split::new(bits);
    let fraction = split.decimal_fraction();
    let zeros = fraction.places.wrapping_sub(digit_count(fraction.digits));
    let reversed = split.with_fraction_bits(reverse(to_integer(fraction.digits), split.width));
    let native = fraction.exact & (split.with_decimal_fraction(fraction.digits, fraction.places) == bits);
    Erased {
        bits: select_unpredictable(native, reversed, bits),
        mark: select_unpredictable(native, Mark(zeros), Mark::WHOLE),
    }
}

impl Eraser for PongoEraser {
    #[inline(always)]
    fn erase(&mut self, values: &[f64], batch: &mut Batch) {
        batch.fill(values, erase);
    }

    #[inline(always)]
    fn flag(&mut self, mark: Mark) -> Code {
        let reversed = select_unpredictable(mark == Mark(0), REVERSED, mark.after(REVERSED_AFTER_ZEROS));
        select_unpredictable(mark == Mark::WHOLE, WHOLE, reversed)
    }

    #[inline(always)]
    fn read_flag(&mut self, input: &mut BitReader<'_>) -> Mark {
        let (whole, after_zeros) = (input.next_is(WHOLE), input.next_is(REVERSED_AFTER_ZEROS));
        let zeros = select_unpredictable(after_zeros, Mark::peek(input, 2), Mark(0));
        input.skip(select_unpredictable(after_zeros, 2 + Mark::COUNT_BITS, 1 + u32::from(whole)));
        select_unpredictable(whole, Mark::WHOLE, zeros)
    }

    #[inline(always)]
    fn restore(Erased { bits, mark }: Erased) -> Option<u64> {
        let (whole, split) = (mark == Mark::WHOLE, Split::new(bits));
        let digits = to_float(reverse(bits, split.width));
        let places = digit_count(digits) + mark.0;
        let restored = select_unpredictable(whole, bits, split.with_decimal_fraction(digits, places));
        (whole | (places <= split.max_places())).then_some(restored)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::pongo::Pongo;
    use crate::codec::support::streaming::testing::{assert_bits, assert_refused};

    #[test]
    fn figure_7() {
        // 3 is followed by 18, 10010, reversed. The two values differ only in their flags.
        assert_eq!(erase(3.18), Erased { bits: 3f64.to_bits() | (0b01001 << 46), mark: Mark(0) });
        assert_bits::<Pongo>(&[3.18, 3.018], &["1 11 000 010001 01000000000010100", "00 0001 01"]);
    }

    #[test]
    fn below_one_the_mantissa_is_the_fraction() {
        // 0.17 is 1.36 / 8, and 36 is 100100.
        assert_eq!(erase(0.17), Erased { bits: 0.125f64.to_bits() | (0b001001 << 46), mark: Mark(0) });
    }

    #[test]
    fn integers_take_the_short_flag_and_what_has_no_decimal_stays_whole() {
        for (values, mark) in
            [([0.0, -0.0, 7.0, 1e14], Mark(0)), ([1e16, f64::NAN, f64::INFINITY, 0.1 + 0.2], Mark::WHOLE)]
        {
            for value in values {
                assert_eq!(erase(value), Erased { bits: value.to_bits(), mark }, "{value}");
            }
        }
    }

    #[test]
    fn more_places_than_fit_are_refused() {
        // Fifteen zeros, then the digit of a fraction that is 1 when reversed.
        assert_refused::<Pongo>(1, "00 1111 10 010 0000");
    }
}
