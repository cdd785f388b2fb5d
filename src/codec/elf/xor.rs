//! The XOR stage of Elf and Elf+, which Pongo reuses (Pongo paper, Algorithm 2).
//!
//! The next case is close to random, so both the encoder and the decoder are branchless: they compute every case and
//! select one.

use std::hint::select_unpredictable;

use super::stages::XorStage;
use crate::codec::Result;
use crate::codec::support::streaming::bits::{BitReader, BitWriter, Code};
use crate::codec::support::streaming::rule::Rule;
use crate::codec::support::streaming::window::XorWindow;

const SAME_WINDOW: Code = Code::new(0b00, 2);
const EQUAL: Code = Code::new(0b01, 2);
const NARROW_WINDOW: Code = Code::new(0b10, 2);
const WIDE_WINDOW: Code = Code::new(0b11, 2);
const LEAD_BITS: u32 = Rule::LEADING.index_bits();
const NARROW_WIDTH_BITS: u32 = 4;
const WIDE_WIDTH_BITS: u32 = 6;

#[derive(Clone, Copy, Default)]
pub(crate) struct ElfXor {
    window: XorWindow,
}

impl XorStage for ElfXor {
    #[inline(always)]
    fn write(&mut self, flag: Code, xor: u64, out: &mut BitWriter) {
        let lead = Rule::LEADING.approximate(xor.leading_zeros());
        let own = XorWindow::between(lead.zeros, xor.trailing_zeros());
        let equal = xor == 0;
        let new = !equal & ((own.lead != self.window.lead) | (own.width > self.window.width));
        self.window = select_unpredictable(new, own, self.window);

        // A new window ends in a one, which is not stored.
        let stored = own.width.wrapping_sub(1);
        let narrow = NARROW_WINDOW.then(lead.index).then(Code::new(stored.into(), NARROW_WIDTH_BITS));
        let wide = WIDE_WINDOW.then(lead.index).then(Code::new(stored.into(), WIDE_WIDTH_BITS));
        let new_window = select_unpredictable(stored < 1 << NARROW_WIDTH_BITS, narrow, wide);
        let case = select_unpredictable(new, new_window, select_unpredictable(equal, EQUAL, SAME_WINDOW));
        let width = select_unpredictable(equal, 0, self.window.width - u32::from(new));
        out.put_both(flag.then(case), Code::new(xor.wrapping_shr(self.window.trail()) >> u32::from(new), width));
    }

    #[inline(always)]
    fn read(&mut self, input: &mut BitReader<'_>) -> Result<u64> {
        let (same, wide) = (input.next_is(SAME_WINDOW), input.next_is(WIDE_WINDOW));
        let new = input.peek(1) == 1;
        let lead = Rule::LEADING.step(input.peek(2 + LEAD_BITS));
        let (narrow_header, wide_header) = (2 + LEAD_BITS + NARROW_WIDTH_BITS, 2 + LEAD_BITS + WIDE_WIDTH_BITS);
        let narrow_stored = input.peek(narrow_header) as u32 % (1 << NARROW_WIDTH_BITS);
        let wide_stored = input.peek(wide_header) as u32 % (1 << WIDE_WIDTH_BITS);
        let new_stored = select_unpredictable(wide, wide_stored, narrow_stored);
        let stored = select_unpredictable(new, new_stored, select_unpredictable(same, self.window.width, 0));
        self.window = select_unpredictable(new, XorWindow { lead, width: new_stored + 1 }, self.window);

        input.skip(select_unpredictable(new, select_unpredictable(wide, wide_header, narrow_header), 2));
        self.window.place((input.read(stored) << u32::from(new)) | u64::from(new))
    }
}
