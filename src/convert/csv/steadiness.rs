//! Infers the field order of dates such as `22/05/20` from the steps between a column's consecutive rows.
//!
//! Under the right reading, the step from one day to the next is like the column's other steps. Under a wrong one it is
//! a month or a year, or goes backward.

use chrono::NaiveDateTime;

use super::conventions::Example;
use super::dates::Moment;

/// A step's class is the bit length of its milliseconds, plus this if it goes backward.
const BACKWARD: usize = 64;
/// A step against the column's direction counts as one this many powers of two too long.
const TURN: u64 = 8;
/// A reading wins if every other's irregularity is at least twice its own, and this much more.
const MARGIN: u64 = 4;

/// The steps between neighbouring rows under one reading, counted by class.
struct Steps {
    last: Option<NaiveDateTime>,
    all: [u64; 2 * BACKWARD],
    to_another_day: [u64; 2 * BACKWARD],
}

impl Steps {
    fn observe(&mut self, time: NaiveDateTime) {
        let Some(last) = self.last.replace(time).filter(|&last| last != time) else { return };
        let length = (time - last).num_milliseconds().unsigned_abs().max(1).ilog2() as usize;
        let class = length + if time < last { BACKWARD } else { 0 };
        self.all[class] += 1;
        self.to_another_day[class] += u64::from(time.date() != last.date());
    }

    /// How far the steps to another day are from the commonest step, in powers of two beyond the first.
    fn irregularity(&self) -> u64 {
        let usual = (0..self.all.len()).rev().max_by_key(|&class| self.all[class]).unwrap_or(0);
        let distance = |class: usize| {
            let turn = if class / BACKWARD == usual / BACKWARD { 0 } else { TURN };
            (class % BACKWARD).abs_diff(usual % BACKWARD).saturating_sub(1) as u64 + turn
        };
        self.to_another_day.iter().enumerate().map(|(class, count)| count * distance(class)).sum()
    }
}

/// The evidence on whether a column's dates have the year first. Readings are numbered as in
/// [`ORDERS`](super::reading::ORDERS).
#[derive(Default)]
pub(super) struct ShortDates {
    /// The first cell that cannot have its year first.
    pub against: Option<Example>,
    /// The first cell that means another date with its year first.
    pub ambiguous: Option<Example>,
    steps: Option<Box<[Steps; 3]>>,
}

impl ShortDates {
    pub fn observe(&mut self, readings: &[Option<Moment>; 3], example: impl Fn() -> Example) {
        let [day_first, month_first, year_first] = readings;
        if year_first.is_none() {
            self.against.get_or_insert_with(example);
        } else if [day_first, month_first].iter().any(|other| other.is_some() && *other != year_first) {
            self.ambiguous.get_or_insert_with(example);
        }
        if self.against.is_none() && self.ambiguous.is_some() {
            let new = || Steps { last: None, all: [0; _], to_another_day: [0; _] };
            let steps = self.steps.get_or_insert_with(|| Box::new([new(), new(), new()]));
            steps.iter_mut().zip(readings).for_each(|(steps, own)| own.iter().for_each(|own| steps.observe(own.time)));
        }
    }

    /// Whether the rows advance clearly more steadily under the reading `better` than under `worse`.
    pub fn prefers(&self, better: usize, worse: usize) -> bool {
        self.steps
            .as_ref()
            .is_some_and(|steps| steps[worse].irregularity() >= 2 * steps[better].irregularity() + MARGIN)
    }
}
