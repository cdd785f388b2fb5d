//! Branchless wide loads from untrusted bytes.

use crate::codec::Result;
use crate::codec::error::ensure;

/// The bytes that one load of a register of fields may read.
pub(super) const WINDOW: usize = 72;
/// The bits that a load of a word gives, wherever in a byte they start.
pub(super) const WORD_BITS: usize = 57;

/// Bytes of which a whole [`WINDOW`] can be read at any place in the blocks that they hold.
#[derive(Clone, Copy)]
pub(super) struct Windows<'a> {
    /// At least a window long.
    bytes: &'a [u8],
}

impl<'a> Windows<'a> {
    /// Wraps `bytes`, whose first `size` are blocks. Returns `None` unless a whole window follows the blocks.
    #[inline(always)]
    pub fn in_place(bytes: &'a [u8], size: usize) -> Option<Self> {
        (bytes.len() >= size.saturating_add(WINDOW)).then_some(Self { bytes })
    }

    /// The first `size` of `bytes` are blocks. If less than a window follows them, they are copied to `padding`, which
    /// has room for them and a window.
    #[inline(always)]
    pub fn new<const N: usize>(bytes: &'a [u8], size: usize, padding: &'a mut Option<[u8; N]>) -> Result<Self> {
        const { assert!(N >= WINDOW) };
        if let Some(windows) = Self::in_place(bytes, size) {
            return Ok(windows);
        }
        ensure(size <= bytes.len(), "a block is cut short")?;
        let padded = padding.insert([0; N]);
        padded[..size].copy_from_slice(&bytes[..size]);
        Ok(Self { bytes: padded })
    }

    /// Returns the window that starts at byte `at`. Past the blocks' end, the position may be clamped to stay in
    /// bounds.
    #[inline(always)]
    pub fn at(self, at: usize) -> &'a [u8; WINDOW] {
        // SAFETY: both constructors make `bytes` at least a window long, so the window that starts here ends within
        // them.
        unsafe { &*self.bytes.as_ptr().add(at.min(self.bytes.len() - WINDOW)).cast() }
    }

    /// Prefetches the rest of a block of `size` bytes, since a read learns where to look only from the block's start.
    #[inline(always)]
    pub fn prefetch(self, size: usize) {
        for _at in [size / 2, size] {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: every x86-64 CPU has SSE, and a prefetch cannot fault.
            unsafe {
                use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
                _mm_prefetch::<_MM_HINT_T0>(self.bytes.as_ptr().wrapping_add(_at).cast());
            }
        }
    }

    /// The `width` bits, at most 64, from `bit` on.
    #[inline(always)]
    pub fn field(self, bit: usize, width: u32) -> u64 {
        let window = self.at(bit / 8);
        let low = u64::from_le_bytes(window.as_chunks().0[0]) >> (bit % 8);
        if width as usize <= WORD_BITS {
            return low & !(u64::MAX << width);
        }
        (low | u64::from(window[8]) << 1 << (63 - bit % 8)) & !u64::MAX.unbounded_shl(width)
    }

    /// The 128 bits from byte `at` on.
    #[inline(always)]
    pub fn wide_word(self, at: usize) -> u128 {
        u128::from_le_bytes(self.at(at).as_chunks().0[0])
    }
}
