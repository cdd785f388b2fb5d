//! Gorilla, from section 4.1.2 of "Gorilla: A Fast, Scalable, In-Memory Time Series Database".
//!
//! Each value is XORed with the previous one. The *centre bits*, between the leading and trailing zeros of the XOR, are
//! stored in the previous window (range of bit positions) if they fit, or else in a new one.

use std::hint::select_unpredictable;

use super::Result;
use super::coder::Coders;
use super::support::streaming::bits::{BitReader, BitWriter, Code};
use super::support::streaming::window::XorWindow;
use super::support::streaming::{self, Scheme};

pub(super) const GORILLA: Coders = streaming::coders::<Gorilla>();

const EQUAL: Code = Code::new(0b0, 1);
const SAME_WINDOW: Code = Code::new(0b10, 2);
const NEW_WINDOW: Code = Code::new(0b11, 2);
const LEAD_BITS: u32 = 5;
const WIDTH_BITS: u32 = 6;
const MAX_LEAD: u32 = (1 << LEAD_BITS) - 1;

#[derive(Default)]
pub(super) struct Gorilla {
    /// `None` before the block's first value, which is stored whole.
    previous: Option<u64>,
    window: XorWindow,
}

impl Gorilla {
    #[inline(always)]
    fn write_xor(&mut self, xor: u64, out: &mut BitWriter) {
        if xor == 0 {
            return out.put(EQUAL);
        }
        let own = XorWindow::between(xor.leading_zeros().min(MAX_LEAD), xor.trailing_zeros());
        if self.window.covers(own) {
            out.put(SAME_WINDOW);
        } else {
            self.window = own;
            let width = Code::new((own.width - 1).into(), WIDTH_BITS);
            out.put(NEW_WINDOW.then(Code::new(own.lead.into(), LEAD_BITS)).then(width));
        }
        out.put(self.window.centre(xor));
    }

    #[inline(always)]
    fn read_xor(&mut self, input: &mut BitReader<'_>) -> Result<u64> {
        input.refill();
        // Windows only widen until they fit nearly everything, so a new one is rare enough for a branch.
        if input.next_is(NEW_WINDOW) {
            input.skip(2);
            self.window = XorWindow { lead: input.take(LEAD_BITS) as u32, width: input.take(WIDTH_BITS) as u32 + 1 };
            return self.window.read(input);
        }
        let equal = input.next_is(EQUAL);
        input.skip(2 - u32::from(equal));
        select_unpredictable(equal, XorWindow::default(), self.window).read(input)
    }
}

impl Scheme for Gorilla {
    const USES_DECIMALS: bool = false;

    #[inline(always)]
    fn compress(&mut self, values: &[f64], out: &mut BitWriter) {
        for bits in values.iter().map(|value| value.to_bits()) {
            match self.previous.replace(bits) {
                Some(previous) => self.write_xor(bits ^ previous, out),
                None => out.put(Code::new(bits, 64)),
            }
        }
    }

    #[inline(always)]
    fn decompress(&mut self, input: &mut BitReader<'_>, out: &mut [f64]) -> Result<()> {
        for value in out {
            let bits = match self.previous {
                Some(previous) => previous ^ self.read_xor(input)?,
                None => input.read(64),
            };
            self.previous = Some(bits);
            *value = f64::from_bits(bits);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::support::streaming::testing::{assert_bits, assert_refused};

    #[test]
    fn each_case_has_its_flag() {
        let first = format!("{:064b}", 12f64.to_bits());
        assert_bits::<Gorilla>(&[12.0, 12.0, 24.0, 12.0], &[&first, "0", "11 01011 000000 1", "10 1"]);
    }

    #[test]
    fn a_window_wider_than_a_word_is_refused() {
        assert_refused::<Gorilla>(2, &format!("{:064} 11 00001 111111", 0));
    }
}
