//! Wide loads from untrusted bytes, without a branch.

use crate::codec::Result;
use crate::codec::error::ensure;

/// The bytes that one load of a register of fields may read.
pub(super) const WINDOW: usize = 72;

/// Bytes of which a whole [`WINDOW`] can be read at any place in the blocks that they hold.
#[derive(Clone, Copy)]
pub(super) struct Windows<'a> {
    /// At least a window long.
    bytes: &'a [u8],
}

impl<'a> Windows<'a> {
    /// The first `size` of `bytes` are blocks. If less than a window follows them, they are copied to `padding`, which has room for them and a window.
    #[inline(always)]
    pub fn new<const N: usize>(bytes: &'a [u8], size: usize, padding: &'a mut Option<[u8; N]>) -> Result<Self> {
        const { assert!(N >= WINDOW) };
        if bytes.len() >= size + WINDOW {
            return Ok(Self { bytes });
        }
        ensure(size <= bytes.len(), "a block is cut short")?;
        let padded = padding.insert([0; N]);
        padded[..size].copy_from_slice(&bytes[..size]);
        Ok(Self { bytes: padded })
    }

    /// The window from byte `at` on. Past the blocks' end it is some other window.
    #[inline(always)]
    pub fn at(self, at: usize) -> &'a [u8; WINDOW] {
        // SAFETY: `new` made `bytes` at least a window long, so the window that starts here ends within them.
        unsafe { &*self.bytes.as_ptr().add(at.min(self.bytes.len() - WINDOW)).cast() }
    }

    /// The 128 bits from byte `at` on.
    #[inline(always)]
    pub fn wide_word(self, at: usize) -> u128 {
        u128::from_le_bytes(self.at(at).as_chunks().0[0])
    }
}
