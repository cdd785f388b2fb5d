//! A block's header, and the values that it allows.

use std::ops::{Range, RangeInclusive};

use super::width;
use crate::codec::kernels::{Layers, Model};
use crate::codec::wire::unzigzag;

/// Value `i` of a block is `base + step * (slope * i + deviation[i])`, in wrapping arithmetic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Block {
    pub base: i64,
    pub slope: i64,
    pub step: i64,
    /// Where in the body its bytes start.
    pub start: u32,
    pub size: u16,
    /// The number of values.
    pub len: u8,
    pub model: Model,
    pub layers: Layers,
    /// Under a cumulative model, deviations are from `-2^reach` to below `2^reach`. At most 63.
    pub reach: u8,
    /// [`Block::needed_lane_bits`], which the reader of a directory fills in.
    pub lane_bits: u8,
}

impl Block {
    /// `len` values that lie on a line.
    pub fn line(base: i64, slope: i64, len: usize) -> Self {
        let (model, layers) = (Model::Offsets, Layers::default());
        Self { base, slope, step: 1, start: 0, size: 0, len: len as u8, model, layers, reach: 0, lane_bits: 0 }
    }

    #[inline(always)]
    pub fn extent(&self) -> Range<usize> {
        self.start as usize..self.start as usize + usize::from(self.size)
    }

    #[inline(always)]
    pub fn value(&self, index: usize, deviation: i64) -> i64 {
        let steps = self.slope.wrapping_mul(index as i64).wrapping_add(deviation);
        self.base.wrapping_add(self.step.wrapping_mul(steps))
    }

    /// The bytes of the first layer's fields.
    pub fn first_layer_size(&self) -> usize {
        (usize::from(self.len) * usize::from(self.layers.widths[0])).div_ceil(8)
    }

    /// The narrowest integers that it can be decoded in.
    pub fn needed_lane_bits(&self) -> u8 {
        let residual_bits = width(self.layers.largest()) as u8;
        match self.model {
            Model::Offsets => residual_bits + 1,
            Model::Centred => residual_bits,
            Model::Differences | Model::SecondDifferences | Model::Rises => residual_bits.max(self.reach + 1),
        }
    }

    /// A range that holds all its values.
    #[inline]
    pub fn bounds(&self) -> RangeInclusive<i64> {
        if self.layers.count == 0 && self.slope == 0 {
            return self.base..=self.base;
        }
        // Values may have wrapped around only if a bound overflows.
        self.unwrapped_bounds().unwrap_or(i64::MIN..=i64::MAX)
    }

    fn unwrapped_bounds(&self) -> Option<RangeInclusive<i64>> {
        let largest = self.layers.largest();
        let (below, above) = match self.model {
            Model::Offsets => (0, i64::try_from(largest).ok()?),
            Model::Centred => (unzigzag(largest | 1), unzigzag(largest & !1)),
            Model::Differences | Model::SecondDifferences => (-1 << self.reach, !(-1 << self.reach)),
            Model::Rises if self.reach == 63 => return None,
            Model::Rises => (0, !(-1 << self.reach)),
        };
        let climb = self.slope.checked_mul(i64::from(self.len) - 1)?;
        let bound =
            |climb: i64, deviation| climb.checked_add(deviation)?.checked_mul(self.step)?.checked_add(self.base);
        Some(bound(climb.min(0), below)?..=bound(climb.max(0), above)?)
    }
}
