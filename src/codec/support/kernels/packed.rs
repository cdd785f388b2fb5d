//! The bit-packed layout of a Strata block, and how to locate its layers. A *mark* flags a residual that continues in
//! the next layer.
//!
//! ```text
//! | first marks | first layer | second marks, second layer, third layer |     each | is a byte boundary
//! ```

use std::ops::Range;

use super::windows::Windows;

/// The values in a full block.
pub(crate) const BLOCK_LEN: usize = 128;
/// More bytes than any block takes: 64 bits a value, a list that names them all, and a bitmap.
pub(crate) const MAX_PACKED_SIZE: usize = BLOCK_LEN * 10;

/// How a block's residuals become deviations from its line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Model {
    /// Frame of reference: the deviations are the residuals.
    Offsets,
    /// Frame of reference with zigzag-encoded residuals, for deviations of either sign.
    Centred,
    /// Delta coding: the deviations are the prefix sum of zigzag-encoded residuals.
    Differences,
    /// Delta-of-delta coding: the prefix sum of [`Differences`](Self::Differences)' prefix sum.
    SecondDifferences,
    /// Unsigned delta coding: the deviations are the prefix sum of the residuals.
    Rises,
}

impl Model {
    /// Every model, in the order of their numbers in a header.
    pub const ALL: [Self; 5] = [Self::Offsets, Self::Centred, Self::Differences, Self::SecondDifferences, Self::Rises];

    /// Whether a value depends on the residuals before its own.
    #[inline(always)]
    pub fn is_cumulative(self) -> bool {
        !matches!(self, Self::Offsets | Self::Centred)
    }
}

/// How residuals are split into bit-packed layers. A layer holds the low bits of each residual that reaches it, and
/// marks the residuals that have more. The next layer holds the remaining high bits of the marked residuals, less one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Layers {
    /// The number of layers, from 0 (every residual is zero) to 3.
    pub count: u8,
    /// The bit width of each layer, and zero beyond `count`. The sum is at most 64, and only the last layer's width may
    /// be 64.
    pub widths: [u8; 3],
    /// How many positions the first layer's marks list, or 0 if they are a bitmap.
    pub listed: u8,
}

impl Layers {
    /// Returns the largest residual that the layers can hold.
    #[inline]
    pub fn largest(self) -> u64 {
        let [first, second, third] = self.widths.map(u32::from);
        // Each layer adds as many residuals as the widths up to its own can tell apart.
        let added = |layer, bits| if self.count > layer { 1u64.checked_shl(bits) } else { Some(0) };
        let total =
            || added(0, first)?.checked_add(added(1, first + second)?)?.checked_add(added(2, first + second + third)?);
        total().map_or(u64::MAX, |total| total.saturating_sub(1))
    }
}

/// The part of a block's header that describes its packed bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Packed {
    /// The offset of the block in the body.
    pub start: u32,
    /// The size in bytes, at most [`MAX_PACKED_SIZE`].
    pub size: u16,
    /// The number of values: from 1 to [`BLOCK_LEN`].
    pub len: u8,
    pub layers: Layers,
    pub model: Model,
    /// Under a cumulative model, deviations are from `-2^reach` to below `2^reach`. At most 63.
    pub reach: u8,
    /// At least [`Packed::needed_lane_bits`], for a block that is to be read.
    pub lane_bits: u8,
}

/// One layer of a block.
#[derive(Clone, Copy, Default)]
pub(super) struct Layer {
    /// The bit offset of the layer's first field.
    pub start: usize,
    pub width: u32,
    /// The number of fields.
    pub len: u32,
    /// A bitmap of the fields that continue in the next layer.
    pub marks: u128,
}

impl Layer {
    /// The bit at which field `index` starts.
    #[inline(always)]
    pub fn bit_of(&self, index: u32) -> usize {
        self.start + (index * self.width) as usize
    }
}

/// Visits the positions of the set bits, in order.
#[inline(always)]
pub(crate) fn for_each_mark(marks: [u64; 2], mut visit: impl FnMut(usize)) {
    for (half, mut marks) in marks.into_iter().enumerate() {
        while marks != 0 {
            visit(64 * half + marks.trailing_zeros() as usize);
            marks &= marks - 1;
        }
    }
}

/// For each count, that many ones. A load is quicker than a 128-bit shift.
pub(super) static LOW_BITS: [u128; 256] = {
    let (mut table, mut count) = ([u128::MAX; 256], 0);
    while count < BLOCK_LEN {
        table[count] = (1 << count) - 1;
        count += 1;
    }
    table
};

impl Packed {
    #[inline(always)]
    pub fn extent(&self) -> Range<usize> {
        self.start as usize..self.start as usize + usize::from(self.size)
    }

    /// The bytes of the first layer's fields.
    #[inline(always)]
    pub fn first_layer_size(&self) -> usize {
        (usize::from(self.len) * usize::from(self.layers.widths[0])).div_ceil(8)
    }

    /// Signed integers of this many bits hold every deviation, and unsigned ones every residual.
    #[inline]
    pub fn needed_lane_bits(&self) -> u8 {
        let residual_bits = (u64::BITS - self.layers.largest().leading_zeros()) as u8;
        match self.model {
            Model::Offsets => residual_bits + 1,
            Model::Centred => residual_bits,
            Model::Differences | Model::SecondDifferences | Model::Rises => residual_bits.max(self.reach + 1),
        }
    }

    /// Finds the layers of the block that starts at byte `at`. Those beyond its count are empty.
    #[inline(always)]
    pub(super) fn locate(&self, bytes: Windows<'_>, at: usize) -> [Layer; 3] {
        let Layers { count, widths, listed } = self.layers;
        let bitmap = |at, len: u32| bytes.wide_word(at) & LOW_BITS[usize::from(len as u8)];
        // Products with a flag stand in for branches, which the CPU could not predict.
        let first_bitmap_len = u32::from(self.len) * u32::from(count > 1);
        let (marks, marks_size) = match usize::from(listed) {
            0 => (bitmap(at, first_bitmap_len), first_bitmap_len.div_ceil(8) as usize),
            listed => ((at..at + listed).fold(0, |marks, at| marks | 1 << (bytes.at(at)[0] % 128)), listed),
        };
        let first = Layer { start: (at + marks_size) * 8, width: widths[0].into(), len: self.len.into(), marks };

        let (upper, len) = (at + marks_size + self.first_layer_size(), marks.count_ones());
        let second_bitmap_len = len * u32::from(count > 2);
        let (start, marks) = (upper * 8 + second_bitmap_len as usize, bitmap(upper, second_bitmap_len));
        let second = Layer { start, width: widths[1].into(), len, marks };
        let third = Layer { start: second.bit_of(len), width: widths[2].into(), len: marks.count_ones(), marks: 0 };
        [first, second, third]
    }
}
