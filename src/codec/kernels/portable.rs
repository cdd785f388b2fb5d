//! [`Vector`] in plain 64-bit integers, for every CPU.

use std::array::from_fn;

use super::path::Path;
use super::vector::Vector;
use super::windows::WINDOW;
use crate::codec::wire::unzigzag;

const LEN: usize = 8;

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
        let mut lanes = [0; LEN];
        for (index, lane) in lanes.iter_mut().enumerate() {
            let bit = first + index * width;
            let bytes = &window[bit / 8..];
            let mut field = bytes.first_chunk().map_or(0, |&word| u64::from_le_bytes(word)) >> (bit % 8);
            if width > 56 {
                field |= u64::from(bytes[8]) << 1 << (63 - bit % 8);
            }
            *lane = (field & mask).cast_signed();
        }
        lanes
    }

    #[inline(always)]
    fn expand(self, marks: u32, dense: Self::Lanes) -> Self::Lanes {
        let (mut lanes, mut next) = ([0; LEN], 0);
        for (index, lane) in lanes.iter_mut().enumerate() {
            let marked = marks >> index & 1;
            *lane = dense[next] & -i64::from(marked);
            next += marked as usize;
        }
        lanes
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
}
