//! [`Vector`] in plain 64-bit integers, for every CPU.

use std::array::from_fn;

use super::packed::{BLOCK_LEN, Layer, for_each_mark};
use super::path::Path;
use super::vector::Vector;
use super::windows::{WINDOW, Windows};
use crate::codec::wire::unzigzag;

const LEN: usize = 8;
/// The bits that one load gives, wherever in a byte they start.
const WORD_BITS: usize = 57;

/// For each set of marks, the dense lane that each lane takes, or -1.
pub(super) static EXPANSIONS: [[i8; LEN]; 256] = {
    let mut table = [[-1; LEN]; 256];
    let mut at = 0;
    while at < 256 * LEN {
        let (marks, lane) = (at / LEN, at % LEN);
        if marks >> lane & 1 == 1 {
            table[marks][lane] = (marks & ((1 << lane) - 1)).count_ones() as i8;
        }
        at += 1;
    }
    table
};

/// Leaves it to the compiler to use the instructions of a path.
#[derive(Clone, Copy)]
pub(super) struct Portable(pub Path);

#[derive(Clone, Copy)]
pub(super) struct Fields {
    width: usize,
    first: usize,
    mask: u64,
}

impl Vector<i64> for Portable {
    const LEN: usize = LEN;
    type Lanes = [i64; LEN];
    type Fields = Fields;

    #[inline(always)]
    fn run<R>(self, body: impl FnOnce() -> R) -> R {
        self.0.run(body)
    }

    #[inline(always)]
    fn fields(self, width: u32, first: u32) -> Fields {
        // The limits change nothing, but show the compiler that every field is inside the window.
        Fields { width: width.min(64) as usize, first: first as usize % 8, mask: !u64::MAX.unbounded_shl(width) }
    }

    #[inline(always)]
    fn unpack(self, Fields { width, first, mask }: Fields, window: &[u8; WINDOW]) -> Self::Lanes {
        let word =
            |bit: usize| window[bit / 8..].first_chunk().map_or(0, |&word| u64::from_le_bytes(word)) >> (bit % 8);
        let mut lanes = [0; LEN];
        if 4 * width <= WORD_BITS {
            for (half, lanes) in lanes.as_chunks_mut::<4>().0.iter_mut().enumerate() {
                let mut fields = word(first + 4 * half * width);
                for lane in lanes {
                    *lane = (fields & mask).cast_signed();
                    fields >>= width;
                }
            }
            return lanes;
        }
        for (index, lane) in lanes.iter_mut().enumerate() {
            let bit = first + index * width;
            let rest = if width > WORD_BITS { u64::from(window[bit / 8 + 8]) << 1 << (63 - bit % 8) } else { 0 };
            *lane = ((word(bit) | rest) & mask).cast_signed();
        }
        lanes
    }

    #[inline(always)]
    fn expand(self, marks: u32, dense: Self::Lanes) -> Self::Lanes {
        let sources = &EXPANSIONS[marks as usize % 256];
        from_fn(|index| dense[sources[index] as usize % LEN] & !(i64::from(sources[index]) >> 63))
    }

    #[inline(always)]
    fn load(self, from: &[i64]) -> Self::Lanes {
        let mut lanes = [0; LEN];
        lanes.copy_from_slice(&from[..LEN]);
        lanes
    }

    #[inline(always)]
    fn store(self, lanes: Self::Lanes, to: &mut [i64]) {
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
    fn multiply(self, a: Self::Lanes, b: Self::Lanes) -> Self::Lanes {
        from_fn(|index| a[index].wrapping_mul(b[index]))
    }

    #[inline(always)]
    fn shift_left(self, lanes: Self::Lanes, bits: u32) -> Self::Lanes {
        from_fn(|index| lanes[index].wrapping_shl(bits))
    }

    #[inline(always)]
    fn unzigzag(self, lanes: Self::Lanes) -> Self::Lanes {
        from_fn(|index| unzigzag(lanes[index].cast_unsigned()))
    }

    #[inline(always)]
    fn running_sum(self, mut lanes: Self::Lanes) -> Self::Lanes {
        for index in 1..LEN {
            lanes[index] = lanes[index].wrapping_add(lanes[index - 1]);
        }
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
        above: Option<&[i64; BLOCK_LEN]>,
        below: Option<&Layer>,
        out: &mut [i64; BLOCK_LEN],
    ) {
        let (fields, octets) = (self.fields(layer.width, layer.start as u32 % 8), layer.len.div_ceil(8) as usize);
        for (number, octet) in out.as_chunks_mut().0.iter_mut().take(octets).enumerate() {
            *octet = self.unpack(fields, bytes.at(layer.start / 8 + number * fields.width));
        }
        if let Some(above) = above {
            let mut taken = 0;
            for_each_mark([layer.marks as u64, (layer.marks >> 64) as u64], |position| {
                out[position] = out[position].wrapping_add(above[taken % BLOCK_LEN]);
                taken += 1;
            });
        }
        if let Some(below) = below {
            for octet in out.as_chunks_mut().0.iter_mut().take(octets) {
                *octet = self.raise(*octet, below.width);
            }
        }
    }
}
