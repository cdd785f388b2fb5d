//! A Strata block's bytes, and where its layers lie in them.
//!
//! ```text
//! | first marks | first layer | second marks, second layer, third layer |     each | is a byte boundary
//! ```

use crate::codec::{Error, Result};

/// The values in a full block.
pub(crate) const BLOCK_LEN: usize = 128;
/// More bytes than any block takes: 64 bits a value, a list that names them all, and a bitmap.
pub(crate) const MAX_PACKED_SIZE: usize = BLOCK_LEN * 10;

/// How a block's residuals become deviations from its line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Model {
    /// The residuals as they are.
    Offsets,
    /// Zigzag residuals.
    Centred,
    /// The running sum of zigzag residuals.
    Differences,
    /// The running sum of that running sum.
    SecondDifferences,
    /// The running sum of the residuals as they are.
    Rises,
}

impl Model {
    /// In the order of their numbers in a header.
    pub const ALL: [Self; 5] = [Self::Offsets, Self::Centred, Self::Differences, Self::SecondDifferences, Self::Rises];

    /// Whether a value depends on the residuals before its own.
    #[inline(always)]
    pub fn is_cumulative(self) -> bool {
        !matches!(self, Self::Offsets | Self::Centred)
    }
}

/// How residuals are cut up. A layer holds the low bits of each residual that reaches it, and marks those that have
/// more. The next layer takes what is left of those, less one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Layers {
    /// From 0, where every residual is zero, to 3.
    pub count: u8,
    /// Zero beyond `count`. Their sum is at most 64, and only the last layer's may be 64.
    pub widths: [u8; 3],
    /// How many positions the first layer's marks list, or 0 if they are a bitmap.
    pub listed: u8,
}

impl Layers {
    /// The largest residual that they can hold.
    #[inline]
    pub fn largest(self) -> u64 {
        // Counted from one, a layer's capacity is that of the layer above, plus one, times its own.
        let capacity = |above: u128, &width: &u8| (above + 1) << width;
        let count = self.widths[..usize::from(self.count)].iter().rev().fold(0, capacity);
        u64::try_from(count.saturating_sub(1)).unwrap_or(u64::MAX)
    }
}

/// A block of one or more layers, ready to be read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Packed<'a> {
    /// The block's bytes, not to be trusted, and any that are at hand after them.
    pub bytes: &'a [u8],
    /// How many of them are the block's: at most [`MAX_PACKED_SIZE`].
    pub size: usize,
    /// The number of values: from 1 to [`BLOCK_LEN`].
    pub len: usize,
    pub layers: Layers,
    pub model: Model,
    /// Signed integers of this many bits hold every deviation, and unsigned ones every residual.
    pub lane_bits: u8,
}

/// One layer of a block.
#[derive(Clone, Copy, Default)]
pub(super) struct Layer {
    /// The bit at which its fields start.
    pub start: usize,
    pub width: u32,
    /// The number of fields.
    pub len: usize,
    /// The fields that go on in the next layer.
    pub marks: u128,
}

impl Layer {
    #[inline(always)]
    fn end(&self) -> usize {
        self.start + self.len * self.width as usize
    }
}

const WRONG_SIZE: Error = Error::Corrupt("a block's layers do not add up to its size");

impl Packed<'_> {
    /// Finds the layers, which then lie within `size`. Those beyond the block's count are empty.
    #[inline(always)]
    pub(super) fn locate(&self) -> Result<[Layer; 3]> {
        let [mut first, mut second, mut third] = [Layer::default(); 3];
        let Layers { count, widths, listed } = self.layers;
        (first.len, first.width, second.width, third.width) =
            (self.len, widths[0].into(), widths[1].into(), widths[2].into());
        if count > 1 {
            (first.marks, first.start) = match usize::from(listed) {
                0 => (self.bitmap(0, self.len)?, self.len.next_multiple_of(8)),
                listed => (self.list(listed)?, listed * 8),
            };
        }
        (second.start, second.len) = (first.end().next_multiple_of(8), first.marks.count_ones() as usize);
        if count > 2 {
            second.marks = self.bitmap(second.start / 8, second.len)?;
            second.start += second.len;
        }
        (third.start, third.len) = (second.end(), second.marks.count_ones() as usize);
        if third.end().div_ceil(8) == self.size { Ok([first, second, third]) } else { Err(WRONG_SIZE) }
    }

    /// The `len` bits from byte `at` on.
    #[inline(always)]
    fn bitmap(&self, at: usize, len: usize) -> Result<u128> {
        let bytes = self.bytes.get(at..).and_then(<[u8]>::first_chunk).ok_or(WRONG_SIZE)?;
        Ok(u128::from_le_bytes(*bytes) & !u128::MAX.unbounded_shl(len as u32))
    }

    #[inline(always)]
    fn list(&self, listed: usize) -> Result<u128> {
        let positions = self.bytes.get(..listed).ok_or(WRONG_SIZE)?;
        Ok(positions.iter().fold(0, |marks, &position| marks | 1 << (position % 128)))
    }
}
