//! Schema inference: derives each column's type from all of its cells.

use std::collections::BTreeMap;

use arrow::datatypes::TimeUnit;
use chrono::Timelike;

use super::DateOrder;
use super::columns::Kind;
use super::conventions::{Advice, Conventions, Example};
use super::dates::{self, Moment, Notation};
use super::numbers::Number;
use super::options::{CsvOptions, DecimalMark, Epoch};
use super::reading::{MARKS, ORDERS, Reading, is_missing};
use super::remembered::Earlier;
use super::steadiness::ShortDates;
use crate::error::Result;

/// Once a column starts with this many values of one class, a cell of another class is an error.
const ESTABLISHED: u64 = 100;

#[derive(Clone, Copy, PartialEq)]
enum Class {
    Number,
    Moment,
    Boolean,
    Text,
}

/// The inference state of one column.
#[derive(Default)]
pub(super) struct Evidence {
    /// The class of the first cell that is a value, and how many cells have it. `Text` once that is certain.
    class: Option<Class>,
    members: u64,
    /// The first cell of another class, how many members came before it, and how many such cells there are.
    stranger: Option<(Example, u64)>,
    strangers: u64,
    conventions: Conventions,
    short_dates: ShortDates,
    /// The epoch and unit of the column's numbers, if the user has declared them to be times.
    epoch: Option<Epoch>,
    /// The sum of the numbers in the file that is being read, under each decimal mark.
    sums: [f64; 2],
    /// Under each decimal mark: whether any number is not whole, and the least and greatest that are.
    fractions: [bool; 2],
    integers: [(i128, i128); 2],
    /// Whether any number has a point, a comma, or both; and the first with a space in it.
    has_mark: [bool; 2],
    has_both_marks: bool,
    spaced: Option<Example>,
    /// Whether a whole number has a leading zero, as codes do.
    padded: bool,
    has_time: bool,
    /// Whether any date has dots between its parts.
    dotted: bool,
    /// The first moment without a zone, and the first with one.
    zoned: [Option<Example>; 2],
    /// Whether any moment needs microseconds, and nanoseconds; and the first that nanoseconds cannot reach.
    finer: [bool; 2],
    distant: Option<Example>,
}

impl Evidence {
    pub fn new(name: &String, options: &CsvOptions) -> Self {
        let epoch = options
            .earlier
            .time_columns
            .iter()
            .chain(&options.time_columns)
            .rev()
            .find(|(column, _)| column == name)
            .map(|(_, epoch)| *epoch);
        let is_text = [&options.text_columns, &options.known_text, &options.earlier.text_columns]
            .iter()
            .any(|names| names.contains(name));
        Self { class: is_text.then_some(Class::Text), epoch, ..Self::default() }
    }

    pub fn start_file(&mut self) {
        self.sums = [0.0; 2];
    }

    pub fn is_empty(&self) -> bool {
        self.class.is_none() && self.stranger.is_none()
    }

    /// Returns whether all the non-null cells so far are of one class other than text, and there is at least one.
    pub fn has_only_values(&self) -> bool {
        self.pure().is_some_and(|class| class != Class::Text)
    }

    /// Returns whether `text` is the sum of the column's numbers in this file, allowing for rounding.
    pub fn sums_to(&self, text: &str) -> bool {
        let is_near = |(mark, sum): (DecimalMark, f64)| {
            super::numbers::parse_float(text, mark).is_some_and(|total| (total - sum).abs() < 1e-3 * sum.abs())
        };
        self.pure() == Some(Class::Number) && self.members > 1 && MARKS.into_iter().zip(self.sums).any(is_near)
    }

    pub fn observe(&mut self, text: &str, file: &str, line: u64) {
        if self.class == Some(Class::Text) || is_missing(text) {
            return;
        }
        let text = text.trim();
        let example = || Example { file: file.to_owned(), line, text: text.chars().take(60).collect() };
        let reading = match self.epoch {
            Some(epoch) => {
                dates::parse_count(text, epoch).map_or(Reading::Text, |moment| Reading::Moment([Some(moment); 3]))
            }
            None => Reading::of(text),
        };
        let class = match reading {
            Reading::Number(_) => Class::Number,
            Reading::Moment(_) => Class::Moment,
            Reading::Boolean => Class::Boolean,
            Reading::Text => Class::Text,
        };
        if class == Class::Text || *self.class.get_or_insert(class) != class {
            self.stranger.get_or_insert_with(|| (example(), self.members));
            self.strangers += 1;
            if self.members == 0 && self.strangers == ESTABLISHED && self.epoch.is_none() {
                *self = Self { class: Some(Class::Text), ..Self::default() };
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
                if text.contains(' ') {
                    self.spaced.get_or_insert_with(example);
                }
                self.observe_number(text, numbers);
            }
            Reading::Moment(moments) => {
                self.dotted |= text.bytes().take(3).any(|byte| byte == b'.');
                self.conventions.observe(&[moments[0], moments[1]], |a, b| a != b, example);
                self.short_dates.observe(&moments, example);
                moments.into_iter().flatten().take(1).for_each(|moment| self.observe_moment(moment, example));
            }
            Reading::Boolean | Reading::Text => {}
        }
    }

    fn observe_number(&mut self, text: &str, numbers: [Option<Number>; 2]) {
        let marks = ['.', ','].map(|mark| text.contains(mark));
        self.has_mark = [0, 1].map(|mark| self.has_mark[mark] || marks[mark]);
        self.has_both_marks |= marks == [true, true];
        self.padded |= text.len() > 1 && text.starts_with('0') && matches!(numbers[0], Some(Number::Integer(_)));
        for (mark, number) in numbers.into_iter().enumerate() {
            let (least, greatest) = self.integers[mark];
            match number {
                Some(Number::Integer(integer)) => {
                    self.integers[mark] = (least.min(integer), greatest.max(integer));
                    self.sums[mark] += integer as i64 as f64;
                }
                Some(Number::Float(float)) => {
                    self.fractions[mark] = true;
                    self.sums[mark] += float;
                }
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

    /// Returns the column's class, if all its non-null cells have the same one.
    fn pure(&self) -> Option<Class> {
        self.class.filter(|_| self.stranger.is_none())
    }

    fn number_kind(&self, name: &str, table: &CommonConventions<'_>, notes: &mut Vec<String>) -> Result<Kind> {
        // Reading a mark as a thousands separator multiplies by 1,000, so another column's decimals are not enough
        // evidence.
        let groups = |mark: &usize| self.has_mark[1 - mark];
        let likely = match table.mark {
            Some(mark) => Some(mark).filter(|mark| !groups(mark) || table.groups_thousands),
            // With no evidence of decimal commas, read 1.234 as a decimal, as most locales do.
            None => (!self.has_mark[1]).then_some(0),
        };
        // In a comma-separated file with no comma in this column, 1.234 is a decimal whatever earlier batches showed.
        let earlier = table.options.earlier.marks.get(name).filter(|_| self.has_mark[1] || !table.only_commas);
        let advice = Advice {
            given: table.options.decimal_mark.and_then(|given| MARKS.iter().position(|&mark| mark == given)),
            shown: earlier.and_then(|shown| MARKS.iter().position(|mark| mark == shown)),
            likely,
            doubtful: likely.as_ref().is_some_and(groups) || table.mark.is_none() && !table.only_commas,
            options: "--decimal-mark point or --decimal-mark comma",
        };
        let mark = self.conventions.settle(name, &advice, notes)?;
        notes.extend(self.spaced.iter().map(|cell| cell.describe(name, "was read as one number; see --delimiter")));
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

    /// Returns the column's date order, if its cells allow only one or its rows advance steadily under only one.
    fn shown_order(&self) -> Option<DateOrder> {
        let allowed = [self.conventions.allows(0), self.conventions.allows(1), self.short_dates.against.is_none()];
        let possible = || (0..ORDERS.len()).filter(|&order| allowed[order]);
        let wins = |&order: &usize| possible().all(|other| other == order || self.short_dates.prefers(order, other));
        possible().find(wins).map(|order| ORDERS[order])
    }

    /// Adds to `earlier` the conventions that this column's cells have proven.
    pub fn teach(&self, name: &str, earlier: &mut Earlier) {
        match self.pure() {
            Some(Class::Number) => earlier.marks.extend(self.conventions.only().map(|mark| (name.into(), MARKS[mark]))),
            Some(Class::Moment) if let Some(order) = self.shown_order() => {
                // After batches that disagree, nothing settles a date until cells prove an order again.
                let known = *earlier.orders.entry(name.into()).or_insert(order);
                if known != order {
                    earlier.orders.remove(name);
                }
            }
            _ => {}
        }
    }

    fn date_order(&self, name: &str, table: &CommonConventions<'_>, notes: &mut Vec<String>) -> Result<DateOrder> {
        const OPTIONS: &str = "--date-order dmy or --date-order mdy";
        let (given, short) = (table.options.date_order, &self.short_dates);
        let may_be_year_first = short.against.is_none();
        let earlier = table
            .options
            .earlier
            .orders
            .get(name)
            .copied()
            .filter(|&order| order != DateOrder::YearFirst || may_be_year_first);
        let shown = earlier.or(self.shown_order());
        if given.is_none() && earlier.zip(self.shown_order()).is_some_and(|(before, now)| before != now) {
            notes.push(format!(
                "column {name:?}: its dates show another order than earlier batches did; see --date-order"
            ));
        }
        if given.or(shown) == Some(DateOrder::YearFirst) {
            let fault = "is not written as the options say, with its year first; see --date-order";
            return short.against.as_ref().map_or(Ok(DateOrder::YearFirst), |cell| cell.refuse(name, fault));
        }
        let number = |order: DateOrder| ORDERS.iter().position(|&own| own == order);
        let ambiguous = short.ambiguous.as_ref().filter(|_| may_be_year_first && given.or(shown).is_none());
        let options = if ambiguous.is_some() { &format!("{OPTIONS} or --date-order ymd") } else { OPTIONS };
        let advice = Advice {
            given: given.and_then(number),
            shown: shown.and_then(number),
            // Nearly nobody writes the month first with dots between.
            likely: self.dotted.then_some(0).or(table.order),
            doubtful: !self.dotted,
            options,
        };
        let order = self.conventions.settle(name, &advice, notes)?;
        if let Some(cell) = ambiguous.filter(|_| !short.prefers(order, ORDERS.len() - 1)) {
            notes.push(
                cell.describe(name, "was read with its year last, and could have it first; --date-order ymd says so"),
            );
        }
        Ok(ORDERS[order])
    }

    fn moment_kind(&self, name: &str, table: &CommonConventions<'_>, notes: &mut Vec<String>) -> Result<Kind> {
        let order = self.date_order(name, table, notes)?;
        let notation = self.epoch.map_or(Notation::Dates(order), Notation::Counts);
        let refuse = |cell: &Example, why: &str| cell.refuse(name, &format!("{why}; --text keeps the column as text"));
        let unit = match (&self.zoned, self.finer, &self.distant) {
            ([Some(bare), Some(_)], ..) => return refuse(bare, "has no time zone, and other cells have one"),
            _ if !self.has_time => return Ok(Kind::Date(notation)),
            (_, [_, true], Some(distant)) => {
                return refuse(distant, "is out of reach of the nanoseconds that the column needs");
            }
            (_, [_, true], _) => TimeUnit::Nanosecond,
            (_, [true, _], _) => TimeUnit::Microsecond,
            _ => TimeUnit::Millisecond,
        };
        Ok(Kind::Timestamp { notation, unit, zoned: self.zoned[1].is_some() })
    }
}

/// The conventions inferred from all the columns together.
struct CommonConventions<'a> {
    options: &'a CsvOptions,
    only_commas: bool,
    /// The conventions that every column which shows one agrees on.
    mark: Option<usize>,
    order: Option<usize>,
    groups_thousands: bool,
}

/// Returns the inferred kind of each column. `only_commas` says whether every file is comma-separated.
pub(super) fn conclude(
    columns: &BTreeMap<String, Evidence>,
    options: &CsvOptions,
    only_commas: bool,
    notes: &mut Vec<String>,
) -> Result<BTreeMap<String, Kind>> {
    let of_class = |class| columns.values().filter(move |column| column.pure() == Some(class));
    let shared = |class| {
        let mut shown = of_class(class)
            .filter(|column| column.shown_order() != Some(DateOrder::YearFirst))
            .filter_map(|column| column.conventions.only());
        shown.next().filter(|&first| shown.all(|other| other == first))
    };
    let (mark, order) = (shared(Class::Number), shared(Class::Moment));
    // Where commas separate cells, one in a number had to be quoted, which a decimal point beside it explains.
    let groups_thousands =
        only_commas && mark == Some(0) || of_class(Class::Number).any(|column| column.has_both_marks);
    let table = CommonConventions { options, only_commas, mark, order, groups_thousands };

    let mut kind = |name: &str, column: &Evidence| match (column.class, &column.stranger) {
        (_, Some((cell, _))) if column.epoch.is_some() => cell.refuse(name, "is no time in the unit that --time gives"),
        (_, Some((cell, before))) if *before >= ESTABLISHED || column.members >= 9 * column.strangers => {
            let above = if *before == 0 { ", and --header-line passes over further header lines" } else { "" };
            cell.refuse(name, &format!("is not of the type of the other cells; --text keeps the column as text{above}"))
        }
        (_, Some(_)) if column.members < column.strangers => Ok(Kind::Text),
        (_, Some((cell, _))) => {
            notes.push(cell.describe(name, "made the column text"));
            Ok(Kind::Text)
        }
        (Some(Class::Number), _) => column.number_kind(name, &table, notes),
        (Some(Class::Moment), _) => column.moment_kind(name, &table, notes),
        (Some(Class::Boolean), _) => Ok(Kind::Boolean),
        (Some(Class::Text), _) => Ok(Kind::Text),
        // An all-null column is most often a sensor that was off.
        (None, _) => Ok(Kind::Float(DecimalMark::Point)),
    };
    columns.iter().map(|(name, column)| Ok((name.clone(), kind(name, column)?))).collect()
}
