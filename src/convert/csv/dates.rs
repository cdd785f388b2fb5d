//! Dates and times as they are written.

use std::sync::LazyLock;

use chrono::format::{Item, Parsed, StrftimeItems, parse_and_remainder};
use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};

use super::options::DateOrder;

/// No timestamp can hold it.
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
static TIMES: Formats = LazyLock::new(|| compile(&["%I:%M:%S%.f %p", "%I:%M %p", "%H:%M:%S%.f", "%H:%M"]));
static OFFSET: Formats = LazyLock::new(|| compile(&["%#z"]));

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Moment {
    /// In UTC if it is `zoned`.
    pub time: NaiveDateTime,
    pub has_time: bool,
    pub zoned: bool,
}

/// What the first of `formats` to fit makes of the start of `text`, and the rest of the text.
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
    let ordered = if order == DateOrder::DayFirst { &DAY_FIRST } else { &MONTH_FIRST };
    // `%Y` takes any number of digits, and so would read `01/02/03` or the version `1.2.3` as ancient dates.
    let has_year =
        |parsed: &Parsed| parsed.year().is_none_or(|year| year >= 1000 || text.starts_with(&format!("{year:04}-")));
    let date = |parsed: &Parsed| parsed.to_naive_date().ok().filter(|_| has_year(parsed));
    let (date, rest): (NaiveDate, _) = first(PLAIN.iter().chain(ordered.iter()), text, date)?;
    if rest.is_empty() {
        return Some(Moment { time: date.into(), has_time: false, zoned: false });
    }
    let rest = rest.strip_prefix(['T', 't', ' ', ','])?.trim_start().replace(',', ".");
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
    let time = date.and_time(time).checked_sub_signed(TimeDelta::seconds(offset.into()))?;
    Some(Moment { time, has_time: true, zoned: !rest.is_empty() })
}
