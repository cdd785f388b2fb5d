//! Reads bit-packed fields of up to 64 bits, least significant bit first.

use crate::codec::support::kernels::octets::low_bits;

/// The `N` bytes from `at` on, with zeros for those that `bytes` lacks.
#[cold]
#[inline(never)]
pub(super) fn padded<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    let rest = bytes.get(at..).unwrap_or_default();
    let mut window = [0; N];
    let len = rest.len().min(N);
    window[..len].copy_from_slice(&rest[..len]);
    window
}

/// The `N` bytes from `at` on, if there are so many.
#[inline(always)]
pub(super) fn window<const N: usize>(bytes: &[u8], at: usize) -> Option<&[u8; N]> {
    bytes.get(at..at + N)?.first_chunk()
}

/// At least 57 bits from bit `at` on.
#[inline(always)]
pub(super) fn peek(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(window(bytes, at / 8).copied().unwrap_or_else(|| padded(bytes, at / 8))) >> (at % 8)
}

/// The field of `width` bits at bit `at`.
#[inline(always)]
pub(super) fn field(bytes: &[u8], at: usize, width: u32) -> u64 {
    // A load is cheaper than the shifts that make a mask, on CPUs that are not known to have an instruction for it.
    const MASKS: [u64; 58] = {
        let (mut masks, mut width) = ([0; 58], 0);
        while width < masks.len() {
            masks[width] = (1 << width) - 1;
            width += 1;
        }
        masks
    };
    match width {
        ..=57 => peek(bytes, at) & MASKS[width as usize],
        _ => wide_field(bytes, at, width),
    }
}

#[cold]
#[inline(never)]
fn wide_field(bytes: &[u8], at: usize, width: u32) -> u64 {
    (peek(bytes, at) & low_bits(32) | peek(bytes, at + 32) << 32) & low_bits(width)
}
