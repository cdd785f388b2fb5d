//! Exposes a scale by itself, for code that works on the integers before any codec does.

use super::choose;
use super::sample::Sample;
use super::scale::Scale;
use crate::codec::Result;
use crate::codec::strata::blocks::divisor::Divisor;
use crate::codec::value::Word;
use crate::codec::wire::Cursor;

/// Evenly spaced decimals, or all the floats of one precision, numbered in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Grid(Scale);

impl Grid {
    /// The grid that suits `values`, which are one or more.
    pub fn of(values: &[f64]) -> Self {
        Self(choose::scale(values, &Sample::of(values)).scale)
    }

    /// Fills `points` with the number of the grid point nearest to each of `values`. For a value that has no such
    /// point, such as a NaN among decimals, the result may depend on its neighbours.
    pub fn snap(self, values: &[f64], points: &mut [i64]) {
        self.0.apply(values, points);
    }

    /// Like [`snap`](Self::snap), but first replaces with zero any guess that is NaN or too large for a decimal.
    pub fn snap_guesses(self, guesses: &mut [f64], points: &mut [i64]) {
        let largest = self.0.largest_float();
        guesses.iter_mut().for_each(|guess| *guess = if guess.abs() <= largest { *guess } else { 0.0 });
        self.0.apply(guesses, points);
    }

    /// Fills `misses` with how far each value's key is above that of its point. Returns whether any miss is non-zero.
    pub fn misses(self, values: &[f64], points: &[i64], misses: &mut [i64]) -> bool {
        self.0.misses(values, points, misses)
    }

    /// Fills `values` with those at `points`, each moved by its entry in `misses` if there are any.
    pub fn restore(self, points: &[i64], misses: &[i64], values: &mut [f64]) {
        self.0.restore_all(points, values);
        values.iter_mut().zip(misses).for_each(|(value, &miss)| *value = f64::from_key(value.key().wrapping_add(miss)));
    }

    /// Divides `points` by their greatest common divisor, and returns that.
    pub fn take_step(points: &mut [i64]) -> i64 {
        Divisor::common(points).inspect(|divisor| divisor.divide(points)).map_or(1, Divisor::get)
    }

    pub fn write(self, head: &mut Vec<u8>) {
        self.0.write(head);
    }

    pub fn read(cursor: &mut Cursor) -> Result<Self> {
        Scale::read(cursor.byte()?, cursor).map(Self)
    }
}
