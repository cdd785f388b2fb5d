//! [`Vector`], the SIMD operations that the block kernels need from an instruction set.

use super::packed::{BLOCK_LEN, Layer};
use super::path::Path;
use super::portable::Portable;
use super::scan::{Buffers, Scratch};
use super::windows::{WINDOW, Windows};

/// The most lanes in a register.
pub(super) const MAX_LANES: usize = 32;

/// For each set of eight marks, the dense lane that each lane takes, or -1.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(super) static EXPANSIONS: [[i8; 8]; 256] = {
    let (mut table, mut at) = ([[-1; 8]; 256], 0);
    while at < 256 * 8 {
        let (marks, lane) = (at / 8, at % 8);
        if marks >> lane & 1 == 1 {
            table[marks][lane] = (marks & ((1 << lane) - 1)).count_ones() as i8;
        }
        at += 1;
    }
    table
};

/// A block's lanes, and room for a load from any of them on.
pub(super) type Padded<L> = [L; BLOCK_LEN + MAX_LANES];

/// A signed integer that a block is decoded in. The narrower it is, the more of them fit in a register.
pub(crate) trait Lane: Copy + Default + Ord + Into<i64> + 'static {
    /// The weight of each residual in a single and in a double prefix sum that is taken at position `BLOCK_LEN - 1`.
    const WEIGHTS: &'static [[Self; 2 * BLOCK_LEN]; 2];

    /// The part of `scratch` that is for this type.
    fn buffers(scratch: &mut Scratch) -> &mut Option<Buffers<Self>>;
    /// The wrapping sum.
    fn total(lanes: &[Self]) -> i64;
}

macro_rules! lanes {
    ($($lane:ty: $buffers:ident),*) => {$(
        impl Lane for $lane {
            const WEIGHTS: &'static [[Self; 2 * BLOCK_LEN]; 2] = &{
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

/// A computation that is compiled for each [`Vector`]. Implementations must mark `run` `#[inline(always)]`.
pub(super) trait Job {
    type Output;
    fn run<L: Lane, V: Vector<L>>(self, vector: V) -> Self::Output;
}

/// Runs `job` in the narrowest lanes of at least `lane_bits`.
#[inline(always)]
pub(super) fn dispatch<J: Job>(path: Path, lane_bits: u8, job: J) -> J::Output {
    #[inline(always)]
    fn run<L: Lane, V: Vector<L>, J: Job>(vector: V, job: J) -> J::Output {
        vector.run(
            #[inline(always)]
            || job.run(vector),
        )
    }
    #[inline(always)]
    fn narrowest<V: Vector<i16> + Vector<i32> + Vector<i64>, J: Job>(vector: V, lane_bits: u8, job: J) -> J::Output {
        match lane_bits {
            ..=16 => run::<i16, _, _>(vector, job),
            17..=32 => run::<i32, _, _>(vector, job),
            _ => run::<i64, _, _>(vector, job),
        }
    }
    match path {
        #[cfg(target_arch = "x86_64")]
        Path::Avx512(vector) => narrowest(vector, lane_bits, job),
        #[cfg(target_arch = "x86_64")]
        Path::Avx2(vector) => narrowest(vector, lane_bits, job),
        #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
        Path::Neon(vector) => narrowest(vector, lane_bits, job),
        Path::Portable => narrowest(Portable, lane_bits, job),
    }
}

/// Operations on [`Self::LEN`] lanes of `L` at once. Arithmetic wraps. A value of the type proves that the CPU has the
/// instructions, and they are fast only inside [`Self::run`].
pub(super) trait Vector<L: Lane>: Copy {
    /// 8, 16 or 32, so that a register of packed fields is a whole number of bytes.
    const LEN: usize;
    /// Whether the instruction set can do [`Self::expand`] natively. If not, that method is too slow to use.
    const EXPANDS: bool = true;
    type Lanes: Copy;
    /// Where each lane's field lies in a window.
    type Fields: Copy;

    /// Runs `body`, compiled for these instructions.
    fn run<R>(self, body: impl FnOnce() -> R) -> R;

    /// Consecutive fields of `width` bits, at most a lane's, from bit `first` of a byte on.
    fn fields(self, width: u32, first: u32) -> Self::Fields;
    fn unpack(self, fields: Self::Fields, window: &[u8; WINDOW]) -> Self::Lanes;
    /// Scatters the first lanes of `dense`, in order, to the lanes whose bit is set in `marks`. The other lanes are
    /// zero.
    fn expand(self, marks: u32, dense: Self::Lanes) -> Self::Lanes;
    /// Like [`Self::expand`], with `dense` in memory.
    #[inline(always)]
    fn load_expanded(self, marks: u32, dense: &[L; MAX_LANES]) -> Self::Lanes {
        self.expand(marks, self.load(dense))
    }

    /// The first [`Self::LEN`] of `from`.
    fn load(self, from: &[L]) -> Self::Lanes;
    /// Overwrites the first [`Self::LEN`] of `to`.
    fn store(self, lanes: Self::Lanes, to: &mut [L]);
    fn splat(self, value: i8) -> Self::Lanes;
    fn add(self, a: Self::Lanes, b: Self::Lanes) -> Self::Lanes;
    /// Multiplies lane by lane. `weights` must be from 0 to [`BLOCK_LEN`].
    fn multiply(self, lanes: Self::Lanes, weights: Self::Lanes) -> Self::Lanes;
    /// Shifts each lane left. The result is unspecified if `bits` is the lane width.
    fn shift_left(self, lanes: Self::Lanes, bits: u32) -> Self::Lanes;
    fn unzigzag(self, lanes: Self::Lanes) -> Self::Lanes;
    /// Returns the inclusive prefix sum of the lanes.
    fn running_sum(self, lanes: Self::Lanes) -> Self::Lanes;
    /// Broadcasts the last lane to every lane.
    fn splat_last(self, lanes: Self::Lanes) -> Self::Lanes;

    /// Returns the marks of one register. Reading them from memory is quicker than shifting 128 bits along.
    #[inline(always)]
    fn own(self, marks: &[u8; BLOCK_LEN / 8], register: usize) -> u32 {
        let mut own = [0; 4];
        own[..Self::LEN / 8].copy_from_slice(&marks[register * Self::LEN % BLOCK_LEN / 8..][..Self::LEN / 8]);
        u32::from_le_bytes(own)
    }

    /// Returns what a layer's fields add to those of the layer below, which is `width` bits wide.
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
        above: Option<&Padded<L>>,
        below: Option<&Layer>,
        out: &mut Padded<L>,
    ) {
        let fields = self.fields(layer.width, layer.start as u32 % 8);
        let (mut at, marks, mut taken) = (layer.start / 8, layer.marks.to_le_bytes(), 0);
        // With 64 values to an iteration, nearly all upper layers take one iteration, which the CPU then predicts.
        let turn_len = (BLOCK_LEN / 2).min(4 * Self::LEN);
        for (turn, out) in out[..BLOCK_LEN].chunks_exact_mut(turn_len).enumerate() {
            for (register, out) in (turn * turn_len / Self::LEN..).zip(out.chunks_exact_mut(Self::LEN)) {
                let mut lanes = self.unpack(fields, bytes.at(at));
                at += Self::LEN / 8 * layer.width as usize;
                if let Some(dense) = above.and_then(|above| above[taken % BLOCK_LEN..].first_chunk()) {
                    lanes = self.add(lanes, self.load_expanded(self.own(&marks, register), dense));
                    taken += self.own(&marks, register).count_ones() as usize;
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

    /// Decodes zigzag if `signed`, then takes the prefix sum `SUMS` times over.
    #[inline(always)]
    fn integrate<const SUMS: usize>(self, signed: bool, block: &mut Padded<L>) {
        let mut carries = [self.splat(0); SUMS];
        for register in block[..BLOCK_LEN].chunks_exact_mut(Self::LEN) {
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
