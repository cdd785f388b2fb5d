//! Reads one value of a block.
//!
//! Here the wait matters more than the work, so layers are joined in registers and never pass through memory.

use super::packed::{BLOCK_LEN, LOW_BITS, Layer, MAX_PACKED_SIZE, Model, Packed};
use super::path::Path;
use super::vector::{Job, Lane, MAX_LANES, Vector, dispatch};
use super::windows::{WINDOW, Windows};
use crate::codec::Result;
use crate::codec::wire::unzigzag;

/// The deviation at `index` in the `block` that `bytes` start with.
#[inline]
pub(crate) fn deviation_at(path: Path, block: &Packed, bytes: &[u8], index: usize) -> Result<i64> {
    if block.layers.count == 0 {
        return Ok(0);
    }
    let padding = &mut None::<[u8; MAX_PACKED_SIZE + WINDOW]>;
    let point = Point { block, bytes: Windows::new(bytes, block.size.into(), padding)?, index };
    if block.model.is_cumulative() {
        return dispatch(path, block.lane_bits, point);
    }
    path.run(
        #[inline(always)]
        || point.alone(),
    )
}

struct Point<'a> {
    block: &'a Packed,
    bytes: Windows<'a>,
    index: usize,
}

impl Point<'_> {
    /// A deviation that depends on one residual. Counting the marks before it finds its field in the next layer.
    #[inline(always)]
    fn alone(self) -> Result<i64> {
        let (mut residual, mut index, mut shift, mut reached) = (0u64, self.index as u32, 0, u64::MAX);
        for (number, layer) in (0..).zip(self.block.locate(self.bytes, 0)?) {
            let bit = layer.bit_of(index);
            let field = (self.bytes.wide_word(bit / 8) >> (bit % 8) & LOW_BITS[layer.width as usize % 256]) as u64;
            residual = residual.wrapping_add(field.wrapping_add(number.min(1)).wrapping_shl(shift) & reached);
            reached &= ((layer.marks >> (index % 128)) as u64 & 1).wrapping_neg();
            index = (layer.marks & LOW_BITS[index as usize % 256]).count_ones();
            shift += layer.width;
        }
        Ok(if self.block.model == Model::Centred { unzigzag(residual) } else { residual.cast_signed() })
    }
}

impl Job for Point<'_> {
    type Output = Result<i64>;

    /// A deviation that is a weighted sum of the residuals up to the index.
    #[inline(always)]
    fn run<L: Lane, V: Vector<L>>(self, vector: V) -> Result<i64> {
        let Self { block, bytes, index } = self;
        let [mut first, mut second, mut third] = block.locate(bytes, 0)?;
        let weights = &L::WEIGHTS[usize::from(block.model == Model::SecondDifferences)][BLOCK_LEN - 1 - index..];
        let mut sums = vector.splat(0);
        for register in 0..index / V::LEN + 1 {
            let mut lanes = take(vector, bytes, &mut first, V::LEN as u32);
            if block.layers.count > 1 {
                let marked = vector.own(first.marks);
                let count = marked.count_ones();
                let twice_marked = second.marks as u32 & !(u64::MAX << count) as u32;
                (first.marks, second.marks) = (first.marks >> V::LEN, second.marks >> (count % 64));
                let top = vector.raise(take(vector, bytes, &mut third, twice_marked.count_ones()), second.width);
                let upper = vector.add(take(vector, bytes, &mut second, count), vector.expand(twice_marked, top));
                lanes = vector.add(lanes, vector.expand(marked, vector.raise(upper, first.width)));
            }
            if block.model != Model::Rises {
                lanes = vector.unzigzag(lanes);
            }
            sums = vector.add(sums, vector.multiply(lanes, vector.load(&weights[register * V::LEN..])));
        }
        let mut register = [L::default(); MAX_LANES];
        vector.store(sums, &mut register);
        Ok(L::total(&register[..V::LEN]))
    }
}

/// Reads a register of a layer's fields, and moves on by the `count` of them that are wanted.
#[inline(always)]
fn take<L: Lane, V: Vector<L>>(vector: V, bytes: Windows<'_>, layer: &mut Layer, count: u32) -> V::Lanes {
    let lanes = vector.unpack(vector.fields(layer.width, layer.start as u32 % 8), bytes.at(layer.start / 8));
    layer.start = layer.bit_of(count);
    lanes
}
