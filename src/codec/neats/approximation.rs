//! Finds the longest ε-approximation for each kind of function (section III-A). Theorem 1's changes of variable reduce
//! every kind to fitting a line through a sequence of ranges, which [`Polygon`] solves.

use std::ops::Range;

use super::function::{Band, Curve, Kind};
use super::math::{MAX_EXPONENT, ROUND_LIMIT, exp_m1, ln_1p, power_of_two};
use super::polygon::{Constraint, Feasible, Polygon, Solution};

/// A kind of function with an error bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Model {
    pub kind: Kind,
    pub band: Band,
}

/// Fits functions to runs of one series.
pub(super) struct Approximator<'a> {
    values: &'a [i64],
    minimum: i64,
    polygon: Polygon,
}

impl<'a> Approximator<'a> {
    pub fn new(values: &'a [i64]) -> Self {
        Self { values, minimum: values.iter().copied().min().unwrap_or(0), polygon: Polygon::default() }
    }

    /// Returns the end of the longest fragment from `origin` that `model` approximates. The fragment has at least one
    /// row.
    pub fn longest(&mut self, model: Model, origin: usize) -> usize {
        let rows = constrained(model.kind, origin, origin..self.values.len());
        (rows.start + self.feasible(model, origin, rows).len).max(origin + 1)
    }

    /// A function for `rows`, which are part of the longest fragment from `origin`.
    pub fn fit(&mut self, model: Model, origin: usize, rows: Range<usize>) -> Curve {
        let (offset, len) = ((rows.start - origin) as f64, rows.len() as f64);
        let rows_before = (rows.start - origin) as u32;
        let Solution { slope: m, intercept: b } =
            self.feasible(model, origin, constrained(model.kind, origin, rows)).centre();
        let (slope, bend) = match model.kind {
            Kind::Linear => (m, 0.0),
            Kind::Quadratic => (m * (2.0 * offset + len) + b, m),
            Kind::Radical => (m / ((offset + len).sqrt() + offset.sqrt()), 0.0),
            Kind::Exponential => {
                let growth = 1.0 + exp_m1((m * offset + b).clamp(-MAX_EXPONENT, MAX_EXPONENT));
                let first_slope = self.height(model.band, origin) * growth * m;
                (first_slope + first_slope * m / 2.0 * len, first_slope * m / 2.0)
            }
        };
        let step = power_of_two(model.band.lift() as i32);
        let offset = if model.kind.has_offset() { rows_before } else { 0 };
        Curve { kind: model.kind, slope: slope * step, bend: bend * step, offset }
    }

    /// Returns how many steps the value at `origin` is above an exponential's asymptote. The asymptote is zero if the
    /// value's band is above zero, and otherwise lies below every band of the series.
    fn height(&self, band: Band, origin: usize) -> f64 {
        let steps = |value: f64| value * power_of_two(-(band.lift() as i32));
        match steps(self.values[origin] as f64) {
            height if height > band.epsilon() => height,
            _ => steps(self.values[origin].abs_diff(self.minimum) as f64) + band.epsilon() + 1.0,
        }
    }

    fn feasible(&mut self, model: Model, origin: usize, rows: Range<usize>) -> Feasible {
        let epsilon = model.band.epsilon();
        let step = power_of_two(-(model.band.lift() as i32));
        let (first, offset, values) = (self.values[origin], rows.start - origin, &self.values[rows]);
        // Measuring from the origin keeps large values, such as timestamps, exact.
        let point = |index: usize| {
            let y = values.get(index)?.wrapping_sub(first) as f64 * step;
            (y.abs() < ROUND_LIMIT / 2.0).then_some(((offset + index) as u32 as f64, y - epsilon, y + epsilon))
        };
        match model.kind {
            Kind::Linear => self.polygon.shrink(|i| point(i).map(|(x, low, high)| Constraint { t: x, low, high })),
            Kind::Radical => {
                self.polygon.shrink(|i| point(i).map(|(x, low, high)| Constraint { t: x.sqrt(), low, high }))
            }
            Kind::Quadratic => self
                .polygon
                .shrink(|i| point(i).map(|(x, low, high)| Constraint { t: x, low: low / x, high: high / x })),
            Kind::Exponential => {
                let scale = 1.0 / self.height(model.band, origin);
                self.polygon.shrink(
                    #[inline(always)]
                    |i| {
                        let (x, low, high) = point(i).filter(|(_, low, _)| low * scale > -1.0)?;
                        Some(Constraint { t: x, low: ln_1p(low * scale), high: ln_1p(high * scale) })
                    },
                )
            }
        }
    }
}

/// Returns the part of `rows` that constrains the function. A quadratic passes through its origin whatever its
/// parameters are.
fn constrained(kind: Kind, origin: usize, rows: Range<usize>) -> Range<usize> {
    rows.start.max(origin + usize::from(kind == Kind::Quadratic))..rows.end
}
