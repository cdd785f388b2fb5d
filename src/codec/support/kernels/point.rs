//! Point reads: decodes one value of a Strata block.
//!
//! Under a cumulative (delta) model the value is a weighted sum of the residuals up to it. Layers are joined in
//! registers, since a load from two recent stores stalls on store forwarding, and one read has no other work to do
//! meanwhile.

use super::packed::{BLOCK_LEN, LOW_BITS, Layer, Layers, MAX_PACKED_SIZE, Model, Packed};
use super::path::Path;
use super::scan::residuals;
use super::vector::{Job, Lane, MAX_LANES, Vector, dispatch};
use super::windows::{WINDOW, Windows};
use crate::codec::Result;
use crate::codec::wire::unzigzag;

/// The deviation at `index` in the `block` that `bytes` start with.
#[inline(always)]
pub(crate) fn deviation_at(path: Path, block: &Packed, bytes: &[u8], index: usize) -> Result<i64> {
    match Windows::in_place(bytes, block.size.into()) {
        _ if block.layers.count == 0 => Ok(0),
        Some(bytes) => Ok(PointRead { block, bytes, index }.read(path)),
        None => deviation_in_copy(path, block, bytes, index),
    }
}

#[cold]
fn deviation_in_copy(path: Path, block: &Packed, bytes: &[u8], index: usize) -> Result<i64> {
    let padding = &mut None::<[u8; MAX_PACKED_SIZE + WINDOW]>;
    Ok(PointRead { block, bytes: Windows::new(bytes, block.size.into(), padding)?, index }.read(path))
}

struct PointRead<'a> {
    block: &'a Packed,
    bytes: Windows<'a>,
    index: usize,
}

impl PointRead<'_> {
    #[inline(always)]
    fn read(self, path: Path) -> i64 {
        self.bytes.prefetch(self.block.size.into());
        if self.block.model.is_cumulative() {
            return dispatch(path, self.block.lane_bits, self);
        }
        path.run(
            #[inline(always)]
            || match self.block.layers.count {
                1 => self.alone::<1>(),
                2 => self.alone::<2>(),
                _ => self.alone::<3>(),
            },
        )
    }

    /// The block's layers, with what their `COUNT` rules out left to the compiler to remove.
    #[inline(always)]
    fn locate<const COUNT: u8>(&self) -> [Layer; 3] {
        let listed = if COUNT > 1 { self.block.layers.listed } else { 0 };
        Packed { layers: Layers { count: COUNT, listed, ..self.block.layers }, ..*self.block }.locate(self.bytes, 0)
    }

    /// A deviation that depends on one residual. Counting the marks before it finds its field in the next layer.
    #[inline(always)]
    fn alone<const COUNT: u8>(self) -> i64 {
        let (mut residual, mut index, mut shift, mut reached) = (0u64, self.index % BLOCK_LEN, 0, u64::MAX);
        for (number, layer) in (0..COUNT).zip(self.locate::<COUNT>()) {
            let field = self.bytes.field(layer.bit_of(index as u32), layer.width);
            residual = residual.wrapping_add(field.wrapping_add(u64::from(number > 0)).wrapping_shl(shift) & reached);
            let half = if index < 64 { layer.marks as u64 } else { (layer.marks >> 64) as u64 };
            reached &= (half >> (index % 64) & 1).wrapping_neg();
            index = (layer.marks & LOW_BITS[index]).count_ones() as usize;
            shift += layer.width;
        }
        if self.block.model == Model::Centred { unzigzag(residual) } else { residual.cast_signed() }
    }

    /// A deviation that is a weighted sum of the residuals up to the index, in a block of `COUNT` layers.
    #[inline(always)]
    fn summed<L: Lane, V: Vector<L>, const COUNT: u8>(self, vector: V) -> i64 {
        let [first, mut second, mut third] = self.locate::<COUNT>();
        let Self { bytes, index, .. } = self;
        let (fields, mut at, marks) = (vector.fields(first.width, 0), first.start / 8, first.marks.to_le_bytes());
        // The second marks end where the second fields start.
        let mut second_mark = second.start - if COUNT > 2 { second.len as usize } else { 0 };
        let mut sums = vector.splat(0);
        for register in 0..index % BLOCK_LEN / V::LEN + 1 {
            let mut lanes = vector.unpack(fields, bytes.at(at));
            at += V::LEN / 8 * first.width as usize;
            if COUNT > 1 {
                let count = vector.own(&marks, register).count_ones();
                let mut upper = take(vector, bytes, &mut second, count);
                if COUNT > 2 {
                    let twice_marked = bytes.field(second_mark, count) as u32;
                    let top = take(vector, bytes, &mut third, twice_marked.count_ones());
                    upper = vector.add(upper, vector.expand(twice_marked, vector.raise(top, second.width)));
                    second_mark += count as usize;
                }
                lanes =
                    vector.add(lanes, vector.expand(vector.own(&marks, register), vector.raise(upper, first.width)));
            }
            sums = vector.add(sums, self.weighted(vector, lanes, register));
        }
        total(vector, sums)
    }

    /// Like [`summed`](Self::summed), for a path with no expand instruction: unpacks the residuals up to the index into
    /// memory, and sums them there.
    #[inline(always)]
    fn summed_without_expanding<L: Lane, V: Vector<L>>(self, vector: V) -> i64 {
        let (mut layers, mut len) = (self.block.locate(self.bytes, 0), self.index % BLOCK_LEN + 1);
        for layer in &mut layers {
            (layer.len, layer.marks) = (len as u32, layer.marks & LOW_BITS[len]);
            len = layer.marks.count_ones() as usize;
        }
        let [mut out, mut upper] = [[[L::default(); _]; 1]; 2];
        residuals(vector, self.bytes, &[layers], self.block.layers.count, &mut out, &mut upper);
        let registers = out[0].chunks_exact(V::LEN).take(self.index % BLOCK_LEN / V::LEN + 1).enumerate();
        let add = |sums, (register, lanes)| vector.add(sums, self.weighted(vector, vector.load(lanes), register));
        total(vector, registers.fold(vector.splat(0), add))
    }

    /// What one register of residuals adds to the deviation.
    #[inline(always)]
    fn weighted<L: Lane, V: Vector<L>>(&self, vector: V, residuals: V::Lanes, register: usize) -> V::Lanes {
        let weights = &L::WEIGHTS[usize::from(self.block.model == Model::SecondDifferences)];
        let weights = &weights[BLOCK_LEN - 1 - self.index % BLOCK_LEN + register * V::LEN..];
        let terms = if self.block.model == Model::Rises { residuals } else { vector.unzigzag(residuals) };
        vector.multiply(terms, vector.load(weights))
    }
}

#[inline(always)]
fn total<L: Lane, V: Vector<L>>(vector: V, lanes: V::Lanes) -> i64 {
    let mut register = [L::default(); MAX_LANES];
    vector.store(lanes, &mut register);
    L::total(&register[..V::LEN])
}

impl Job for PointRead<'_> {
    type Output = i64;

    #[inline(always)]
    fn run<L: Lane, V: Vector<L>>(self, vector: V) -> i64 {
        match self.block.layers.count {
            _ if !V::EXPANDS => self.summed_without_expanding(vector),
            1 => self.summed::<L, V, 1>(vector),
            2 => self.summed::<L, V, 2>(vector),
            _ => self.summed::<L, V, 3>(vector),
        }
    }
}

/// Reads a register of a layer's fields, and moves on by the `count` of them that are wanted.
#[inline(always)]
fn take<L: Lane, V: Vector<L>>(vector: V, bytes: Windows<'_>, layer: &mut Layer, count: u32) -> V::Lanes {
    let lanes = vector.unpack(vector.fields(layer.width, layer.start as u32 % 8), bytes.at(layer.start / 8));
    layer.start = layer.bit_of(count);
    lanes
}
