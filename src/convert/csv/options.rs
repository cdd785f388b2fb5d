//! [`CsvOptions`], which overrides what the CSV reader would otherwise detect.

use std::str::FromStr;

use super::remembered::Earlier;
use crate::error::{Error, Result};
use crate::file::write::settings::choose;

/// The decimal separator of numbers. The other of the two characters may be the thousands separator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecimalMark {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

/// The order of the fields in an ambiguous date such as `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateOrder {
    /// Day first: `01/02/2024` is 1 February.
    DayFirst,
    /// Month first: `01/02/2024` is 2 January.
    MonthFirst,
    /// Two-digit year first: `24/02/01` is 1 February 2024.
    YearFirst,
}

/// The epoch and unit of a numeric column that holds times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Epoch {
    /// Seconds since 1970, in UTC.
    UnixSeconds,
    /// Milliseconds since 1970, in UTC.
    UnixMilliseconds,
    /// Microseconds since 1970, in UTC.
    UnixMicroseconds,
    /// Nanoseconds since 1970, in UTC.
    UnixNanoseconds,
    /// Excel serial dates: days, where 1 is the start of 1900. Times are rounded to milliseconds, and have no time
    /// zone.
    Excel,
    /// Like [`Excel`](Self::Excel), but in the 1904 date system, where 0 is the start of 1904.
    Excel1904,
}

/// Options for reading CSV and TSV.
///
/// Anything that is not set is detected from the file. If the file is ambiguous, the error names the option to set.
///
/// ```no_run
/// use floe::convert::{CsvOptions, DateOrder, DecimalMark, read};
///
/// let options = CsvOptions::new()
///     .with_decimal_mark(DecimalMark::Comma)
///     .with_date_order(DateOrder::DayFirst)
///     .with_text_column("postcode");
/// let batches = read(["readings.csv"], &options)?;
/// # Ok::<(), floe::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct CsvOptions {
    pub(super) encoding: Option<String>,
    pub(super) delimiter: Option<u8>,
    pub(super) skip_lines: Option<u64>,
    pub(super) header: Option<bool>,
    pub(super) decimal_mark: Option<DecimalMark>,
    pub(super) date_order: Option<DateOrder>,
    pub(super) text_columns: Vec<String>,
    /// Columns that are text if the file has them.
    pub(super) known_text: Vec<String>,
    pub(super) time_columns: Vec<(String, Epoch)>,
    pub(super) header_line: Option<u64>,
    /// The comment marker. `Some(None)` turns comments off.
    pub(super) comment: Option<Option<u8>>,
    pub(super) keeps_totals: Option<bool>,
    /// What a live table remembers of its earlier batches.
    pub(super) earlier: Earlier,
}

impl CsvOptions {
    pub(in crate::convert) fn with_known_text(self, known_text: Vec<String>) -> Self {
        Self { known_text, ..self }
    }

    /// Creates options with nothing set, so that everything is detected.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the character encoding by its WHATWG label, such as `windows-1251` or `shift_jis`.
    pub fn with_encoding(self, label: impl Into<String>) -> Self {
        Self { encoding: Some(label.into()), ..self }
    }

    /// Sets the delimiter, an ASCII character. A space means any run of spaces, unless splitting at single spaces gives
    /// a more regular table.
    pub fn with_delimiter(self, delimiter: u8) -> Self {
        Self { delimiter: Some(delimiter), ..self }
    }

    /// Sets the number of lines to skip above the table.
    pub fn with_skip_lines(self, lines: u64) -> Self {
        Self { skip_lines: Some(lines), ..self }
    }

    /// Sets whether the table's first row is a header.
    pub fn with_header(self, header: bool) -> Self {
        Self { header: Some(header), ..self }
    }

    /// Sets the decimal separator.
    pub fn with_decimal_mark(self, mark: DecimalMark) -> Self {
        Self { decimal_mark: Some(mark), ..self }
    }

    /// Sets the order of day, month and two-digit year in dates.
    pub fn with_date_order(self, order: DateOrder) -> Self {
        Self { date_order: Some(order), ..self }
    }

    /// Reads a column as text, without inferring its type.
    pub fn with_text_column(mut self, column: impl Into<String>) -> Self {
        self.text_columns.push(column.into());
        self
    }

    /// Reads a numeric column as times since `epoch`.
    pub fn with_time_column(mut self, column: impl Into<String>, epoch: Epoch) -> Self {
        self.time_columns.push((column.into(), epoch));
        self
    }

    /// Sets the line that has the column names, counting from 1. Further header lines beneath it are not read as data.
    pub fn with_header_line(self, line: u64) -> Self {
        Self { header_line: Some(line), ..self }
    }

    /// Sets the ASCII character that starts a comment line. `None` turns comments off.
    pub fn with_comment(self, marker: Option<u8>) -> Self {
        Self { comment: Some(marker), ..self }
    }

    /// Sets whether trailing rows labelled Total, Sum or the like are kept as data.
    pub fn with_totals_kept(self, keeps_totals: bool) -> Self {
        Self { keeps_totals: Some(keeps_totals), ..self }
    }

    /// Sets one option from text, as on the command line: `set("date_order", "dmy")` is `--date-order dmy`.
    ///
    /// Returns [`Error::InvalidArgument`] for an unknown option or an invalid setting.
    pub fn set(self, option: &str, setting: &str) -> Result<Self> {
        let wrong = |expected: &str| Error::InvalidArgument(format!("expected {expected}, and not {setting:?}"));
        let either = |first: &str, second: &str| {
            [first, second]
                .contains(&setting)
                .then_some(setting == first)
                .ok_or_else(|| wrong(&format!("{first} or {second}")))
        };
        let character = |others: &str| match setting.as_bytes() {
            &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
            _ => Err(wrong(&format!("one ASCII character, or {others}"))),
        };
        Ok(match (option, setting) {
            ("encoding", _) => self.with_encoding(setting),
            ("delimiter", "tab" | "\\t") => self.with_delimiter(b'\t'),
            ("delimiter", "spaces") => self.with_delimiter(b' '),
            ("delimiter", _) => self.with_delimiter(character("tab or spaces")?),
            ("comment", "none") => self.with_comment(None),
            ("comment", _) => self.with_comment(Some(character("none")?)),
            ("skip_lines", _) => self.with_skip_lines(setting.parse().map_err(|_| wrong("a number of lines"))?),
            ("header", _) => self.with_header(either("yes", "no")?),
            ("header_line", _) => self.with_header_line(
                setting.parse().ok().filter(|&line| line > 0).ok_or_else(|| wrong("a line, from 1"))?,
            ),
            ("totals", _) => self.with_totals_kept(either("keep", "drop")?),
            ("decimal_mark", _) => self.with_decimal_mark(setting.parse()?),
            ("date_order", _) => self.with_date_order(setting.parse()?),
            ("text", _) => self.with_text_column(setting),
            ("time", _) => {
                let (column, unit) = setting.rsplit_once('=').ok_or_else(|| wrong("COL=UNIT"))?;
                self.with_time_column(column, unit.parse()?)
            }
            _ => return Err(Error::InvalidArgument(format!("there is no option {option:?}"))),
        })
    }
}

pub(super) const MARK_NAMES: [(&str, DecimalMark); 2] = [("point", DecimalMark::Point), ("comma", DecimalMark::Comma)];
pub(super) const ORDER_NAMES: [(&str, DateOrder); 3] =
    [("dmy", DateOrder::DayFirst), ("mdy", DateOrder::MonthFirst), ("ymd", DateOrder::YearFirst)];
pub(super) const EPOCH_NAMES: [(&str, Epoch); 6] = [
    ("s", Epoch::UnixSeconds),
    ("ms", Epoch::UnixMilliseconds),
    ("us", Epoch::UnixMicroseconds),
    ("ns", Epoch::UnixNanoseconds),
    ("excel", Epoch::Excel),
    ("excel1904", Epoch::Excel1904),
];

impl FromStr for DecimalMark {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose(name, &MARK_NAMES)
    }
}

impl FromStr for DateOrder {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose(name, &ORDER_NAMES)
    }
}

impl FromStr for Epoch {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose(name, &EPOCH_NAMES)
    }
}
