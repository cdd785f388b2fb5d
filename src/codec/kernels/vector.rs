//! What the block kernels need from a set of instructions.

use super::packed::{BLOCK_LEN, Layer};
use super::path::Path;
use super::portable::Portable;
use super::scan::{Buffers, Scratch};
use super::windows::{WINDOW, Windows};

/// The most lanes in a register.
pub(super) const MAX_LANES: usize = 32;

/// A signed integer that a block is decoded in. The narrower it is, the more of them fit in a register.
pub(crate) trait Lane: Copy + Default + Ord + Into<i64> + 'static {
    /// What each residual counts for in a single and in a double running sum that is taken at place `BLOCK_LEN - 1`.
    const WEIGHTS: &'static [[Self; BLOCK_LEN + MAX_LANES]; 2];

    /// The part of `scratch` that is for this type.
    fn buffers(scratch: &mut Scratch) -> &mut Option<Buffers<Self>>;
    /// The wrapping sum.
    fn total(lanes: &[Self]) -> i64;
}

macro_rules! lanes {
    ($($lane:ty: $buffers:ident),*) => {$(
        impl Lane for $lane {
            const WEIGHTS: &'static [[Self; BLOCK_LEN + MAX_LANES]; 2] = &{
                let (mut weights, mut place) = ([[0; _]; 2], 0);
                while place < BLOCK_LEN {
                    (weights[0][place], weights[1][place]) = (1, (BLOCK_LEN - place) as Self);
                    place += 1;
                }
                weights
            };

            #[inline(always)]
            fn buffers(scratch: &mut Scratch) -> &mut Option<Buffers<Self>> {
                &mut scratch.$buffers
            }

            #[inline(always)]
            fn total(lanes: &[Self]) -> i64 {
                lanes.iter().copied().fold(0, Self::wrapping_add).into()
            }
        }
    )*};
}

lanes!(i16: narrow, i32: medium, i64: wide);

/// Work that is compiled for each [`Vector`]. Its `run` must be `#[inline(always)]`.
pub(super) trait Job {
    type Output;
    fn run<L: Lane, V: Vector<L>>(self, vector: V) -> Self::Output;
}

/// Runs `job` in the narrowest lanes of at least `lane_bits` that `path` has.
#[inline(always)]
pub(super) fn dispatch<J: Job>(path: Path, lane_bits: u8, job: J) -> J::Output {
    #[inline(always)]
    fn run<L: Lane, V: Vector<L>, J: Job>(vector: V, job: J) -> J::Output {
        vector.run(
            #[inline(always)]
            || job.run(vector),
        )
    }
    match (path, lane_bits) {
        #[cfg(target_arch = "x86_64")]
        (Path::Avx512(vector), ..=16) => run::<i16, _, _>(vector, job),
        #[cfg(target_arch = "x86_64")]
        (Path::Avx512(vector), ..=32) => run::<i32, _, _>(vector, job),
        #[cfg(target_arch = "x86_64")]
        (Path::Avx512(vector), _) => run::<i64, _, _>(vector, job),
        #[cfg(target_arch = "x86_64")]
        (Path::Avx2(vector), ..=32) => run::<i32, _, _>(vector, job),
        _ => run(Portable(path), job),
    }
}

/// Operations on [`Self::LEN`] lanes of `L` at once. Arithmetic wraps. A value of the type proves that the CPU has the
/// instructions, and they are fast only inside [`Self::run`].
pub(super) trait Vector<L: Lane>: Copy {
    /// 8, 16 or 32, so that a register of packed fields is a whole number of bytes.
    const LEN: usize;
    type Lanes: Copy;
    /// Where each lane's field lies in a window.
    type Fields: Copy;

    /// Runs `body`, compiled for these instructions.
    fn run<R>(self, body: impl FnOnce() -> R) -> R;

    /// Consecutive fields of `width` bits, at most a lane's, from bit `first` of a byte on.
    fn fields(self, width: u32, first: u32) -> Self::Fields;
    fn unpack(self, fields: Self::Fields, window: &[u8; WINDOW]) -> Self::Lanes;
    /// Deals the first lanes of `dense`, in order, to the lanes whose bit is set in `marks`. The others are zero.
    fn expand(self, marks: u32, dense: Self::Lanes) -> Self::Lanes;

    /// The first [`Self::LEN`] of `from`.
    fn load(self, from: &[L]) -> Self::Lanes;
    /// Overwrites the first [`Self::LEN`] of `to`.
    fn store(self, lanes: Self::Lanes, to: &mut [L]);
    fn splat(self, value: i8) -> Self::Lanes;
    fn add(self, a: Self::Lanes, b: Self::Lanes) -> Self::Lanes;
    fn multiply(self, a: Self::Lanes, b: Self::Lanes) -> Self::Lanes;
    /// The result means nothing if `bits` is as many as a lane has.
    fn shift_left(self, lanes: Self::Lanes, bits: u32) -> Self::Lanes;
    fn unzigzag(self, lanes: Self::Lanes) -> Self::Lanes;
    /// Each lane plus all those before it.
    fn running_sum(self, lanes: Self::Lanes) -> Self::Lanes;
    /// The last lane, in every lane.
    fn splat_last(self, lanes: Self::Lanes) -> Self::Lanes;

    /// The marks of one register.
    #[inline(always)]
    fn own(self, marks: u128) -> u32 {
        marks as u32 & u32::MAX >> (32 - Self::LEN)
    }

    /// What a layer's fields add to those of the layer below, which is `width` wide.
    #[inline(always)]
    fn raise(self, lanes: Self::Lanes, width: u32) -> Self::Lanes {
        self.shift_left(self.add(lanes, self.splat(1)), width)
    }

    /// Unpacks `layer`, adds what is `above` to its marked fields, and leaves the sums ready to be added to the layer
    /// `below`.
    #[inline(always)]
    fn layer(
        self,
        bytes: Windows<'_>,
        layer: &Layer,
        above: Option<&[L; BLOCK_LEN]>,
        below: Option<&Layer>,
        out: &mut [L; BLOCK_LEN],
    ) {
        // With two registers to a turn, most upper layers take one turn, which the CPU then predicts.
        let turn_len = 2 * Self::LEN;
        let fields = self.fields(layer.width, layer.start as u32 % 8);
        let (mut at, mut marks, mut taken) = (layer.start / 8, layer.marks, 0);
        for (turn, out) in out.chunks_exact_mut(turn_len).enumerate() {
            for out in out.chunks_exact_mut(Self::LEN) {
                let mut lanes = self.unpack(fields, bytes.at(at));
                at += Self::LEN / 8 * layer.width as usize;
                if let Some(above) = above {
                    lanes = self.add(lanes, self.expand(self.own(marks), self.load(&above[taken..])));
                    taken += self.own(marks).count_ones() as usize;
                    marks >>= Self::LEN;
                }
                if let Some(below) = below {
                    lanes = self.raise(lanes, below.width);
                }
                self.store(lanes, out);
            }
            if below.is_some() && (turn + 1) * turn_len >= layer.len as usize {
                break;
            }
        }
    }

    /// Undoes zigzag if `signed`, then takes the running sum `SUMS` times over.
    #[inline(always)]
    fn integrate<const SUMS: usize>(self, signed: bool, block: &mut [L; BLOCK_LEN]) {
        let mut carries = [self.splat(0); SUMS];
        for register in block.chunks_exact_mut(Self::LEN) {
            let mut lanes = self.load(register);
            if signed {
                lanes = self.unzigzag(lanes);
            }
            for carry in &mut carries {
                let own = self.running_sum(lanes);
                lanes = self.add(own, *carry);
                *carry = self.add(*carry, self.splat_last(own));
            }
            self.store(lanes, register);
        }
    }
}
