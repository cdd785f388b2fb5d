//! Quantises the functions' parameters to the number of bits that minimises the size, and computes the corrections with
//! the decoder's arithmetic. An inexact fit therefore costs bits, but never changes a value.

use std::ops::Range;

use super::function::{Band, Curve, Function, Kind, Parameters, Positions, Resolution};
use super::math::bit_len;
use super::record::Record;
use crate::codec::support::kernels::octets::{OCTET, low_bits};
use crate::codec::support::kernels::vectorised;

/// A fragment before rounding.
pub(super) struct Fitted<'a> {
    pub values: &'a [i64],
    pub curve: Curve,
    pub band: Band,
}

/// A group's records, and the precision that they share.
pub(super) struct Rounded {
    pub records: Vec<Record>,
    pub precision: u32,
}

/// Where a fragment's values lie around its function, in wrapping arithmetic.
struct Residuals {
    least: i64,
    spread: u64,
}

impl Residuals {
    fn of(values: &[i64], function: &Function) -> Self {
        let first = values[0].wrapping_sub(function.at(0));
        let (mut least, mut greatest) = (0, 0);
        vectorised(
            #[inline(always)]
            || {
                let mut positions = Positions::<OCTET>::from(0);
                for values in values.chunks(OCTET) {
                    for (value, prediction) in values.iter().zip(function.predict(positions.advance())) {
                        let residual = value.wrapping_sub(prediction).wrapping_sub(first);
                        (least, greatest) = (residual.min(least), residual.max(greatest));
                    }
                }
            },
        );
        Self { least: first.wrapping_add(least), spread: greatest.abs_diff(least) }
    }
}

impl<'a> Fitted<'a> {
    /// Fits a constant function to `values`.
    pub fn flat(values: &'a [i64]) -> Self {
        Self { values, curve: Curve { kind: Kind::Linear, slope: 0.0, bend: 0.0, offset: 0 }, band: Band { bits: 64 } }
    }

    fn grid(&self, band: Band, precision: u32) -> Resolution {
        Resolution { len: self.values.len(), band, precision }
    }

    /// Narrows the band to what the function needs, which may be a bound that the partition did not try.
    fn tighten(&mut self, dropped_bits: u32) {
        let grid = self.grid(self.band, Resolution::MAX_PRECISION / 2);
        let residuals = Residuals::of(self.values, &grid.function(grid.snap(self.curve)));
        self.band.bits = bit_len(residuals.spread).max(dropped_bits).min(self.band.bits);
    }

    /// The record on `grid`, if every value stays in the band.
    fn record(&self, grid: Resolution, dropped_bits: u32) -> Option<Record> {
        /// A wider band rarely needs a phase, and a group that has none stores none.
        const PHASED_BITS: u32 = 6;

        let room = low_bits(grid.band.bits);
        let snapped = grid.snap(self.curve);
        for phase in [0, 2, 1, 3] {
            let parameters = Parameters { phase, ..snapped };
            let Residuals { least, spread } = Residuals::of(self.values, &grid.function(parameters));
            if spread <= room {
                // Centring matters only when the corrections' low bits are dropped.
                let below = (room - spread).min(low_bits(dropped_bits)) / 2;
                return Some(Record { grid, base: least.wrapping_sub_unsigned(below), parameters });
            }
            if spread - room > 1 || grid.band.bits > PHASED_BITS {
                break;
            }
        }
        None
    }

    /// The record with the least of `precisions` that keeps the band.
    fn coarsest(&self, mut precisions: Range<u32>, dropped_bits: u32) -> Option<Record> {
        precisions.find_map(|precision| self.record(self.grid(self.band, precision), dropped_bits))
    }

    /// The record with the narrowest band at `precision`.
    fn widened(&self, precision: u32, dropped_bits: u32) -> Record {
        let mut band = self.band;
        loop {
            // A band of 64 bits holds any residuals.
            match self.record(self.grid(band, precision), dropped_bits) {
                Some(record) => return record,
                None => band.bits += 1,
            }
        }
    }
}

/// Rounds a group. Each bit of precision costs one in every parameter; a fragment that gets too few needs a wider band.
pub(super) fn round_group(fragments: &mut [Fitted<'_>], dropped_bits: u32) -> Rounded {
    let precisions = 0..Resolution::MAX_PRECISION + 1;
    fragments.iter_mut().for_each(|fragment| fragment.tighten(dropped_bits));
    let coarsest: Vec<_> = fragments.iter().map(|fitted| fitted.coarsest(precisions.clone(), dropped_bits)).collect();
    let parameters: usize = fragments.iter().map(|fragment| 1 + usize::from(fragment.curve.kind.bends())).sum();
    let bits = |precision: u32| {
        let widening = |(fragment, record): (&Fitted<'_>, &Option<Record>)| {
            let lacking = record.map_or(Resolution::MAX_PRECISION + 1, |record| record.grid.precision);
            fragment.values.len() * usize::from(lacking > precision) * if precision == 0 { 2 } else { 1 }
        };
        parameters * precision as usize + fragments.iter().zip(&coarsest).map(widening).sum::<usize>()
    };
    let precision = precisions.min_by_key(|&precision| bits(precision)).unwrap_or(0);
    let record = |(fragment, coarsest): (&Fitted<'_>, &Option<Record>)| {
        let refined = coarsest.and_then(|record| record.refined(precision));
        refined.unwrap_or_else(|| fragment.widened(precision, dropped_bits))
    };
    Rounded { records: fragments.iter().zip(&coarsest).map(record).collect(), precision }
}
