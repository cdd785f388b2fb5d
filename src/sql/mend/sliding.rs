//! Accumulators for sliding window frames over floats, which never subtract.
//!
//! DataFusion subtracts each value that leaves the frame. After one NaN or infinity every later result is then NaN, and
//! after one huge value every later sum or variance has lost its digits. Here each result is merged from the frame's
//! own rows alone.

use std::fmt::Debug;

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::Float64Type;
use datafusion::common::{ScalarValue, internal_err};
use datafusion::error::Result;
use datafusion::logical_expr::Accumulator;

/// Returns a sliding accumulator for DataFusion's function `name` of `Float64` arguments, or `None` if that one needs
/// none.
pub(super) fn accumulator(name: &str) -> Option<Box<dyn Accumulator>> {
    fn of<S: Summary>(finish: fn(S, f64) -> Option<f64>) -> Option<Box<dyn Accumulator>> {
        Some(Box::new(Sliding { finish, older: Vec::new(), newer: Vec::new(), all_newer: S::default() }))
    }
    match name {
        "sum" => of::<f64>(|sum, _| Some(sum)),
        "avg" => of::<f64>(|sum, n| Some(sum / n)),
        "var" => of::<Moments>(|m, n| (n > 1.0).then(|| m.yy / (n - 1.0))),
        "var_pop" => of::<Moments>(|m, n| Some(m.yy / n)),
        "stddev" => of::<Moments>(|m, n| (n > 1.0).then(|| (m.yy / (n - 1.0)).sqrt())),
        "stddev_pop" => of::<Moments>(|m, n| Some((m.yy / n).sqrt())),
        "covar_samp" => of::<Moments>(|m, n| (n > 1.0).then(|| m.xy / (n - 1.0))),
        "covar_pop" => of::<Moments>(|m, n| Some(m.xy / n)),
        // As over a whole group, NaN in one argument gives null, and in both gives NaN.
        "corr" => of::<Moments>(|m, _| match (m.x.is_nan(), m.y.is_nan()) {
            (true, true) => Some(f64::NAN),
            (false, false) => (m.xx != 0.0 && m.yy != 0.0).then(|| m.xy / m.xx.sqrt() / m.yy.sqrt()),
            _ => None,
        }),
        "regr_slope" => of::<Moments>(|m, _| (m.xx != 0.0).then(|| m.xy / m.xx)),
        "regr_intercept" => of::<Moments>(|m, _| (m.xx != 0.0).then(|| m.y - m.xy / m.xx * m.x)),
        "regr_r2" => of::<Moments>(|m, _| (m.xx != 0.0 && m.yy != 0.0).then(|| m.xy / m.xx * (m.xy / m.yy))),
        "regr_avgx" => of::<Moments>(|m, _| Some(m.x)),
        "regr_avgy" => of::<Moments>(|m, _| Some(m.y)),
        "regr_sxx" => of::<Moments>(|m, _| Some(m.xx)),
        "regr_syy" => of::<Moments>(|m, _| Some(m.yy)),
        "regr_sxy" => of::<Moments>(|m, _| Some(m.xy)),
        _ => None,
    }
}

/// A mergeable summary of some rows. The default is that of no rows.
trait Summary: Copy + Debug + Default + Send + Sync + 'static {
    /// Summarises one row, given its first and last argument.
    fn of_row(y: f64, x: f64) -> Self;

    fn merge(self, other: Self) -> Self;
}

impl Summary for f64 {
    fn of_row(y: f64, _: f64) -> Self {
        y
    }

    fn merge(self, other: Self) -> Self {
        self + other
    }
}

/// The count, the means, and the sums of squared deviations and of their products.
#[derive(Clone, Copy, Debug, Default)]
struct Moments {
    n: f64,
    x: f64,
    y: f64,
    xx: f64,
    yy: f64,
    xy: f64,
}

impl Summary for Moments {
    fn of_row(y: f64, x: f64) -> Self {
        Self { n: 1.0, x, y, ..Self::default() }
    }

    /// The pairwise update for variances. A constant argument keeps a deviation of exactly zero.
    fn merge(self, other: Self) -> Self {
        if self.n == 0.0 || other.n == 0.0 {
            return if self.n == 0.0 { other } else { self };
        }
        let (n, dx, dy) = (self.n + other.n, other.x - self.x, other.y - self.y);
        let (share, weight) = (other.n / n, self.n * other.n / n);
        Self {
            n,
            x: self.x + dx * share,
            y: self.y + dy * share,
            xx: self.xx + other.xx + dx * dx * weight,
            yy: self.yy + other.yy + dy * dy * weight,
            xy: self.xy + other.xy + dx * dy * weight,
        }
    }
}

/// The rows of a frame that have no null argument, as a queue made of two stacks. Each row is merged at most twice.
#[derive(Debug)]
struct Sliding<S> {
    /// Computes the result from a frame's summary and row count, which is never zero.
    finish: fn(S, f64) -> Option<f64>,
    /// Suffix summaries of the older rows: each covers one row and the later rows in this stack. The oldest is last.
    older: Vec<S>,
    newer: Vec<S>,
    all_newer: S,
}

fn rows(arguments: &[ArrayRef]) -> impl Iterator<Item = (f64, f64)> {
    let [y, x] = [0, arguments.len() - 1].map(|place| arguments[place].as_primitive::<Float64Type>());
    y.iter().zip(x).filter_map(|(y, x)| y.zip(x))
}

impl<S: Summary> Accumulator for Sliding<S> {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        for row in rows(arguments).map(|(y, x)| S::of_row(y, x)) {
            self.newer.push(row);
            self.all_newer = self.all_newer.merge(row);
        }
        Ok(())
    }

    fn retract_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        for _ in rows(arguments) {
            if self.older.is_empty() {
                self.older.extend(self.newer.drain(..).rev().scan(S::default(), |later, row| {
                    *later = later.merge(row);
                    Some(*later)
                }));
                self.all_newer = S::default();
            }
            self.older.pop();
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let (frame, rows) =
            (self.older.last().copied().unwrap_or_default().merge(self.all_newer), self.older.len() + self.newer.len());
        Ok(ScalarValue::Float64(if rows == 0 { None } else { (self.finish)(frame, rows as f64) }))
    }

    fn size(&self) -> usize {
        size_of::<Self>() + size_of::<S>() * (self.older.capacity() + self.newer.capacity())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        internal_err!("a sliding aggregate has no partial state")
    }

    fn merge_batch(&mut self, _states: &[ArrayRef]) -> Result<()> {
        internal_err!("a sliding aggregate has no partial state")
    }
}
