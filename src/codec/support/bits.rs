//! A bit-packing writer for fields of up to 64 bits, least significant bit first.
//!
//! Two other writers fill a buffer of fixed size, and so need no branch for each field: that of a Strata block, and
//! that of the streaming codecs, whose papers put the most significant bit first.

#[derive(Default)]
pub(crate) struct BitWriter {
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

    /// Appends `value`, which fits in `width` bits.
    #[inline]
    pub fn put(&mut self, value: u64, width: u32) {
        debug_assert_eq!(value.unbounded_shr(width), 0);
        let used = self.len as u32 % 64;
        self.tail |= value << used;
        self.len += width as usize;
        if used + width >= 64 {
            self.words.push(self.tail);
            self.tail = value.unbounded_shr(64 - used);
        }
    }

    /// Fills in a field that was written as zero at `position`.
    pub fn patch(&mut self, position: usize, value: u64) {
        let wide = u128::from(value) << (position % 64);
        for (index, bits) in (position / 64..).zip([wide as u64, (wide >> 64) as u64]) {
            *self.words.get_mut(index).unwrap_or(&mut self.tail) |= bits;
        }
    }

    /// The bits, with zeros up to a whole byte.
    pub fn finish(mut self) -> Vec<u8> {
        self.words.push(self.tail);
        let mut bytes: Vec<u8> = self.words.iter().flat_map(|word| word.to_le_bytes()).collect();
        bytes.truncate(self.len.div_ceil(8));
        bytes
    }
}
