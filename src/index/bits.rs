//! Reads and writes the bit stream of a leaf, least significant bit first: fixed-width fields, and bounded numbers in
//! truncated binary code.

pub(super) use crate::codec::bits::BitWriter;

/// The truncated binary code for the numbers below a bound: the first `short` take `width` bits, the rest one more.
struct Code {
    width: u32,
    short: u64,
}

impl Code {
    /// Returns the code for `bound`, which must be from 1 to 2^63.
    #[inline]
    fn below(bound: u64) -> Self {
        let width = (bound | 1).ilog2();
        Self { width, short: (2u64 << width).wrapping_sub(bound) }
    }
}

impl BitWriter {
    /// Writes a number below `bound`, in no bits at all if `bound` is 1.
    #[inline]
    pub(super) fn put_below(&mut self, value: u64, bound: u64) {
        let Code { width, short } = Code::below(bound);
        let is_high = value >> width != 0;
        self.put(if is_high { value + short } else { value }, width + u32::from(value >= short));
    }
}

/// Reads a leaf's bits. Reads past the end return zeros, so that a caller need only check [`overran`](Self::overran)
/// once.
pub(super) struct BitReader<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl<'a> BitReader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0 }
    }

    #[inline]
    fn peek(&self) -> u64 {
        let rest = self.bytes.get(self.position / 8..).unwrap_or_default();
        let window = match rest.first_chunk() {
            Some(&window) => u128::from_le_bytes(window),
            None => rest.iter().rfold(0, |window, &byte| window << 8 | u128::from(byte)),
        };
        (window >> (self.position % 8)) as u64
    }

    /// Reads fewer than 64 bits.
    #[inline]
    pub fn take(&mut self, width: u32) -> u64 {
        let value = self.peek() & ((1 << width) - 1);
        self.position += width as usize;
        value
    }

    /// Reads what [`BitWriter::put_below`] wrote. Whatever the bits, the number is below `bound`.
    #[inline]
    pub fn take_below(&mut self, bound: u64) -> u64 {
        let Code { width, short } = Code::below(bound);
        let bits = self.peek();
        let low = bits & ((1 << width) - 1);
        let is_long = low >= short;
        self.position += width as usize + usize::from(is_long);
        low + (u64::from(is_long) & bits >> width) * (bound - (1 << width))
    }

    pub fn skip(&mut self, bits: usize) {
        self.position += bits;
    }

    pub fn overran(&self) -> bool {
        self.position.div_ceil(8) > self.bytes.len()
    }
}
