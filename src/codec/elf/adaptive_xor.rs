//! The XOR stage of Elf* and SElf*: rules for both kinds of zeros, and the adaptive sharing condition (sections IV, V).

use std::hint::select_unpredictable;

use super::stages::XorStage;
use crate::codec::Result;
use crate::codec::error::ensure;
use crate::codec::support::streaming::bits::{BitReader, BitWriter, Code};
use crate::codec::support::streaming::rule::Rule;
use crate::codec::support::streaming::window::XorWindow;

const SHARED_WINDOW: Code = Code::new(0b1, 1);
const EQUAL: Code = Code::new(0b01, 2);
const NEW_WINDOW: Code = Code::new(0b00, 2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Rules {
    pub lead: Rule,
    pub trail: Rule,
}

impl Rules {
    pub fn write(&self, out: &mut BitWriter) {
        self.lead.write(out);
        self.trail.write(out);
    }

    pub fn read(input: &mut BitReader<'_>) -> Result<Self> {
        Ok(Self { lead: Rule::read(input)?, trail: Rule::read(input)? })
    }

    /// The bits that name a new window.
    #[inline(always)]
    fn index_bits(&self) -> u32 {
        self.lead.index_bits() + self.trail.index_bits()
    }
}

/// The rules that SElf* starts from.
impl Default for Rules {
    fn default() -> Self {
        const { Self { lead: Rule::LEADING, trail: Rule::new(&[0, 22, 28, 32, 36, 40, 42, 46]) } }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct AdaptiveXor {
    pub rules: Rules,
    window: XorWindow,
}

impl XorStage for AdaptiveXor {
    #[inline(always)]
    fn write(&mut self, flag: Code, xor: u64, out: &mut BitWriter) {
        let lead = self.rules.lead.approximate(xor.leading_zeros());
        let trail = self.rules.trail.approximate(xor.trailing_zeros());
        let own = XorWindow::between(lead.zeros, trail.zeros);
        // Condition C′: the last window fits, and wastes fewer bits than naming a new one takes.
        let share = self.window.covers(own) & (self.window.width < own.width + 1 + self.rules.index_bits());
        let equal = xor == 0;
        self.window = select_unpredictable(equal | share, self.window, own);

        let case = select_unpredictable(share, SHARED_WINDOW, NEW_WINDOW.then(lead.index).then(trail.index));
        let centre = select_unpredictable(equal, Code::EMPTY, self.window.centre(xor));
        out.put_both(flag.then(select_unpredictable(equal, EQUAL, case)), centre);
    }

    #[inline(always)]
    fn read(&mut self, input: &mut BitReader<'_>) -> Result<u64> {
        let (share, new) = (input.next_is(SHARED_WINDOW), input.next_is(NEW_WINDOW));
        let Rules { lead, trail } = &self.rules;
        let header = 2 + self.rules.index_bits();
        let (lead, trail) = (lead.step(input.peek(2 + lead.index_bits())), trail.step(input.peek(header)));
        ensure(!new | (lead + trail < 64), "leading and trailing zeros leave no centre bits")?;
        let own = XorWindow { lead, width: 64u32.wrapping_sub(lead + trail) };
        self.window = select_unpredictable(new, own, self.window);

        input.skip(select_unpredictable(new, header, 2 - u32::from(share)));
        self.window.place(input.read(select_unpredictable(share | new, self.window.width, 0)))
    }
}
