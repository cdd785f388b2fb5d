//! The window of meaningful bits in an XORed value, which is the part that is stored.

use super::bits::{BitReader, Code};
use crate::codec::Result;
use crate::codec::error::ensure;

/// The centre bits of a word: what its leading and trailing zeros leave. The default is empty.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct XorWindow {
    pub lead: u32,
    pub width: u32,
}

impl XorWindow {
    /// The window between `lead` and `trail` zeros, which are at most 64 together.
    #[inline(always)]
    pub fn between(lead: u32, trail: u32) -> Self {
        Self { lead, width: 64 - lead - trail }
    }

    #[inline(always)]
    pub fn trail(self) -> u32 {
        64 - self.lead - self.width
    }

    #[inline(always)]
    pub fn covers(self, other: Self) -> bool {
        (self.lead <= other.lead) & (self.trail() <= other.trail())
    }

    /// The centre bits of `xor`, which has no others.
    #[inline(always)]
    pub fn centre(self, xor: u64) -> Code {
        Code::new(xor.wrapping_shr(self.trail()), self.width)
    }

    /// Shifts the centre bits back into place in a word. Fails if the window, which came from input, does not fit in a
    /// word.
    #[inline(always)]
    pub fn place(self, centre: u64) -> Result<u64> {
        ensure(self.lead + self.width <= 64, "leading zeros and centre bits exceed 64")?;
        Ok(centre.wrapping_shl(self.trail()))
    }

    /// Reads centre bits and [places](Self::place) them. The width is at most 64.
    #[inline(always)]
    pub fn read(self, input: &mut BitReader<'_>) -> Result<u64> {
        self.place(input.read(self.width))
    }
}
