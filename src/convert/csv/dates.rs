//! Parses dates and times in the formats that CSV files commonly use.

use std::sync::LazyLock;

use chrono::format::{Item, Parsed, StrftimeItems, parse_and_remainder};
use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};

use super::options::{DateOrder, Epoch};

/// The seconds field of a leap second, which no timestamp can represent.
const LEAP_SECOND: u32 = 60;

type Formats = LazyLock<Vec<Vec<Item<'static>>>>;

fn compile(formats: &[&'static str]) -> Vec<Vec<Item<'static>>> {
    formats.iter().map(|format| StrftimeItems::new(format).collect()).collect()
}

static PLAIN: Formats = LazyLock::new(|| {
    compile(&[
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y.%m.%d",
        "%d %B %Y",
        "%d-%B-%Y",
        "%d-%B-%y",
        "%d/%B/%Y",
        "%B %d, %Y",
        "%B %d %Y",
        "%A, %d %B %Y",
        "%A, %B %d, %Y",
    ])
});
static DAY_FIRST: Formats =
    LazyLock::new(|| compile(&["%d/%m/%Y", "%d-%m-%Y", "%d.%m.%Y", "%d/%m/%y", "%d-%m-%y", "%d.%m.%y"]));
static MONTH_FIRST: Formats =
    LazyLock::new(|| compile(&["%m/%d/%Y", "%m-%d-%Y", "%m.%d.%Y", "%m/%d/%y", "%m-%d-%y", "%m.%d.%y"]));
static YEAR_FIRST: Formats = LazyLock::new(|| compile(&["%y/%m/%d", "%y-%m-%d", "%y.%m.%d"]));
static TIMES: Formats = LazyLock::new(|| compile(&["%I:%M:%S%.f %p", "%I:%M %p", "%H:%M:%S%.f", "%H:%M"]));
static OFFSET: Formats = LazyLock::new(|| compile(&["%#z"]));

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Moment {
    /// The time, which is in UTC if `zoned` is set.
    pub time: NaiveDateTime,
    pub has_time: bool,
    pub zoned: bool,
}

/// Parses the start of `text` with the first of `formats` that fits. Returns the value and the rest of the text.
fn first<'a, 'f, T>(
    formats: impl IntoIterator<Item = &'f Vec<Item<'static>>>,
    text: &'a str,
    finish: impl Fn(&Parsed) -> Option<T>,
) -> Option<(T, &'a str)> {
    formats.into_iter().find_map(|format| {
        let mut parsed = Parsed::new();
        let rest = parse_and_remainder(&mut parsed, text, format.iter()).ok()?;
        Some((finish(&parsed)?, rest)).filter(|_| !rest.starts_with(|c: char| c.is_ascii_digit()))
    })
}

pub(super) fn parse(text: &str, order: DateOrder) -> Option<Moment> {
    // `1.2.10` is a version, and `01.02.10` a date.
    if !(6..=64).contains(&text.len()) || text.len() < 8 && !text.contains('/') {
        return None;
    }
    let ordered: &[_] = match order {
        DateOrder::DayFirst => &DAY_FIRST,
        DateOrder::MonthFirst => &MONTH_FIRST,
        DateOrder::YearFirst if text.as_bytes()[1].is_ascii_digit() => &YEAR_FIRST,
        DateOrder::YearFirst => &[],
    };
    // `%Y` takes any number of digits, and so would read `01/02/03` or the version `1.2.3` as ancient dates.
    let has_year =
        |parsed: &Parsed| parsed.year().is_none_or(|year| year >= 1000 || text.starts_with(&format!("{year:04}-")));
    let date = |parsed: &Parsed| parsed.to_naive_date().ok().filter(|_| has_year(parsed));
    let (date, rest): (NaiveDate, _) = first(PLAIN.iter().chain(ordered.iter()), text, date)?;
    if rest.is_empty() {
        return Some(Moment { time: date.into(), has_time: false, zoned: false });
    }
    let mut rest = rest.strip_prefix(['T', 't', ' ', ','])?.trim_start().replace(',', ".");
    // The end of a day, as loggers that stamp each hour by its end write it.
    let ends_the_day = rest.starts_with("24:");
    if ends_the_day {
        rest.replace_range(..2, "00");
    }
    // No timestamp has room for more than nine digits of a second.
    if rest
        .split_once('.')
        .is_some_and(|(_, digits)| digits.bytes().take_while(u8::is_ascii_digit).skip(9).any(|d| d != b'0'))
    {
        return None;
    }
    let (time, rest): (NaiveTime, _) = first(TIMES.iter(), &rest, |parsed| {
        parsed.to_naive_time().ok().filter(|_| parsed.second() != Some(LEAP_SECOND))
    })?;
    let offset = match rest.trim_start().trim_start_matches("UTC").trim_start_matches("GMT").trim_end_matches(" UTC") {
        "" => 0,
        zone => first(OFFSET.iter(), zone, Parsed::offset).filter(|(_, rest)| rest.is_empty())?.0,
    };
    let date = if ends_the_day { date.succ_opt().filter(|_| time == NaiveTime::MIN)? } else { date };
    let time = date.and_time(time).checked_sub_signed(TimeDelta::seconds(offset.into()))?;
    Some(Moment { time, has_time: true, zoned: !rest.is_empty() })
}

/// Parses a number as a time since `epoch`. Unix times keep every digit, and never pass through a float.
pub(super) fn parse_count(text: &str, epoch: Epoch) -> Option<Moment> {
    const NANOS: i128 = 1_000_000_000;
    let text = text.replace(',', ".");
    let number = text.parse::<f64>().ok().filter(|number| number.is_finite())?;
    let places = match epoch {
        Epoch::UnixSeconds => 9,
        Epoch::UnixMilliseconds => 6,
        Epoch::UnixMicroseconds => 3,
        Epoch::UnixNanoseconds => 0,
        Epoch::Excel | Epoch::Excel1904 => return spreadsheet_time(number, epoch),
    };
    let plain = if text.contains(['e', 'E']) { number.to_string() } else { text };
    let (whole, fraction) =
        plain.split_once('.').map_or((&plain[..], ""), |(whole, fraction)| (whole, fraction.trim_end_matches('0')));
    let nanos: i128 =
        Some(format!("{whole}{fraction:0<places$}")).filter(|_| fraction.len() <= places)?.parse().ok()?;
    let time = DateTime::from_timestamp(nanos.div_euclid(NANOS).try_into().ok()?, nanos.rem_euclid(NANOS) as u32)?;
    Some(Moment { time: time.naive_utc(), has_time: true, zoned: true })
}

fn spreadsheet_time(days: f64, epoch: Epoch) -> Option<Moment> {
    let zero = match epoch {
        Epoch::Excel1904 => NaiveDate::from_ymd_opt(1904, 1, 1),
        // Excel's day 60 is 29 February 1900, a date that never existed.
        _ if days < 60.0 => NaiveDate::from_ymd_opt(1899, 12, 31),
        _ => NaiveDate::from_ymd_opt(1899, 12, 30).filter(|_| days >= 61.0),
    };
    let since = TimeDelta::try_milliseconds((days * 86_400_000.0).round() as i64)?;
    Some(Moment {
        time: NaiveDateTime::from(zero?).checked_add_signed(since)?,
        has_time: days.fract() != 0.0,
        zoned: false,
    })
}

/// How a column's times are written.
#[derive(Clone, Copy, Debug)]
pub(super) enum Notation {
    Dates(DateOrder),
    Counts(Epoch),
}

impl Notation {
    pub fn parse(self, text: &str) -> Option<Moment> {
        match self {
            Self::Dates(order) => parse(text, order),
            Self::Counts(epoch) => parse_count(text, epoch),
        }
    }
}
