//! Chimp128, from "Chimp: Efficient Lossless Floating Point Compression for Time Series Databases".
//!
//! A value is XORed with one of the last 128 that ends in the same bits, which leaves trailing zeros. If there is
//! none it is XORed with the previous value, and only leading zeros are left out.

use std::hint::select_unpredictable;

use super::Result;
use super::coder::Coders;
use super::support::streaming::bits::{BitReader, BitWriter, Code};
use super::support::streaming::rule::Rule;
use super::support::streaming::window::XorWindow;
use super::support::streaming::{self, Scheme};

pub(super) const CHIMP128: Coders = streaming::coders::<Chimp128>();

const EQUAL_TO_EARLIER: Code = Code::new(0b00, 2);
const CLOSE_TO_EARLIER: Code = Code::new(0b01, 2);
const SAME_LEAD: Code = Code::new(0b10, 2);
const NEW_LEAD: Code = Code::new(0b11, 2);

const SLOT_BITS: u32 = 7;
const SLOTS: usize = 1 << SLOT_BITS;
const LEAD_BITS: u32 = Rule::LEADING.index_bits();
const WIDTH_BITS: u32 = 6;
/// The fewest trailing zeros that pay for a slot and a width.
const SUFFIX_BITS: u32 = SLOT_BITS + WIDTH_BITS + 1;

pub(super) struct Chimp128 {
    /// The last values: the block's value i is in slot i mod 128.
    ring: [u64; SLOTS],
    count: usize,
    /// The leading zeros that were last written with `NEW_LEAD`.
    lead: u32,
    /// For each suffix, the slot of the last value that ended in it. Only a compressor allocates it.
    slots: Vec<u8>,
}

impl Default for Chimp128 {
    fn default() -> Self {
        Self { ring: [0; SLOTS], count: 0, lead: 0, slots: Vec::new() }
    }
}

impl Chimp128 {
    #[inline(always)]
    fn previous_slot(&self) -> usize {
        self.count.wrapping_sub(1) % SLOTS
    }

    #[inline(always)]
    fn remember(&mut self, bits: u64) {
        self.ring[self.count % SLOTS] = bits;
        self.count += 1;
    }

    #[inline(always)]
    fn write(&mut self, bits: u64, out: &mut BitWriter) {
        let suffix = bits as usize % (1 << SUFFIX_BITS);
        let slot = std::mem::replace(&mut self.slots[suffix], (self.count % SLOTS) as u8);
        // The slot may have been overwritten since, so its value decides and not its age.
        let xor = bits ^ self.ring[usize::from(slot) % SLOTS];
        let slot = Code::new(slot.into(), SLOT_BITS);
        if xor == 0 {
            out.put(EQUAL_TO_EARLIER.then(slot));
        } else if xor.trailing_zeros() >= SUFFIX_BITS {
            let lead = Rule::LEADING.approximate(xor.leading_zeros());
            let window = XorWindow::between(lead.zeros, xor.trailing_zeros());
            out.put(CLOSE_TO_EARLIER.then(slot).then(lead.index).then(Code::new(window.width.into(), WIDTH_BITS)));
            out.put(window.centre(xor));
        } else {
            let xor = bits ^ self.ring[self.previous_slot()];
            let lead = Rule::LEADING.approximate(xor.leading_zeros());
            out.put(select_unpredictable(lead.zeros == self.lead, SAME_LEAD, NEW_LEAD.then(lead.index)));
            out.put(XorWindow::between(lead.zeros, 0).centre(xor));
            self.lead = lead.zeros;
        }
    }

    #[inline(always)]
    fn read(&mut self, input: &mut BitReader<'_>) -> Result<u64> {
        input.refill();
        let (close, new_lead) = (input.next_is(CLOSE_TO_EARLIER), input.next_is(NEW_LEAD));
        if input.take(2) < 0b10 {
            let earlier = self.ring[input.take(SLOT_BITS) as usize];
            // For an equal value both fields are absent and read as zeros: an empty window.
            let fields = input.take(select_unpredictable(close, LEAD_BITS + WIDTH_BITS, 0));
            let window = XorWindow { lead: Rule::LEADING.step(fields >> WIDTH_BITS), width: fields as u32 % 64 };
            return Ok(earlier ^ window.read(input)?);
        }
        let index = input.take(select_unpredictable(new_lead, LEAD_BITS, 0));
        self.lead = select_unpredictable(new_lead, Rule::LEADING.step(index), self.lead);
        Ok(self.ring[self.previous_slot()] ^ input.read(64 - self.lead))
    }
}

impl Scheme for Chimp128 {
    const USES_DECIMALS: bool = false;

    #[inline(always)]
    fn compress(&mut self, values: &[f64], out: &mut BitWriter) {
        self.slots.resize(1 << SUFFIX_BITS, 0);
        for value in values {
            self.write(value.to_bits(), out);
            self.remember(value.to_bits());
        }
    }

    #[inline(always)]
    fn decompress(&mut self, input: &mut BitReader<'_>, out: &mut [f64]) -> Result<()> {
        for value in out {
            *value = f64::from_bits(self.read(input)?);
            self.remember(value.to_bits());
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::support::streaming::testing::{assert_bits, assert_refused, compress};

    #[test]
    fn each_case_has_its_flag() {
        let words = [1, 2, 1, 2 | (1 << 47)];
        let (first, second) = (format!("11 111 {:040b}", 1), format!("10 {:040b}", 3));
        assert_bits::<Chimp128>(
            &words.map(f64::from_bits),
            &[&first, &second, "00 0000000", "01 0000001 011 000001 1"],
        );
    }

    #[test]
    fn a_repeat_is_found_128_values_back_and_no_further() {
        let cost_of_repeat = |distance: u64| {
            let values: Vec<f64> = (1..=distance).chain([1]).map(f64::from_bits).collect();
            compress::<Chimp128>(&values).len() - compress::<Chimp128>(&values[..values.len() - 1]).len()
        };
        assert_eq!([128, 129].map(cost_of_repeat), [2 + 7, 2 + 40]);
    }

    #[test]
    fn a_window_wider_than_a_word_is_refused() {
        assert_refused::<Chimp128>(1, "01 0000000 111 111111");
    }
}
