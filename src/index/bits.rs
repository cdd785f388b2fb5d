//! The bit stream of a leaf: fields and bounded numbers, least significant bit first.

/// The truncated binary code for the numbers below a bound: the first `short` take `width` bits, the rest one more.
struct Code {
    width: u32,
    short: u64,
}

impl Code {
    /// `bound` is from 1 to 2^63.
    #[inline]
    fn below(bound: u64) -> Self {
        let width = (bound | 1).ilog2();
        Self { width, short: (2u64 << width).wrapping_sub(bound) }
    }
}

#[derive(Default)]
pub(super) struct BitWriter {
    words: Vec<u64>,
    /// The bits after `words`.
    tail: u64,
    len: usize,
}

impl BitWriter {
    /// How many bits have been written.
    pub fn position(&self) -> usize {
        self.len
    }

    /// `value` fits in `width` bits, of which there are fewer than 64.
    #[inline]
    pub fn put(&mut self, value: u64, width: u32) {
        let used = self.len as u32 % 64;
        self.tail |= value << used;
        self.len += width as usize;
        if used + width >= 64 {
            self.words.push(self.tail);
            self.tail = value >> (64 - used);
        }
    }

    /// Writes a number below `bound`, in no bits at all if `bound` is 1.
    #[inline]
    pub fn put_below(&mut self, value: u64, bound: u64) {
        let Code { width, short } = Code::below(bound);
        let is_high = value >> width != 0;
        self.put(if is_high { value + short } else { value }, width + u32::from(value >= short));
    }

    /// Fills in a field that was written as zero at `position`.
    pub fn patch(&mut self, position: usize, value: u64) {
        let wide = u128::from(value) << (position % 64);
        for (index, bits) in (position / 64..).zip([wide as u64, (wide >> 64) as u64]) {
            *self.words.get_mut(index).unwrap_or(&mut self.tail) |= bits;
        }
    }

    /// Appends the bits to `out`, with zeros up to a whole byte.
    pub fn finish(self, out: &mut Vec<u8>) {
        let end = out.len() + self.len.div_ceil(8);
        self.words.iter().chain([&self.tail]).for_each(|word| out.extend_from_slice(&word.to_le_bytes()));
        out.truncate(end);
    }
}

/// Reads zeros past the end, so that a caller need only ask [`overran`](Self::overran) once.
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
