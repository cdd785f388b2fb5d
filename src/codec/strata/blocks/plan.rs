//! Chooses the line (base and slope) and the model that code a block in the fewest bits.

use super::block::Block;
use super::divisor::Divisor;
use super::layers::{Depth, Magnitudes};
use super::{layers, width};
use crate::codec::support::kernels::{BLOCK_LEN, Model, Packed, vectorised};
use crate::codec::wire::zigzag;

/// The approximate size in bits of a header's form and base.
const HEADER_BITS: usize = 12;
/// The most fits that are tried on one block.
const MAX_FITS: usize = 7;

/// A model, and the line that it measures from, in steps from the block's first value.
#[derive(Clone, Copy)]
struct Fit {
    model: Model,
    origin: i64,
    slope: i64,
}

impl Fit {
    const fn new(model: Model, origin: i64, slope: i64) -> Self {
        Self { model, origin, slope }
    }

    /// Estimates the bits that this fit adds to a header.
    fn header_bits(self) -> usize {
        let slope = if self.slope == 0 { 0 } else { 4 + width(self.slope.unsigned_abs()) as usize / 2 };
        slope + if self.model.is_cumulative() { 3 } else { 0 }
    }

    /// The least by which the bits that `len` residuals take tend to exceed [`Magnitudes::total`]. It is lower for
    /// offsets, which often fill one layer evenly and need no marks.
    fn overhead(self, len: usize) -> usize {
        if self.model == Model::Offsets { len * 3 / 4 } else { len * 5 / 4 }
    }
}

/// How a block is to be written.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    block: Block,
    fit: Fit,
    /// The estimated size of the block in bits, header included.
    pub bits: usize,
}

/// Plans blocks one after another, reusing its scratch buffers.
///
/// Loops run over all [`BLOCK_LEN`] places whatever the block's length, which lets the compiler vectorise them whole.
#[repr(C, align(64))]
pub(super) struct Planner {
    /// Each value's distance from the first, in steps. Zero past the block's length.
    levels: [i64; BLOCK_LEN],
    /// The deltas between consecutive levels. The first is zero.
    changes: [i64; BLOCK_LEN],
    residuals: [u64; BLOCK_LEN],
    magnitudes: [Magnitudes; MAX_FITS],
    len: usize,
    pub depth: Depth,
}

impl Planner {
    pub fn new() -> Self {
        let (levels, changes, residuals) = ([0; BLOCK_LEN], [0; BLOCK_LEN], [0; BLOCK_LEN]);
        Self { levels, changes, residuals, magnitudes: [Magnitudes::ZERO; MAX_FITS], len: 0, depth: Depth::Three }
    }

    /// Plans a block of from 1 to [`BLOCK_LEN`] values.
    pub fn plan(&mut self, values: &[i64]) -> Plan {
        vectorised(
            #[inline(always)]
            || {
                let (first, len) = (values[0], values.len());
                let slope = values.get(1).map_or(0, |second| second.wrapping_sub(first));
                if values.windows(2).all(|pair| pair[1].wrapping_sub(pair[0]) == slope) {
                    let fit = Fit::new(Model::Offsets, 0, slope);
                    return Plan { block: Block::line(first, slope, len), fit, bits: fit.header_bits() + 1 };
                }
                let step = self.load(values);
                let (fit, choice) = self.best_fit();
                let line = Block::line(first.wrapping_add(step.wrapping_mul(fit.origin)), fit.slope, len);
                let block =
                    Block { step, packed: Packed { model: fit.model, layers: choice.layers, ..line.packed }, ..line };
                Plan { block, fit, bits: HEADER_BITS + step.ilog2() as usize + choice.bits }
            },
        )
    }

    /// Moves the base of the block that was planned last to the `previous` one, where that is free. Noise then spends
    /// nothing on bases.
    pub fn reuse_base(&self, Plan { block, fit, .. }: &mut Plan, previous: i64) {
        let layers = block.packed.layers;
        if (fit.model, fit.slope, block.step, layers.count) != (Model::Offsets, 0, 1, 1) {
            return;
        }
        let origin = fit.origin.wrapping_add(previous.wrapping_sub(block.base));
        let spread = vectorised(
            #[inline(always)]
            || self.fold_deviations(0, 0, |bits, level| bits | level.wrapping_sub(origin)),
        );
        if width(spread.cast_unsigned()) <= layers.widths[0].into() {
            (block.base, fit.origin) = (previous, origin);
        }
    }

    /// Appends to `body` the block that was planned last, and returns its header.
    pub fn write(&mut self, Plan { mut block, fit, .. }: Plan, body: &mut Vec<u8>) -> Block {
        if block.packed.layers.count == 0 {
            return block;
        }
        vectorised(
            #[inline(always)]
            || {
                if fit.model.is_cumulative() {
                    let spread =
                        self.fold_deviations(fit.slope, 0, |bits, deviation| bits | deviation ^ deviation >> 63);
                    block.packed.reach = width(spread.cast_unsigned()) as u8;
                    if fit.model == Model::Rises && self.fold_deviations(fit.slope, 0, i64::min) < 0 {
                        block.packed.reach = 63;
                    }
                }
                self.fill_residuals(fit);
                let start = body.len();
                layers::pack(&mut self.residuals, self.len, &mut block.packed.layers, body);
                (block.packed.start, block.packed.size) = (start as u32, (body.len() - start) as u16);
                block
            },
        )
    }

    /// Fills the levels and changes, and returns the step.
    #[inline(always)]
    fn load(&mut self, values: &[i64]) -> i64 {
        self.len = values.len();
        for (level, value) in self.levels.iter_mut().zip(values) {
            *level = value.wrapping_sub(values[0]);
        }
        self.levels[self.len..].fill(0);
        let divisor = Divisor::common(&self.levels);
        if let Some(divisor) = divisor {
            divisor.divide(&mut self.levels);
        }
        for index in 1..BLOCK_LEN {
            self.changes[index] = self.levels[index].wrapping_sub(self.levels[index - 1]);
        }
        divisor.map_or(1, Divisor::get)
    }

    /// Ranks the fits by a quick measure, and chooses layers for those that might still win.
    #[inline(always)]
    fn best_fit(&mut self) -> (Fit, layers::Choice) {
        let (fits, count) = self.fits();
        let mut hopes = [usize::MAX; MAX_FITS];
        for (index, &fit) in fits[..count].iter().enumerate() {
            self.fill_residuals(fit);
            self.magnitudes[index].measure(&self.residuals);
            hopes[index] = self.magnitudes[index].total() + fit.overhead(self.len) + fit.header_bits();
        }
        let mut best = (fits[0], layers::Choice { layers: Default::default(), bits: usize::MAX });
        let mut bar = usize::MAX;
        while let Some(index) = (0..count).min_by_key(|&index| hopes[index]).filter(|&index| hopes[index] < bar) {
            let mut choice = self.magnitudes[index].choose(self.len, self.depth);
            choice.bits += fits[index].header_bits();
            if choice.bits < best.1.bits {
                best = (fits[index], choice);
            }
            // Where residuals are mostly zero the overhead is overstated, so near ties are always looked at.
            bar = if bar == usize::MAX { best.1.bits.max(hopes[index] + self.len / 8) } else { bar.min(best.1.bits) };
            hopes[index] = usize::MAX;
        }
        best
    }

    /// The fits worth measuring, and how many they are.
    #[inline(always)]
    fn fits(&self) -> ([Fit; MAX_FITS], usize) {
        let (levels, changes) = (&self.levels[..self.len], &self.changes[1..self.len]);
        let mut fits =
            [Fit::new(Model::Offsets, self.levels.iter().fold(0, |least, &level| least.min(level)), 0); MAX_FITS];
        fits[1] = Fit::new(Model::Centred, rough_median(levels), 0);
        fits[2] = Fit::new(Model::Differences, 0, 0);
        fits[3] = Fit::new(Model::SecondDifferences, 0, 0);
        let mut count = 4;
        let (drift, least_change) =
            (rough_median(changes), changes.iter().fold(i64::MAX, |least, &change| least.min(change)));
        // A trend: the whole climb is at least half of what the usual change would add up to.
        let climb = levels[self.len - 1] / changes.len() as i64;
        if drift != 0 && climb.signum() == drift.signum() && climb.unsigned_abs() >= drift.unsigned_abs() / 2 {
            let slope = self.fitted_slope(drift);
            fits[4] = Fit::new(Model::Offsets, self.fold_deviations(slope, 0, i64::min), slope);
            fits[5] = Fit::new(Model::Differences, 0, drift);
            count = 6;
        }
        if least_change >= 0 {
            // A slope that is small beside the usual change would not pay for its place in the header.
            fits[count] = Fit::new(Model::Rises, 0, if least_change >= drift / 8 { least_change } else { 0 });
            count += 1;
        }
        (fits, count)
    }

    /// The slope between the means of the block's two halves. Measuring from `guess` keeps the sum from overflowing.
    #[inline(always)]
    fn fitted_slope(&self, guess: i64) -> i64 {
        let half = self.len / 2;
        let expected = guess.wrapping_mul(half as i64);
        let pairs = self.levels[..half].iter().zip(&self.levels[half..]);
        let excess =
            pairs.fold(0i64, |sum, (early, late)| sum.wrapping_add(late.wrapping_sub(*early).wrapping_sub(expected)));
        let weight = (half * half) as i64;
        guess.wrapping_add(excess.wrapping_add(weight / 2).div_euclid(weight))
    }

    /// Folds the levels' distances from the line of `slope` through the first.
    #[inline(always)]
    fn fold_deviations(&self, slope: i64, mut folded: i64, fold: impl Fn(i64, i64) -> i64) -> i64 {
        let mut line = 0i64;
        for level in &self.levels[..self.len] {
            folded = fold(folded, level.wrapping_sub(line));
            line = line.wrapping_add(slope);
        }
        folded
    }

    #[inline(always)]
    fn fill_residuals(&mut self, Fit { model, origin, slope }: Fit) {
        let Self { levels, changes, residuals, .. } = self;
        match model {
            Model::Offsets => {
                let mut line = origin;
                for index in 0..BLOCK_LEN {
                    residuals[index] = levels[index].wrapping_sub(line).cast_unsigned();
                    line = line.wrapping_add(slope);
                }
            }
            Model::Centred => fill(residuals, levels, |level| zigzag(level.wrapping_sub(origin))),
            Model::Differences => fill(residuals, changes, |change| zigzag(change.wrapping_sub(slope))),
            Model::Rises => fill(residuals, changes, |change| change.wrapping_sub(slope).cast_unsigned()),
            Model::SecondDifferences => {
                for index in 1..BLOCK_LEN {
                    residuals[index] = zigzag(changes[index].wrapping_sub(changes[index - 1]));
                }
            }
        }
        if model.is_cumulative() {
            residuals[0] = 0;
        }
        if self.len < BLOCK_LEN {
            residuals[self.len..].fill(0);
        }
    }
}

#[inline(always)]
fn fill(residuals: &mut [u64; BLOCK_LEN], from: &[i64; BLOCK_LEN], residual: impl Fn(i64) -> u64) {
    for index in 0..BLOCK_LEN {
        residuals[index] = residual(from[index]);
    }
}

/// The median of three medians of three, taken from all over `values`.
#[inline(always)]
fn rough_median(values: &[i64]) -> i64 {
    let median = |a: i64, b: i64, c: i64| a.min(b).max(a.max(b).min(c));
    let ninth = |number: usize| values[(2 * number + 1) * values.len() / 18];
    let third = |number| median(ninth(number), ninth(number + 3), ninth(number + 6));
    median(third(0), third(1), third(2))
}
