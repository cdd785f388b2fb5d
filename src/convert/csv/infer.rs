//! Tells each column's type from all of its cells.

use arrow::datatypes::TimeUnit;
use chrono::Timelike;

use super::columns::Kind;
use super::dates::{self, Moment};
use super::fault;
use super::numbers::{self, Number};
use super::options::{CsvOptions, DateOrder, DecimalMark};
use crate::error::Result;

const MISSING: [&str; 11] = ["", "na", "n/a", "#n/a", "<na>", "null", "none", "nil", "nat", "\\n", "-"];
const MARKS: [DecimalMark; 2] = [DecimalMark::Point, DecimalMark::Comma];
const ORDERS: [DateOrder; 2] = [DateOrder::DayFirst, DateOrder::MonthFirst];
/// A column that starts with this many values is a column of values, and text in it is a fault.
const ESTABLISHED: u64 = 100;

/// Whether a cell stands for a null, in a column that is not text.
pub(super) fn is_missing(text: &str) -> bool {
    let text = text.trim();
    text.len() <= 4 && MISSING.iter().any(|missing| missing.eq_ignore_ascii_case(text))
}

/// Whether a cell is a number, a date or a truth value, read in any way.
pub(super) fn is_value(text: &str) -> bool {
    !matches!(Reading::of(text.trim()), Reading::Text)
}

pub(super) fn parse_bool(text: &str) -> Option<bool> {
    [("true", true), ("false", false)]
        .into_iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(text))
        .map(|(_, truth)| truth)
}

/// What a cell is under each of two conventions.
enum Reading {
    Number([Option<Number>; 2]),
    Moment([Option<Moment>; 2]),
    Boolean,
    Text,
}

impl Reading {
    fn of(text: &str) -> Self {
        match MARKS.map(|mark| numbers::parse(text, mark)) {
            [None, None] if parse_bool(text).is_some() => Self::Boolean,
            [None, None] if !text.contains(|c: char| c.is_ascii_digit()) => Self::Text,
            [None, None] => match ORDERS.map(|order| dates::parse(text, order)) {
                [None, None] => Self::Text,
                moments => Self::Moment(moments),
            },
            numbers => Self::Number(numbers),
        }
    }
}

/// A cell, for a message.
#[derive(Clone)]
struct Example {
    line: u64,
    text: String,
}

/// Which of two conventions, for decimal marks or for dates, a column's cells allow.
#[derive(Clone, Default)]
struct Conventions {
    /// The first cell that rules out each.
    against: [Option<Example>; 2],
    /// The first cell that both allow, and read differently.
    ambiguous: Option<Example>,
}

impl Conventions {
    fn observe<T>(
        &mut self,
        readings: &[Option<T>; 2],
        differ: impl Fn(&T, &T) -> bool,
        example: impl Fn() -> Example,
    ) {
        let slot = match readings {
            [None, _] => &mut self.against[0],
            [_, None] => &mut self.against[1],
            [Some(a), Some(b)] if differ(a, b) => &mut self.ambiguous,
            _ => return,
        };
        slot.get_or_insert_with(example);
    }

    /// The one convention that the cells leave.
    fn only(&self) -> Option<usize> {
        match &self.against {
            [None, Some(_)] => Some(0),
            [Some(_), None] => Some(1),
            _ => None,
        }
    }

    /// The convention to use: the one `given`, the column's own, or else the one that the other columns show.
    fn settle(&self, name: &str, given: Option<usize>, others: Option<usize>, advice: &str) -> Result<usize> {
        let chosen = given.or(self.only()).or(others).unwrap_or(0);
        if let Some(Example { line, text }) = &self.against[chosen] {
            let what = format!("{text:?} is not written as the other cells are, or as the options say; see {advice}");
            return Err(fault(*line, name, what));
        }
        match &self.ambiguous {
            Some(Example { line, text }) if given.or(self.only()).or(others).is_none() => {
                Err(fault(*line, name, format!("{text:?} can be read in two ways; say which with {advice}")))
            }
            _ => Ok(chosen),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Class {
    Number,
    Moment,
    Boolean,
    Text,
}

/// What a column's cells have shown so far.
#[derive(Default)]
pub(super) struct Evidence {
    /// The class of the first cell that is a value, and how many cells have it. `Text` once that is certain.
    class: Option<Class>,
    members: u64,
    /// The first cell of another class, how many members came before it, and how many such cells there are.
    stranger: Option<(Example, u64)>,
    strangers: u64,
    conventions: Conventions,
    /// Under each decimal mark: whether any number is not whole, and the least and greatest that are.
    fractions: [bool; 2],
    integers: [(i128, i128); 2],
    has_comma: bool,
    /// Whether a whole number has a leading zero, as codes do.
    padded: bool,
    has_time: bool,
    /// The first moment without a zone, and the first with one.
    zoned: [Option<Example>; 2],
    /// Whether any moment needs microseconds, and nanoseconds; and the first that nanoseconds cannot reach.
    finer: [bool; 2],
    distant: Option<Example>,
}

impl Evidence {
    pub fn new(is_text: bool) -> Self {
        Self { class: is_text.then_some(Class::Text), ..Self::default() }
    }

    pub fn observe(&mut self, text: &str, line: u64) {
        if self.class == Some(Class::Text) || is_missing(text) {
            return;
        }
        let text = text.trim();
        let example = || Example { line, text: text.chars().take(60).collect() };
        let reading = Reading::of(text);
        let class = match reading {
            Reading::Number(_) => Class::Number,
            Reading::Moment(_) => Class::Moment,
            Reading::Boolean => Class::Boolean,
            Reading::Text => Class::Text,
        };
        if class == Class::Text || *self.class.get_or_insert(class) != class {
            self.stranger.get_or_insert_with(|| (example(), self.members));
            self.strangers += 1;
            if self.members == 0 && self.strangers == ESTABLISHED {
                *self = Self::new(true);
            }
            return;
        }
        self.members += 1;
        match reading {
            Reading::Number(numbers) => {
                self.conventions.observe(
                    &numbers,
                    |a, b| matches!(a, Number::Integer(_)) != matches!(b, Number::Integer(_)),
                    example,
                );
                self.observe_number(text, numbers);
            }
            Reading::Moment(moments) => {
                self.conventions.observe(&moments, |a, b| a != b, example);
                moments.into_iter().flatten().take(1).for_each(|moment| self.observe_moment(moment, example));
            }
            Reading::Boolean | Reading::Text => {}
        }
    }

    fn observe_number(&mut self, text: &str, numbers: [Option<Number>; 2]) {
        self.has_comma |= text.contains(',');
        self.padded |= text.len() > 1 && text.starts_with('0') && matches!(numbers[0], Some(Number::Integer(_)));
        for (mark, number) in numbers.into_iter().enumerate() {
            let (least, greatest) = self.integers[mark];
            match number {
                Some(Number::Integer(integer)) => self.integers[mark] = (least.min(integer), greatest.max(integer)),
                Some(Number::Float(_)) => self.fractions[mark] = true,
                None => {}
            }
        }
    }

    fn observe_moment(&mut self, moment: Moment, example: impl Fn() -> Example) {
        self.has_time |= moment.has_time;
        self.zoned[usize::from(moment.zoned)].get_or_insert_with(&example);
        self.finer[0] |= !moment.time.nanosecond().is_multiple_of(1_000_000);
        self.finer[1] |= !moment.time.nanosecond().is_multiple_of(1_000);
        if moment.time.and_utc().timestamp_nanos_opt().is_none() {
            self.distant.get_or_insert_with(example);
        }
    }

    /// Its class, if all of its cells have the same.
    fn pure(&self) -> Option<Class> {
        self.class.filter(|_| self.stranger.is_none())
    }

    fn number_kind(&self, name: &str, options: &CsvOptions, others: Option<usize>) -> Result<Kind> {
        let given = options.decimal_mark.and_then(|given| MARKS.iter().position(|&mark| mark == given));
        // Where nothing speaks for decimal commas, 1.234 is what it is nearly everywhere.
        let others = others.or((!self.has_comma).then_some(0));
        let mark = self.conventions.settle(name, given, others, "--decimal-mark point or --decimal-mark comma")?;
        let (least, greatest) = self.integers[mark];
        Ok(
            match (i64::try_from(least).and(i64::try_from(greatest)), u64::try_from(least).and(u64::try_from(greatest)))
            {
                _ if self.fractions[mark] => Kind::Float(MARKS[mark]),
                _ if self.padded => Kind::Text,
                (Ok(_), _) => Kind::Signed(MARKS[mark]),
                (_, Ok(_)) => Kind::Unsigned(MARKS[mark]),
                // Whole numbers this long are identifiers, and a float would change them.
                _ => Kind::Text,
            },
        )
    }

    fn moment_kind(&self, name: &str, options: &CsvOptions, others: Option<usize>) -> Result<Kind> {
        let given = options.date_order.and_then(|given| ORDERS.iter().position(|&order| order == given));
        let order = ORDERS[self.conventions.settle(name, given, others, "--date-order dmy or --date-order mdy")?];
        let refuse = |Example { line, text }: &Example, why: &str| {
            Err(fault(*line, name, format!("{text:?} {why}; --text keeps the column as text")))
        };
        let unit = match (&self.zoned, self.finer, &self.distant) {
            ([Some(bare), Some(_)], ..) => return refuse(bare, "has no time zone, and other cells have one"),
            _ if !self.has_time => return Ok(Kind::Date(order)),
            (_, [_, true], Some(distant)) => {
                return refuse(distant, "is out of reach of the nanoseconds that the column needs");
            }
            (_, [_, true], _) => TimeUnit::Nanosecond,
            (_, [true, _], _) => TimeUnit::Microsecond,
            _ => TimeUnit::Millisecond,
        };
        Ok(Kind::Timestamp { order, unit, zoned: self.zoned[1].is_some() })
    }
}

/// The kind of each column.
pub(super) fn conclude(
    columns: &[Evidence],
    names: &[String],
    options: &CsvOptions,
    notes: &mut Vec<String>,
) -> Result<Vec<Kind>> {
    // The convention that every column of a class which shows one agrees on.
    let shared = |class| {
        let mut shown =
            columns.iter().filter(|c| c.pure() == Some(class)).filter_map(|column| column.conventions.only());
        shown.next().filter(|&first| shown.all(|other| other == first))
    };
    let (mark, order) = (shared(Class::Number), shared(Class::Moment));
    let kind = |(column, name): (&Evidence, &String)| match (column.class, &column.stranger) {
        (_, Some((Example { line, text }, before)))
            if *before >= ESTABLISHED || column.members >= 9 * column.strangers =>
        {
            Err(fault(
                *line,
                name,
                format!("{text:?} is not of the type of the other cells; --text keeps the column as text"),
            ))
        }
        (_, Some(_)) if column.members < column.strangers => Ok(Kind::Text),
        (_, Some((Example { line, text }, _))) => {
            notes.push(format!("column {name:?} was kept as text, because line {line} has {text:?}"));
            Ok(Kind::Text)
        }
        (Some(Class::Number), _) => column.number_kind(name, options, mark),
        (Some(Class::Moment), _) => column.moment_kind(name, options, order),
        (Some(Class::Boolean), _) => Ok(Kind::Boolean),
        (Some(Class::Text), _) => Ok(Kind::Text),
        // A column of nothing is most often a sensor that was off.
        (None, _) => Ok(Kind::Float(DecimalMark::Point)),
    };
    columns.iter().zip(names).map(kind).collect()
}
