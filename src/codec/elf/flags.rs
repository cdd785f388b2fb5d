//! How Elf and Elf+ find a value's significand count and tell it to the restorer.

use std::hint::select_unpredictable;

use super::eraser;
use super::stages::{Batch, Erased, Eraser, Mark};
use crate::codec::support::streaming::bits::{BitReader, Code};
use crate::codec::support::streaming::decimal::{Decimal, MAX_DIGITS, start_position};

/// Erases the values that have at most `DIGITS` significant digits. If all do, it returns the most that any has.
#[inline(always)]
fn erase_within<const DIGITS: u32>(values: &[f64], batch: &mut Batch) -> Option<i32> {
    let mut most = 0;
    batch.fill(
        values,
        #[inline(always)]
        |value| {
            let decimal = Decimal::within::<DIGITS>(value.abs());
            let digits = decimal.places as i32 + start_position(value.abs()) + 1;
            most = most.max(select_unpredictable(decimal.exact, digits, i32::MAX));
            eraser::erase(value, decimal)
        },
    );
    (most < i32::MAX).then_some(most)
}

/// Writes the count with every erased value.
#[derive(Clone, Copy, Default)]
pub(crate) struct ElfEraser;

impl ElfEraser {
    const WHOLE: Code = Code::new(0b0, 1);
    const ERASED: Code = Code::new(0b1, 1);
}

impl Eraser for ElfEraser {
    #[inline(always)]
    fn erase(&mut self, values: &[f64], batch: &mut Batch) {
        erase_within::<MAX_DIGITS>(values, batch);
    }

    #[inline(always)]
    fn flag(&mut self, mark: Mark) -> Code {
        select_unpredictable(mark == Mark::WHOLE, Self::WHOLE, mark.after(Self::ERASED))
    }

    #[inline(always)]
    fn read_flag(&mut self, input: &mut BitReader<'_>) -> Mark {
        let (erased, count) = (input.next_is(Self::ERASED), Mark::peek(input, 1));
        input.skip(1 + u32::from(erased) * Mark::COUNT_BITS);
        select_unpredictable(erased, count, Mark::WHOLE)
    }

    #[inline(always)]
    fn restore(erased: Erased) -> Option<u64> {
        eraser::restore(erased)
    }
}

/// Expects significand counts to stay as they were, both when it searches and when it writes.
#[derive(Clone, Copy, Default)]
pub(crate) struct ElfPlusEraser {
    /// The count of the last erased value.
    shared: Mark,
    /// The most significant digits in the last batch, if it held only short decimals. The search starts from there.
    expected: Option<i32>,
}

impl ElfPlusEraser {
    const SAME_COUNT: Code = Code::new(0b0, 1);
    const WHOLE: Code = Code::new(0b10, 2);
    const NEW_COUNT: Code = Code::new(0b11, 2);
}

impl Eraser for ElfPlusEraser {
    #[inline(always)]
    fn erase(&mut self, values: &[f64], batch: &mut Batch) {
        self.expected = match self.expected {
            Some(..=4) => erase_within::<4>(values, batch),
            Some(..=8) => erase_within::<8>(values, batch),
            _ => None,
        };
        if self.expected.is_none() {
            self.expected = erase_within::<MAX_DIGITS>(values, batch);
        }
    }

    #[inline(always)]
    fn flag(&mut self, mark: Mark) -> Code {
        let erased = select_unpredictable(mark == self.shared, Self::SAME_COUNT, mark.after(Self::NEW_COUNT));
        self.shared = select_unpredictable(mark == Mark::WHOLE, self.shared, mark);
        select_unpredictable(mark == Mark::WHOLE, Self::WHOLE, erased)
    }

    #[inline(always)]
    fn read_flag(&mut self, input: &mut BitReader<'_>) -> Mark {
        let (whole, new) = (input.next_is(Self::WHOLE), input.next_is(Self::NEW_COUNT));
        self.shared = select_unpredictable(new, Mark::peek(input, 2), self.shared);
        input.skip(select_unpredictable(new, 2 + Mark::COUNT_BITS, 1 + u32::from(whole)));
        select_unpredictable(whole, Mark::WHOLE, self.shared)
    }

    #[inline(always)]
    fn restore(erased: Erased) -> Option<u64> {
        eraser::restore(erased)
    }
}
