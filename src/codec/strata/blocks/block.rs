//! A block's header, and the bounds that the header puts on the block's values.

use std::ops::RangeInclusive;

use crate::codec::support::kernels::{Layers, Model, Packed};
use crate::codec::wire::unzigzag;

/// Value `i` of a block is `base + step * (slope * i + deviation[i])`, in wrapping arithmetic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Block {
    pub base: i64,
    pub slope: i64,
    pub step: i64,
    pub packed: Packed,
}

impl AsRef<Packed> for Block {
    #[inline(always)]
    fn as_ref(&self) -> &Packed {
        &self.packed
    }
}

impl Block {
    /// Creates a block of `len` values that lie on a line.
    pub fn line(base: i64, slope: i64, len: usize) -> Self {
        let (model, layers) = (Model::Offsets, Layers::default());
        let packed = Packed { start: 0, size: 0, len: len as u8, model, layers, reach: 0, lane_bits: 0 };
        Self { base, slope, step: 1, packed }
    }

    #[inline(always)]
    pub fn value(&self, index: usize, deviation: i64) -> i64 {
        let steps = self.slope.wrapping_mul(index as i64).wrapping_add(deviation);
        self.base.wrapping_add(self.step.wrapping_mul(steps))
    }

    /// Returns a range that contains all the block's values.
    #[inline(always)]
    pub fn bounds(&self) -> RangeInclusive<i64> {
        if self.packed.layers.count == 0 && self.slope == 0 {
            return self.base..=self.base;
        }
        // Values may have wrapped around only if a bound overflows.
        self.unwrapped_bounds().unwrap_or(i64::MIN..=i64::MAX)
    }

    fn unwrapped_bounds(&self) -> Option<RangeInclusive<i64>> {
        let Packed { layers, model, reach, len, .. } = self.packed;
        let largest = layers.largest();
        let (below, above) = match model {
            Model::Offsets => (0, i64::try_from(largest).ok()?),
            Model::Centred => (unzigzag(largest | 1), unzigzag(largest & !1)),
            Model::Differences | Model::SecondDifferences => (-1 << reach, !(-1 << reach)),
            Model::Rises if reach == 63 => return None,
            Model::Rises => (0, !(-1 << reach)),
        };
        let climb = self.slope.checked_mul(i64::from(len) - 1)?;
        let bound =
            |climb: i64, deviation| climb.checked_add(deviation)?.checked_mul(self.step)?.checked_add(self.base);
        Some(bound(climb.min(0), below)?..=bound(climb.max(0), above)?)
    }
}
