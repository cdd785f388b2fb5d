//! The streaming codecs' bit writer and reader, most significant bit first.

use std::hint::select_unpredictable;

use super::BLOCK_LEN;
use crate::codec::Result;
use crate::codec::error::ensure;

/// A field of up to 64 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Code {
    bits: u64,
    width: u32,
}

impl Code {
    pub const EMPTY: Self = Self::new(0, 0);

    /// Creates a field. `bits` must fit in `width`.
    #[inline(always)]
    pub const fn new(bits: u64, width: u32) -> Self {
        Self { bits, width }
    }

    /// This field followed by `next`. Together they must be narrower than 64 bits.
    #[inline(always)]
    pub const fn then(self, next: Self) -> Self {
        Self { bits: (self.bits << next.width) | next.bits, width: self.width + next.width }
    }
}

/// No scheme spends more than this on a value, so a block's bits fit in a buffer of fixed size.
pub(in crate::codec) const MAX_BYTES_PER_VALUE: usize = 15;
/// No scheme spends more than this on the parameters that precede a run of values.
pub(in crate::codec) const MAX_PARAMETER_BYTES: usize = 48;
const WORDS: usize = (BLOCK_LEN * MAX_BYTES_PER_VALUE + MAX_PARAMETER_BYTES) / 8 + 1;

/// Collects the bits of at most one block.
pub(crate) struct BitWriter {
    words: Box<[[u8; 8]; WORDS]>,
    /// The word that is being filled, from its top.
    open: u64,
    len: usize,
}

impl BitWriter {
    pub fn new() -> Self {
        Self { words: Box::new([[0; 8]; WORDS]), open: 0, len: 0 }
    }

    /// The number of bits written.
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn put(&mut self, code: Code) {
        debug_assert_eq!(code.bits.unbounded_shr(code.width), 0);
        let used = self.len as u32 % 64;
        let aligned = code.bits.wrapping_shl(64 - code.width);
        let word = self.open | (aligned >> used);
        // Storing a word before it is full is cheaper than a branch that no predictor can learn.
        self.words[self.len / 64] = word.to_be_bytes();
        self.open = select_unpredictable(used + code.width < 64, word, aligned << 1 << (63 - used));
        self.len += code.width as usize;
    }

    /// Puts `first`, then `second`.
    #[inline(always)]
    pub fn put_both(&mut self, first: Code, second: Code) {
        if first.width + second.width < 64 {
            self.put(first.then(second));
        } else {
            self.put(first);
            self.put(second);
        }
    }

    /// Returns the bytes written, zero-padded to a whole byte, and resets the writer.
    pub fn take(&mut self) -> &[u8] {
        self.words[self.len / 64] = self.open.to_be_bytes();
        let bytes = self.len.div_ceil(8);
        (self.open, self.len) = (0, 0);
        &self.words.as_flattened()[..bytes]
    }
}

/// Reads bits from untrusted bytes. Reads past the end return zeros, so that a loop needs no bounds check: call
/// [`check_within`](Self::check_within) or [`check_end`](Self::check_end) after the loop.
///
/// Flags and counts come from a lookahead that [`refill`](Self::refill) loads, 57 bits at a time.
pub(crate) struct BitReader<'a> {
    bytes: &'a [u8],
    position: usize,
    ahead: u64,
}

impl<'a> BitReader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0, ahead: 0 }
    }

    /// Makes the next 57 bits available to every method but [`read`](Self::read).
    #[inline(always)]
    pub fn refill(&mut self) {
        self.ahead = ((load(self.bytes, self.position / 8) >> 64) as u64) << (self.position % 8);
    }

    #[inline(always)]
    pub fn peek(&self, width: u32) -> u64 {
        self.ahead >> 1 >> (63 - width)
    }

    #[inline(always)]
    pub fn next_is(&self, code: Code) -> bool {
        self.peek(code.width) == code.bits
    }

    #[inline(always)]
    pub fn skip(&mut self, width: u32) {
        self.ahead <<= width;
        self.position += width as usize;
    }

    #[inline(always)]
    pub fn take(&mut self, width: u32) -> u64 {
        let bits = self.peek(width);
        self.skip(width);
        bits
    }

    /// Reads up to 64 bits without the lookahead, which needs a refill afterwards.
    #[inline(always)]
    pub fn read(&mut self, width: u32) -> u64 {
        let wide = load(self.bytes, self.position / 8) << (self.position % 8);
        self.position += width as usize;
        select_unpredictable(width == 0, 0, ((wide >> 64) as u64).wrapping_shr(64 - width))
    }

    /// Returns the number of bytes consumed, including a partly read one.
    pub fn bytes_read(&self) -> usize {
        self.position.div_ceil(8)
    }

    /// Fails if a read went past the end.
    #[inline(always)]
    pub fn check_within(&self) -> Result<()> {
        ensure(self.position.div_ceil(8) <= self.bytes.len(), "a block ends before its last value")
    }

    /// Fails unless all that is left is the last byte's padding.
    #[inline(always)]
    pub fn check_end(mut self) -> Result<()> {
        self.check_within()?;
        let left = self.bytes.len() * 8 - self.position;
        ensure(left < 8 && self.read(left as u32) == 0, "bits follow the last value of a block")
    }
}

/// The sixteen bytes from `at` on.
#[inline(always)]
fn load(bytes: &[u8], at: usize) -> u128 {
    match bytes.get(at..at + 16).and_then(<[u8]>::first_chunk) {
        Some(whole) => u128::from_be_bytes(*whole),
        None => load_padded(bytes, at),
    }
}

#[cold]
#[inline(never)]
fn load_padded(bytes: &[u8], at: usize) -> u128 {
    let tail = bytes.get(at..).unwrap_or_default();
    let mut padded = [0; 16];
    padded[..tail.len()].copy_from_slice(tail);
    u128::from_be_bytes(padded)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_of_every_width_return_at_every_offset() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut writer = BitWriter::new();
        for offset in 0..64 {
            let widths = [offset].into_iter().chain(0..=64);
            let codes: Vec<_> = widths.map(|width| Code::new(rng.u64(..).unbounded_shr(64 - width), width)).collect();
            codes.iter().for_each(|&code| writer.put(code));
            let mut reader = BitReader::new(writer.take());
            for code in codes {
                reader.refill();
                assert!(code.width > 57 || reader.peek(code.width) == code.bits);
                assert_eq!(reader.read(code.width), code.bits);
            }
            assert_eq!(reader.check_end(), Ok(()));
        }
    }

    #[test]
    fn only_zero_padding_may_follow_the_last_field() {
        let ends_after = |bytes: &[u8], width| {
            let mut reader = BitReader::new(bytes);
            reader.read(width);
            reader.check_end().is_ok()
        };
        assert!(ends_after(&[0b1110_0000], 3));
        assert!(!ends_after(&[0b1110_0001], 3));
        assert!(!ends_after(&[0xff, 0], 8));
        assert!(!ends_after(&[0xff], 9));
    }
}
