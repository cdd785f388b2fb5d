//! Classifies one cell as null, number, date, boolean or text.

use super::dates::{self, Moment};
use super::numbers::{self, Number};
use super::options::{DateOrder, DecimalMark};

const MISSING: [&str; 11] = ["", "na", "n/a", "#n/a", "<na>", "null", "none", "nil", "nat", "\\n", "-"];
pub(super) const MARKS: [DecimalMark; 2] = [DecimalMark::Point, DecimalMark::Comma];
pub(super) const ORDERS: [DateOrder; 3] = [DateOrder::DayFirst, DateOrder::MonthFirst, DateOrder::YearFirst];

/// Whether a cell stands for a null, in a column that is not text.
pub(super) fn is_missing(text: &str) -> bool {
    let text = text.trim();
    text.len() <= 4 && MISSING.iter().any(|missing| missing.eq_ignore_ascii_case(text))
}

/// Returns whether a cell parses as a number, a date or a boolean under any convention.
pub(super) fn is_value(text: &str) -> bool {
    !matches!(Reading::of(text.trim()), Reading::Text)
}

pub(super) fn parse_bool(text: &str) -> Option<bool> {
    [("true", true), ("false", false)]
        .into_iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(text))
        .map(|(_, truth)| truth)
}

/// A cell's class, with its parsed value under each convention.
pub(super) enum Reading {
    Number([Option<Number>; 2]),
    Moment([Option<Moment>; 3]),
    Boolean,
    Text,
}

impl Reading {
    pub fn of(text: &str) -> Self {
        match MARKS.map(|mark| numbers::parse(text, mark)) {
            [None, None] if parse_bool(text).is_some() => Self::Boolean,
            [None, None] if !text.contains(|c: char| c.is_ascii_digit()) => Self::Text,
            [None, None] => match moments(text) {
                [None, None, None] => Self::Text,
                moments => Self::Moment(moments),
            },
            numbers => Self::Number(numbers),
        }
    }
}

fn moments(text: &str) -> [Option<Moment>; 3] {
    match text.as_bytes().get(..4) {
        Some(year) if year.iter().all(u8::is_ascii_digit) => [dates::parse(text, ORDERS[0]); 3],
        _ => ORDERS.map(|order| dates::parse(text, order)),
    }
}
