//! The kernel that turns a block's layers into deviations.

use super::packed::{BLOCK_LEN, Layer, MAX_PACKED_SIZE, Model, Packed};
use super::path::Path;
use super::portable::Portable;
use super::vector::{Lane, Vector, WINDOW};
use crate::codec::{Error, Result};

/// Registers unpacked in one turn of a loop. With two, most upper layers take one turn, which the CPU then predicts.
const UNROLL: usize = 2;
/// How far past a block's end the kernel may read.
const SLACK: usize = UNROLL * WINDOW;

/// Takes a block's deviations, in whichever lanes they were decoded.
pub(crate) trait Sink {
    /// It is compiled for the path in use if it is `#[inline(always)]`. Lanes past the block's length mean nothing.
    fn take<L: Lane>(self, deviations: &[L; BLOCK_LEN]);
}

#[repr(align(64))]
struct Aligned<L>([L; BLOCK_LEN]);

impl<L: Lane> Aligned<L> {
    #[inline(always)]
    fn zeroed() -> Self {
        Self([L::default(); BLOCK_LEN])
    }
}

/// Decodes `block` in the narrowest lanes that `path` has for it, and hands the result to `sink`.
#[inline(always)]
pub(crate) fn unpack(path: Path, block: &Packed<'_>, sink: impl Sink) -> Result<()> {
    match (path, block.lane_bits) {
        #[cfg(target_arch = "x86_64")]
        (Path::Avx512(vector), ..=16) => unpack_in::<i16, _>(vector, block, sink),
        #[cfg(target_arch = "x86_64")]
        (Path::Avx512(vector), ..=32) => unpack_in::<i32, _>(vector, block, sink),
        #[cfg(target_arch = "x86_64")]
        (Path::Avx512(vector), _) => unpack_in::<i64, _>(vector, block, sink),
        #[cfg(target_arch = "x86_64")]
        (Path::Avx2(vector), ..=32) => unpack_in::<i32, _>(vector, block, sink),
        _ => unpack_in(Portable(path), block, sink),
    }
}

#[inline(always)]
fn unpack_in<L: Lane, V: Vector<L>>(vector: V, block: &Packed<'_>, sink: impl Sink) -> Result<()> {
    vector.run(
        #[inline(always)]
        || {
            let mut lanes = Aligned::zeroed();
            if block.bytes.len() >= block.size + SLACK {
                deviations(vector, block, &mut lanes.0)?;
            } else {
                deviations_of_copy(vector, block, &mut lanes.0)?;
            }
            sink.take(&lanes.0);
            Ok(())
        },
    )
}

/// For a block that too few bytes follow.
#[inline(never)]
fn deviations_of_copy<L: Lane, V: Vector<L>>(vector: V, block: &Packed<'_>, out: &mut [L; BLOCK_LEN]) -> Result<()> {
    let mut padded = [0; MAX_PACKED_SIZE + SLACK];
    let bytes = block.bytes.get(..block.size).ok_or(Error::Corrupt("a block is cut short"))?;
    padded[..block.size].copy_from_slice(bytes);
    deviations(vector, &Packed { bytes: &padded, ..*block }, out)
}

/// Works from the top layer down, so that each layer costs in proportion to its length.
#[inline(always)]
fn deviations<L: Lane, V: Vector<L>>(vector: V, block: &Packed<'_>, out: &mut [L; BLOCK_LEN]) -> Result<()> {
    vector.run(
        #[inline(always)]
        || {
            let [first, second, third] = block.locate()?;
            let reader = Reader { vector, bytes: block.bytes };
            if block.layers.count < 2 {
                reader.layer(first, None, None, out);
            } else {
                let upper = &mut Aligned::zeroed().0;
                if block.layers.count == 2 {
                    reader.layer(second, None, Some(first), upper);
                } else {
                    reader.layer(third, None, Some(second), out);
                    reader.layer(second, Some(out), Some(first), upper);
                }
                reader.layer(first, Some(upper), None, out);
            }
            match block.model {
                Model::Offsets => {}
                Model::Centred => integrate::<L, V, true, 0>(vector, out),
                Model::Differences => integrate::<L, V, true, 1>(vector, out),
                Model::SecondDifferences => integrate::<L, V, true, 2>(vector, out),
                Model::Rises => integrate::<L, V, false, 1>(vector, out),
            }
            Ok(())
        },
    )
}

#[derive(Clone, Copy)]
struct Reader<'a, V> {
    vector: V,
    /// A block and at least [`SLACK`] more.
    bytes: &'a [u8],
}

impl<V> Reader<'_, V> {
    /// Unpacks `layer`, adds what is `above` to its marked fields, and leaves the sums ready to be added to the layer
    /// `below`.
    #[inline(always)]
    fn layer<L: Lane>(
        self,
        layer: Layer,
        above: Option<&[L; BLOCK_LEN]>,
        below: Option<Layer>,
        out: &mut [L; BLOCK_LEN],
    ) where
        V: Vector<L>,
    {
        let Self { vector, bytes } = self;
        let fields = vector.fields(layer.width, layer.start as u32 % 8);
        let (mut at, mut marks, mut taken) = (layer.start / 8, layer.marks, 0);
        for (turn, out) in out.chunks_exact_mut(UNROLL * V::LEN).enumerate() {
            for out in out.chunks_exact_mut(V::LEN) {
                let Some(window) = bytes.get(at..).and_then(<[u8]>::first_chunk) else { return };
                let mut lanes = vector.unpack(fields, window);
                at += V::LEN / 8 * layer.width as usize;
                if let Some(above) = above {
                    let own = marks as u32 & u32::MAX >> (32 - V::LEN);
                    lanes = vector.add(lanes, vector.expand(own, vector.load(&above[taken..])));
                    taken += own.count_ones() as usize;
                    marks >>= V::LEN;
                }
                if let Some(below) = below {
                    lanes = vector.shift_left(vector.add(lanes, vector.splat(1)), below.width);
                }
                vector.store(lanes, out);
            }
            if (turn + 1) * UNROLL * V::LEN >= layer.len {
                break;
            }
        }
    }
}

/// Undoes zigzag if `SIGNED`, then takes the running sum `SUMS` times over.
#[inline(always)]
fn integrate<L: Lane, V: Vector<L>, const SIGNED: bool, const SUMS: usize>(vector: V, block: &mut [L; BLOCK_LEN]) {
    let mut carries = [vector.splat(0); SUMS];
    for register in block.chunks_exact_mut(V::LEN) {
        let mut lanes = vector.load(register);
        if SIGNED {
            lanes = vector.unzigzag(lanes);
        }
        for carry in &mut carries {
            let own = vector.running_sum(lanes);
            lanes = vector.add(own, *carry);
            *carry = vector.add(*carry, vector.splat_last(own));
        }
        vector.store(lanes, register);
    }
}
