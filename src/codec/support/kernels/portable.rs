//! Implements [`Vector`] with plain integers, for every CPU. The loops over eight lanes are simple enough for the
//! compiler to auto-vectorise for whatever vector unit the target has.

use std::array::from_fn;

use super::packed::{BLOCK_LEN, Layer, for_each_mark};
use super::vector::{Padded, Vector};
use super::windows::{WINDOW, WORD_BITS, Windows};

const LEN: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct Portable;

#[derive(Clone, Copy)]
pub(super) struct Fields {
    width: usize,
    first: usize,
    mask: u64,
}

impl Fields {
    /// At least [`WORD_BITS`] from the start of field `index` on.
    #[inline(always)]
    fn word(self, window: &[u8; WINDOW], index: usize) -> u64 {
        let bit = self.first + index * self.width;
        window[bit / 8..].first_chunk().map_or(0, |&word| u64::from_le_bytes(word)) >> (bit % 8)
    }

    #[inline(always)]
    fn get(self, window: &[u8; WINDOW], index: usize) -> u64 {
        let bit = self.first + index * self.width;
        let rest = if self.width > WORD_BITS { u64::from(window[bit / 8 + 8]) << 1 << (63 - bit % 8) } else { 0 };
        (self.word(window, index) | rest) & self.mask
    }

    /// Four fields of up to 14 bits from `index` on, each in 16 bits of a word. Adding `bits * (2^n - 1)` moves them up
    /// by `n`.
    #[inline(always)]
    fn four(self, window: &[u8; WINDOW], index: usize) -> u64 {
        let (width, two) = (self.width, self.mask << self.width | self.mask);
        let fields = self.word(window, index) & (two << (2 * width) | two);
        let pairs = fields + (fields & !two) * ((1 << (32 - 2 * width)) - 1);
        pairs + (pairs & !(self.mask << 32 | self.mask)) * ((1 << (16 - width)) - 1)
    }
}

macro_rules! vector {
    ($($lane:ty),*) => {$(
        impl Vector<$lane> for Portable {
            const LEN: usize = LEN;
            const EXPANDS: bool = false;
            type Lanes = [$lane; LEN];
            type Fields = Fields;

            #[inline(always)]
            fn run<R>(self, body: impl FnOnce() -> R) -> R {
                /// The other paths' bodies are functions of their own too, which keeps each small.
                #[inline(never)]
                fn apart<R>(body: impl FnOnce() -> R) -> R {
                    body()
                }
                apart(body)
            }

            #[inline(always)]
            fn fields(self, width: u32, first: u32) -> Fields {
                // The limits change nothing, but show the compiler that every field is inside the window.
                let mask = !u64::MAX.unbounded_shl(width);
                Fields { width: width.min(<$lane>::BITS) as usize, first: first as usize % 8, mask }
            }

            #[inline(always)]
            fn unpack(self, fields: Fields, window: &[u8; WINDOW]) -> Self::Lanes {
                if 2 * fields.width > WORD_BITS {
                    return from_fn(|index| fields.get(window, index) as $lane);
                }
                let pairs: [u64; LEN / 2] = from_fn(|pair| fields.word(window, 2 * pair));
                from_fn(|index| (pairs[index / 2] >> (index % 2 * fields.width) & fields.mask) as $lane)
            }

            #[inline(always)]
            fn expand(self, marks: u32, dense: Self::Lanes) -> Self::Lanes {
                let mut dense = dense.into_iter();
                from_fn(|index| if marks >> index & 1 == 1 { dense.next().unwrap_or(0) } else { 0 })
            }

            #[inline(always)]
            fn load(self, from: &[$lane]) -> Self::Lanes {
                let mut lanes = [0; LEN];
                lanes.copy_from_slice(&from[..LEN]);
                lanes
            }

            #[inline(always)]
            fn store(self, lanes: Self::Lanes, to: &mut [$lane]) {
                to[..LEN].copy_from_slice(&lanes);
            }

            #[inline(always)]
            fn splat(self, value: i8) -> Self::Lanes {
                [value.into(); LEN]
            }

            #[inline(always)]
            fn add(self, a: Self::Lanes, b: Self::Lanes) -> Self::Lanes {
                from_fn(|index| a[index].wrapping_add(b[index]))
            }

            #[inline(always)]
            fn multiply(self, lanes: Self::Lanes, weights: Self::Lanes) -> Self::Lanes {
                from_fn(|index| lanes[index].wrapping_mul(weights[index]))
            }

            #[inline(always)]
            fn shift_left(self, lanes: Self::Lanes, bits: u32) -> Self::Lanes {
                from_fn(|index| lanes[index].wrapping_shl(bits))
            }

            #[inline(always)]
            fn unzigzag(self, lanes: Self::Lanes) -> Self::Lanes {
                from_fn(|index| (lanes[index].cast_unsigned() >> 1).cast_signed() ^ -(lanes[index] & 1))
            }

            #[inline(always)]
            fn running_sum(self, mut lanes: Self::Lanes) -> Self::Lanes {
                (1..LEN).for_each(|index| lanes[index] = lanes[index].wrapping_add(lanes[index - 1]));
                lanes
            }

            #[inline(always)]
            fn splat_last(self, lanes: Self::Lanes) -> Self::Lanes {
                [lanes[LEN - 1]; LEN]
            }

            /// Without an instruction to expand, it is quicker to visit only the marks.
            #[inline(always)]
            fn layer(
                self,
                bytes: Windows<'_>,
                layer: &Layer,
                above: Option<&Padded<$lane>>,
                below: Option<&Layer>,
                out: &mut Padded<$lane>,
            ) {
                let fields = Vector::<$lane>::fields(self, layer.width, layer.start as u32 % 8);
                let octets = BLOCK_LEN.min(layer.len as usize).div_ceil(LEN);
                let each = out.as_chunks_mut::<LEN>().0[..octets].iter_mut().enumerate();
                let each = each.map(|(number, octet)| (bytes.at(layer.start / 8 + number * fields.width), octet));
                if 4 * fields.width <= WORD_BITS {
                    for (window, octet) in each {
                        let fours = [fields.four(window, 0), fields.four(window, 4)];
                        *octet = from_fn(|index| (fours[index / 4] >> (index % 4 * 16)) as u16 as $lane);
                    }
                } else {
                    each.for_each(|(window, octet)| *octet = Vector::<$lane>::unpack(self, fields, window));
                }
                if let Some(above) = above {
                    let mut taken = 0;
                    for_each_mark([layer.marks as u64, (layer.marks >> 64) as u64], |position| {
                        out[position] = out[position].wrapping_add(above[taken % BLOCK_LEN]);
                        taken += 1;
                    });
                }
                if let Some(below) = below {
                    for octet in &mut out.as_chunks_mut::<LEN>().0[..octets] {
                        *octet = Vector::<$lane>::raise(self, *octet, below.width);
                    }
                }
            }

            /// Works in two passes, since only the zigzag decoding vectorises and the prefix sum does not.
            #[inline(always)]
            fn integrate<const SUMS: usize>(self, signed: bool, block: &mut Padded<$lane>) {
                let block = &mut block[..BLOCK_LEN];
                if signed {
                    block.iter_mut().for_each(|lane| *lane = (lane.cast_unsigned() >> 1).cast_signed() ^ -(*lane & 1));
                }
                let mut sums: [$lane; SUMS] = [0; SUMS];
                for lane in block {
                    for sum in &mut sums {
                        *sum = sum.wrapping_add(*lane);
                        *lane = *sum;
                    }
                }
            }
        }
    )*};
}

vector!(i16, i32, i64);
