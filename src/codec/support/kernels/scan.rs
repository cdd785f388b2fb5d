//! The scan kernel, which decodes whole Strata blocks.
//!
//! Layers are unpacked from the top down, so that each costs in proportion to its length. Each stage depends on the one
//! before, so the kernel takes several blocks through a stage before the next, which gives the CPU independent work.

use super::packed::{Layer, MAX_PACKED_SIZE, Model, Packed};
use super::path::Path;
use super::vector::{Job, Lane, Padded, Vector, dispatch};
use super::windows::{WINDOW, Windows};
use crate::codec::Result;
use crate::codec::error::ensure;

/// The most blocks that are decoded together.
pub(crate) const BATCH: usize = 4;

/// A lane for each value of each block.
pub(crate) type Batch<L> = [Padded<L>; BATCH];

/// Takes the deviations of a batch, in whichever lanes they were decoded.
pub(crate) trait Sink {
    /// Consumes one batch. Mark this `#[inline(always)]` to compile it for the path in use. Lanes past a block's length
    /// are unspecified.
    fn take<L: Lane>(self, deviations: &Batch<L>);
}

/// The lanes of a batch, and of the layer above.
#[repr(align(64))]
pub(crate) struct Buffers<L> {
    out: Batch<L>,
    upper: Batch<L>,
}

/// Working space for one batch after another. Clearing it costs as much as decoding a block or two, so that happens
/// once, and only for the lanes that get used.
#[derive(Default)]
pub(crate) struct Scratch {
    pub(super) narrow: Option<Buffers<i16>>,
    pub(super) medium: Option<Buffers<i32>>,
    pub(super) wide: Option<Buffers<i64>>,
}

impl Scratch {
    /// Decodes up to [`BATCH`] blocks in a row, which `bytes` start with, and hands the result to `sink`.
    #[inline(always)]
    pub fn scan<B: AsRef<Packed>>(&mut self, path: Path, blocks: &[B], bytes: &[u8], sink: impl Sink) -> Result<()> {
        let lane_bits = blocks.iter().fold(0, |most, block| block.as_ref().lane_bits.max(most));
        dispatch(path, lane_bits, Scan { scratch: self, blocks, bytes, sink })
    }
}

struct Scan<'a, B, S> {
    scratch: &'a mut Scratch,
    blocks: &'a [B],
    bytes: &'a [u8],
    sink: S,
}

impl<B: AsRef<Packed>, S: Sink> Job for Scan<'_, B, S> {
    type Output = Result<()>;

    #[inline(always)]
    fn run<L: Lane, V: Vector<L>>(self, vector: V) -> Result<()> {
        let buffers = L::buffers(self.scratch)
            .get_or_insert_with(|| Buffers { out: [[L::default(); _]; _], upper: [[L::default(); _]; _] });
        deviations(vector, self.blocks, self.bytes, buffers)?;
        self.sink.take(&buffers.out);
        Ok(())
    }
}

/// Decodes the deviations of `blocks` into `buffers`. Calls `vector.run` again, so that all sinks share one compiled
/// copy of this code.
#[inline(always)]
fn deviations<L: Lane, V: Vector<L>>(
    vector: V,
    blocks: &[impl AsRef<Packed>],
    bytes: &[u8],
    buffers: &mut Buffers<L>,
) -> Result<()> {
    vector.run(
        #[inline(always)]
        move || {
            let blocks = blocks.iter().map(AsRef::as_ref);
            let (size, depth) = (blocks.clone())
                .fold((0, 0), |(size, depth), block| (size + usize::from(block.size), block.layers.count.max(depth)));
            if depth == 0 {
                buffers.out[..blocks.len()].fill([L::default(); _]);
                return Ok(());
            }
            let padding = &mut None::<[u8; BATCH * MAX_PACKED_SIZE + WINDOW]>;
            let bytes = Windows::new(bytes, size, padding)?;
            let (mut layers, mut at) = ([[Layer::default(); 3]; BATCH], 0);
            for (layers, block) in layers.iter_mut().zip(blocks.clone()) {
                *layers = block.locate(bytes, at);
                at += usize::from(block.size);
                let [.., last] = layers;
                ensure(last.bit_of(last.len).div_ceil(8) == at, "a block's layers do not add up to its size")?;
            }
            residuals(vector, bytes, &layers[..blocks.len()], depth, &mut buffers.out, &mut buffers.upper);
            for (block, out) in blocks.zip(&mut buffers.out) {
                match block.model {
                    Model::Offsets => {}
                    Model::Centred => vector.integrate::<0>(true, out),
                    Model::Differences => vector.integrate::<1>(true, out),
                    Model::SecondDifferences => vector.integrate::<2>(true, out),
                    Model::Rises => vector.integrate::<1>(false, out),
                }
            }
            Ok(())
        },
    )
}

/// Unpacks `depth` layers of every block. A block with fewer layers marks nothing, and so takes nothing from above.
#[inline(always)]
pub(super) fn residuals<L: Lane, V: Vector<L>>(
    vector: V,
    bytes: Windows<'_>,
    blocks: &[[Layer; 3]],
    depth: u8,
    out: &mut [Padded<L>],
    upper: &mut [Padded<L>],
) {
    if depth == 1 {
        for ([first, ..], out) in blocks.iter().zip(out) {
            vector.layer(bytes, first, None, None, out);
        }
        return;
    }
    if depth == 2 {
        for ([first, second, _], upper) in blocks.iter().zip(&mut *upper) {
            vector.layer(bytes, second, None, Some(first), upper);
        }
    } else {
        for ([_, second, third], top) in blocks.iter().zip(&mut *out) {
            vector.layer(bytes, third, None, Some(second), top);
        }
        for (([first, second, _], top), upper) in blocks.iter().zip(&*out).zip(&mut *upper) {
            vector.layer(bytes, second, Some(top), Some(first), upper);
        }
    }
    for (([first, ..], upper), out) in blocks.iter().zip(&*upper).zip(out) {
        vector.layer(bytes, first, Some(upper), None, out);
    }
}
