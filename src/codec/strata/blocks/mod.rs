//! Strata's integer coding: bit-packed blocks of 128 values.
//!
//! Each block stores a line (a base and a slope), and codes the deviations from it with a *model* such as frame of
//! reference or delta coding. The resulting residuals are bit-packed in up to three *layers*: the first holds the low
//! bits of every residual, and the others the high bits of the outliers.
//!
//! To encode a block, [`plan`] picks its model and [`layers`] cuts up and packs its residuals. The [`block`] headers
//! make the head, as a [`directory`]. `docs/format/strata.md` defines the bytes.

mod block;
mod decoder;
mod directory;
pub(in crate::codec) mod divisor;
mod layers;
mod nested;
mod plan;
#[cfg(test)]
mod tests;

pub(in crate::codec) use decoder::Blocks;
pub(in crate::codec) use nested::Nested;

use block::Block;
use layers::Depth;
use plan::Planner;

use crate::codec::coder::{Coder, Parts};
use crate::codec::support::kernels::BLOCK_LEN;

/// The coder that packs integers directly into blocks, with no dictionary or run-length step.
pub(in crate::codec) const BLOCKS: Coder<i64> =
    Coder { encode: |values| Ok(encode(values)), open: |head| Ok(Box::new(Blocks::open(head)?)) };

/// Encodes `values`, which must not be empty, into blocks.
pub(in crate::codec) fn encode(values: &[i64]) -> Parts {
    let mut parts = Parts::default();
    let mut blocks = Vec::with_capacity(values.len().div_ceil(BLOCK_LEN));
    let mut planner = Planner::new();
    planner.depth = depth(&mut planner, values);
    for values in values.chunks(BLOCK_LEN) {
        let mut plan = planner.plan(values);
        planner.reuse_base(&mut plan, blocks.last().map_or(0, |previous: &Block| previous.base));
        blocks.push(planner.write(plan, &mut parts.body));
    }
    directory::write(&blocks, &mut parts.head);
    parts
}

/// Chooses the chunk's maximum number of layers. A batch of blocks is decoded with as many layers as its deepest block
/// has, so third layers are allowed for a whole chunk or not at all.
fn depth(planner: &mut Planner, values: &[i64]) -> Depth {
    /// Third layers are tried on one block in this many.
    const STRIDE: usize = 31;
    /// Third layers must save one part in this many.
    const LEAST_SAVING: usize = 40;
    if values.len() <= STRIDE * BLOCK_LEN {
        return Depth::Three;
    }
    let [two, three] = [Depth::Two, Depth::Three].map(|depth| {
        planner.depth = depth;
        values.chunks(BLOCK_LEN).skip(STRIDE / 2).step_by(STRIDE).map(|values| planner.plan(values).bits).sum::<usize>()
    });
    if three + two / LEAST_SAVING < two { Depth::Three } else { Depth::Two }
}

/// Estimates how many bits [`encode`] would write.
pub(crate) fn estimate(values: &[i64]) -> usize {
    let mut planner = Planner::new();
    values.chunks(BLOCK_LEN).map(|values| planner.plan(values).bits).sum()
}

/// The bits that `value` needs.
#[inline(always)]
pub(in crate::codec) fn width(value: u64) -> u32 {
    u64::BITS - value.leading_zeros()
}
