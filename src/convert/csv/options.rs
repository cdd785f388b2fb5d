//! What a user can say about a text file that cannot be told from the file.

/// The character between a number's whole part and its fraction. The other of the two may group thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecimalMark {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

/// How to read a date such as `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateOrder {
    /// As 1 February.
    DayFirst,
    /// As January 2.
    MonthFirst,
}

/// How to read CSV and TSV. Whatever is not set is told from the file; where the file is ambiguous, the error names
/// the option that settles it.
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
}

impl CsvOptions {
    /// Nothing set.
    pub fn new() -> Self {
        Self::default()
    }

    /// The text's encoding, by its WHATWG label, such as `windows-1251` or `shift_jis`.
    pub fn with_encoding(self, label: impl Into<String>) -> Self {
        Self { encoding: Some(label.into()), ..self }
    }

    /// The ASCII character between cells.
    pub fn with_delimiter(self, delimiter: u8) -> Self {
        Self { delimiter: Some(delimiter), ..self }
    }

    /// The number of lines above the table.
    pub fn with_skip_lines(self, lines: u64) -> Self {
        Self { skip_lines: Some(lines), ..self }
    }

    /// Whether the table's first row names its columns.
    pub fn with_header(self, header: bool) -> Self {
        Self { header: Some(header), ..self }
    }

    /// The decimal mark of numbers.
    pub fn with_decimal_mark(self, mark: DecimalMark) -> Self {
        Self { decimal_mark: Some(mark), ..self }
    }

    /// The order of day and month in dates.
    pub fn with_date_order(self, order: DateOrder) -> Self {
        Self { date_order: Some(order), ..self }
    }

    /// Keeps a column as text, whatever its cells look like.
    pub fn with_text_column(mut self, column: impl Into<String>) -> Self {
        self.text_columns.push(column.into());
        self
    }
}
