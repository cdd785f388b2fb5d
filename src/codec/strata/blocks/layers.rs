//! Chooses the bit widths of the layers for a block's residuals, and bit-packs them.

use super::width;
use crate::codec::support::kernels::{BLOCK_LEN, Layers, MAX_PACKED_SIZE, for_each_mark};

/// The bits that a second layer adds to a header, for its width and the block's size.
const SECOND_LAYER_BITS: usize = 8;
/// The bits that a third layer must save, to pay for its width in the header and its time in the decoder.
const THIRD_LAYER_BITS: usize = 6;
/// The bits that a list of marks must save over a bitmap, to pay for its header field and its decoding time.
const LIST_BITS: usize = 24;

/// The logarithm of each residual of a block, in quarters of a bit. Layers are chosen from these, since bytes are
/// counted 64 at a time.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Magnitudes {
    quarters: [u8; BLOCK_LEN],
    largest: u64,
}

/// The magnitude of a residual of 1. A residual of 0 has magnitude 0.
const ONE: u32 = 3;

/// The exponent and two fraction bits of `residual` as a float.
#[inline(always)]
fn magnitude(residual: u64) -> u8 {
    let quarters = |value: f32| value.to_bits() >> (f32::MANTISSA_DIGITS - 3);
    quarters(residual as f32).saturating_sub(quarters(1.0) - ONE).min(255) as u8
}

/// The most layers that a block may have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Depth {
    Two,
    Three,
}

/// Layers, and about how many bits they take.
#[derive(Clone, Copy)]
pub(super) struct Choice {
    pub layers: Layers,
    pub bits: usize,
}

impl Magnitudes {
    pub const ZERO: Self = Self { quarters: [0; BLOCK_LEN], largest: 0 };

    /// Computes the magnitudes of `residuals`, which must be zero past the block's length.
    #[inline(always)]
    pub fn measure(&mut self, residuals: &[u64; BLOCK_LEN]) {
        for (quarters, &residual) in self.quarters.iter_mut().zip(residuals) {
            *quarters = magnitude(residual);
        }
        self.largest = residuals.iter().fold(0, |largest, &residual| largest.max(residual));
    }

    /// The sum of the logarithms, in bits: a quick way to rank models.
    #[inline(always)]
    pub fn total(&self) -> usize {
        self.quarters.iter().map(|&quarters| u32::from(quarters)).sum::<u32>() as usize / 4
    }

    /// How many residuals are at least `2^bits * (1 + quarters / 4)`.
    #[inline(always)]
    fn count_from(&self, bits: u32, quarters: u32) -> usize {
        let least = (ONE + 4 * bits + quarters).min(255) as u8;
        self.quarters.iter().fold(0u8, |count, &own| count.wrapping_add(u8::from(own >= least))).into()
    }

    /// The cheapest layers for the `len` residuals.
    #[inline(always)]
    pub fn choose(&self, len: usize, depth: Depth) -> Choice {
        let full = width(self.largest);
        let layers = Layers { count: u8::from(full > 0), widths: [full as u8, 0, 0], listed: 0 };
        let mut best = Choice { layers, bits: len * full as usize };

        // How many residuals are wider than each width, down to where nearly all are and marks cannot pay.
        let mut wider = [0u8; 65];
        let mut narrowest = full;
        while narrowest > 0 && usize::from(wider[narrowest as usize]) * 4 <= len * 3 {
            narrowest -= 1;
            wider[narrowest as usize] = self.count_from(narrowest, 0) as u8;
        }

        let mut previous = usize::MAX;
        for first in narrowest..full {
            let marked = usize::from(wider[first as usize]);
            // A width that marks no fewer than the one before it only costs more.
            if marked == std::mem::replace(&mut previous, marked) {
                continue;
            }
            // Rounding can overstate a magnitude, so the list's true length is left to `pack`.
            let listed = marked * 8 + LIST_BITS < len;
            let lower = len * first as usize + SECOND_LAYER_BITS + if listed { marked * 8 + LIST_BITS } else { len };
            if lower >= best.bits {
                continue;
            }
            let mut offer = |count, widths: [u32; 3], bits| {
                if bits < best.bits {
                    let widths = [widths[0] as u8, widths[1] as u8, widths[2] as u8];
                    best = Choice { layers: Layers { count, widths, listed: listed.into() }, bits };
                }
            };
            let rest = (self.largest >> first) - 1;
            offer(2, [first, width(rest), 0], lower + marked * width(rest) as usize);
            if depth == Depth::Two {
                continue;
            }
            for second in 0..width(rest) {
                // The third layer starts at 2^(first + second) + 2^first.
                let twice_marked = match second {
                    0 => wider[first as usize + 1].into(),
                    1 | 2 => self.count_from(first + second, 4 >> second),
                    _ => wider[(first + second) as usize].into(),
                };
                let third = width((rest >> second) - 1);
                let upper = marked * (1 + second as usize) + twice_marked * third as usize;
                offer(3, [first, second, third], lower + upper + THIRD_LAYER_BITS);
            }
        }
        best
    }
}

/// Bit-packs the first `len` of `residuals` onto the end of `body`, overwriting `residuals`. If the marks are a list,
/// sets its length in `layers`.
#[inline(always)]
pub(super) fn pack(residuals: &mut [u64; BLOCK_LEN], mut len: usize, layers: &mut Layers, body: &mut Vec<u8>) {
    let mut bytes = [0; MAX_PACKED_SIZE + 8];
    let mut writer = BitWriter { bytes: &mut bytes, at: 0, pending: 0, filled: 0 };
    for layer in 0..layers.count {
        let width = u32::from(layers.widths[usize::from(layer)]);
        let marks = if layer + 1 < layers.count { Some(marks(residuals, len, width)) } else { None };
        match marks {
            None => {}
            Some(marks) if layer == 0 && layers.listed > 0 => {
                layers.listed = (marks[0].count_ones() + marks[1].count_ones()) as u8;
                for_each_mark(marks, |position| writer.put(position as u64, 8));
            }
            Some([low, high]) => {
                writer.put(low, len.min(64) as u32);
                writer.put(high, len.saturating_sub(64) as u32);
            }
        }
        if layer == 0 {
            writer.align();
        }
        writer.put_all(&residuals[..len], width);
        if layer == 0 {
            writer.align();
        }
        len = 0;
        for_each_mark(marks.unwrap_or_default(), |position| {
            residuals[len % BLOCK_LEN] = (residuals[position % BLOCK_LEN] >> width) - 1;
            len += 1;
        });
    }
    writer.align();
    let size = writer.at;
    body.extend_from_slice(&bytes[..size]);
}

/// A bit for each of the first `len` residuals that is wider than `width`.
#[inline(always)]
fn marks(residuals: &[u64; BLOCK_LEN], len: usize, width: u32) -> [u64; 2] {
    let mut marks = [0; 2];
    for (half, residuals) in residuals.as_chunks::<64>().0.iter().enumerate() {
        for (position, &residual) in residuals.iter().enumerate() {
            marks[half] |= u64::from(residual >> width != 0) << position;
        }
        marks[half] &= !u64::MAX.unbounded_shl(len.saturating_sub(64 * half) as u32);
    }
    marks
}

/// Writes fields, least significant bit first.
struct BitWriter<'a> {
    bytes: &'a mut [u8; MAX_PACKED_SIZE + 8],
    at: usize,
    /// The `filled` bits, fewer than eight, that belong at byte `at`. These bits are already in `bytes` too.
    pending: u64,
    filled: u32,
}

impl BitWriter<'_> {
    /// The most bits that fit in a word beside those pending.
    const MAX_WIDTH: u32 = 56;

    #[inline(always)]
    fn put_narrow(&mut self, field: u64, width: u32) {
        self.pending |= field << self.filled;
        self.filled += width;
        self.bytes[self.at..self.at + 8].copy_from_slice(&self.pending.to_le_bytes());
        self.at += self.filled as usize / 8;
        self.pending >>= self.filled & !7;
        self.filled %= 8;
    }

    /// Writes `field`, which must fit in `width` bits.
    #[inline(always)]
    fn put(&mut self, field: u64, width: u32) {
        if width <= Self::MAX_WIDTH {
            self.put_narrow(field, width);
        } else {
            self.put_narrow(field & u64::from(u32::MAX), 32);
            self.put_narrow(field >> 32, width - 32);
        }
    }

    /// Writes the low `width` bits of each of `fields`.
    #[inline(always)]
    fn put_all(&mut self, mut fields: &[u64], width: u32) {
        let mask = !u64::MAX.unbounded_shl(width);
        if width == 0 {
            return;
        }
        if 4 * width <= Self::MAX_WIDTH {
            let quads;
            (quads, fields) = fields.as_chunks::<4>();
            for quad in quads {
                self.put_narrow(quad.iter().rev().fold(0, |joined, field| joined << width | field & mask), 4 * width);
            }
        }
        for field in fields {
            self.put(field & mask, width);
        }
    }

    #[inline(always)]
    fn align(&mut self) {
        self.put_narrow(0, self.filled.wrapping_neg() % 8);
    }
}
