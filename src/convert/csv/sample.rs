//! A file's first records, and what they tell of its delimiter, title and header.

use std::collections::HashMap;

use super::numbers;
use super::options::{CsvOptions, DecimalMark};
use super::reading::{is_missing, is_value};
use super::records::{Record, Records};
use crate::error::Result;

const SAMPLE_ROWS: usize = 200;
/// The most records that a title has.
const TITLE_ROWS: usize = 20;
const DELIMITERS: [u8; 4] = *b",|;\t";
/// No text holds this, so with it for a delimiter each line is one cell.
const NO_DELIMITER: u8 = 0;

/// The first records of a file, cut at one delimiter.
pub(super) struct Sample {
    pub delimiter: u8,
    pub records: Vec<Record>,
    /// The commonest number of cells, and how many records have it.
    width: usize,
    regular: usize,
}

fn is_word(text: &str) -> bool {
    !is_missing(text) && !is_value(text)
}

impl Sample {
    pub fn new(text: &[u8], delimiter: u8, skip_lines: u64) -> Result<Self> {
        let (mut reader, mut record, mut records) = (Records::new(text, delimiter), Record::default(), Vec::new());
        reader.skip_lines(skip_lines)?;
        // A fault here may be the sample's or the delimiter's. If it is the file's, the full read reports it.
        while records.len() < SAMPLE_ROWS && reader.next(&mut record).unwrap_or(false) {
            records.push(record.clone());
        }
        let mut counts = HashMap::new();
        records.iter().for_each(|record| *counts.entry(record.len()).or_insert(0) += 1);
        let (regular, width) = counts.into_iter().map(|(width, count)| (count, width)).max().unwrap_or((0, 1));
        Ok(Self { delimiter, records, width, regular })
    }

    /// The sample under the delimiter that fits best. `usual` is the one that the file's name suggests.
    pub fn best(
        text: &[u8],
        usual: u8,
        skip_lines: u64,
        options: &CsvOptions,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let samples = DELIMITERS.iter().map(|&delimiter| Self::new(text, delimiter, skip_lines));
        let samples = samples.collect::<Result<Vec<_>>>()?;
        // A semicolon in some lines of prose makes no table.
        let is_table =
            |sample: &Self| match (sample.width > 1, sample.records.first().is_some_and(|first| first.len() > 1)) {
                (true, true) => true,
                (true, false) => sample.delimiter == usual || sample.value_bytes() > 0,
                (false, starts_wide) => starts_wide && sample.delimiter == usual,
            };
        // A title can make the wrong delimiter the more regular, but not its cells the more readable.
        let fit = |sample: &Self| {
            let mostly_regular = sample.width > 1 && 2 * sample.regular >= sample.records.len();
            (mostly_regular, sample.value_bytes(), sample.regular, sample.delimiter == usual)
        };
        match samples.into_iter().filter(is_table).max_by_key(fit) {
            Some(best) if !best.splits_decimals() => Ok(best),
            Some(best)
                if options.decimal_mark != Some(DecimalMark::Comma)
                    && usual == b','
                    && best.regular == best.records.len() =>
            {
                notes.push("each line was read as two numbers; --decimal-mark comma reads it as one".into());
                Ok(best)
            }
            _ => Self::new(text, NO_DELIMITER, skip_lines),
        }
    }

    fn cells(&self, row: usize) -> impl Iterator<Item = &str> {
        self.records[row].cells().map(|cell| cell.text)
    }

    /// How much of the text reads as numbers or dates.
    fn value_bytes(&self) -> usize {
        (0..self.records.len()).flat_map(|row| self.cells(row)).filter(|text| is_value(text)).map(str::len).sum()
    }

    /// Whether it looks like one column of numbers with decimal commas, cut in two.
    fn splits_decimals(&self) -> bool {
        let is_decimal =
            |row: usize| numbers::parse(&self.cells(row).collect::<Vec<_>>().join(","), DecimalMark::Comma).is_some();
        let mut split = (0..self.records.len()).filter(|&row| self.records[row].len() > 1).peekable();
        self.delimiter == b',' && split.peek().is_some() && split.all(is_decimal)
    }

    /// The cells of record `row` that stand above columns of numbers or dates.
    fn above_values(&self, row: usize) -> Vec<&str> {
        let mut balance = vec![0; self.records[row].len()];
        for below in row + 1..self.records.len() {
            let weigh =
                |(balance, text): (&mut i32, &str)| *balance += i32::from(is_value(text)) - i32::from(is_word(text));
            balance.iter_mut().zip(self.cells(below)).for_each(weigh);
        }
        self.cells(row).zip(balance).filter(|(_, balance)| *balance > 0).map(|(text, _)| text).collect()
    }

    fn has_values(&self, row: usize) -> bool {
        self.cells(row).any(is_value)
    }

    fn labels_values(&self, row: usize) -> bool {
        self.above_values(row).into_iter().any(is_word)
    }

    /// Whether record `row`, which starts the table, is data and no header.
    pub fn is_data(&self, row: usize) -> bool {
        !self.labels_values(row) && (self.has_values(row) || !self.above_values(row).is_empty())
    }

    fn could_be_header(&self, row: usize) -> bool {
        let words = self.cells(row).filter(|text| is_word(text)).count();
        self.records[row].len() == self.width
            && 2 * words >= self.records[row].filled_len().max(1)
            && !self.has_values(row)
    }

    /// The record with which the table starts.
    pub fn first_row(&self) -> usize {
        let Some(first) = self.records.iter().position(|record| record.len() == self.width) else { return 0 };
        let header = if self.width == 1 { self.header_of_one_column() } else { self.header_of_columns(first) };
        match header {
            Some(header) => header,
            // Without a header below them, odd rows may be the header or data, and must not be dropped.
            None if (0..first).any(|row| self.records[row].filled_len() > 1 || self.has_values(row)) => 0,
            None => first,
        }
    }

    /// Here a title differs from a stray word below the header only in being set apart, or wordier.
    fn header_of_one_column(&self) -> Option<usize> {
        let words = |row: usize| self.cells(row).flat_map(str::split_whitespace).count();
        let is_titled = |row: usize| {
            self.records[row].line > self.records[row - 1].line + 1 || !(1..=words(row)).contains(&words(row - 1))
        };
        let above_data = (1..self.records.len().min(TITLE_ROWS)).take_while(|&row| !self.has_values(row - 1));
        above_data
            .filter(|&row| self.could_be_header(row) && is_titled(row))
            .last()
            .filter(|&row| self.labels_values(row))
    }

    fn header_of_columns(&self, first: usize) -> Option<usize> {
        let candidates =
            || (first..self.records.len().min(first + TITLE_ROWS)).filter(|&row| self.could_be_header(row));
        let filled = |row: usize| self.cells(row).filter(|text| !text.is_empty()).count();
        let is_units = |row: usize| {
            self.cells(row).all(|text| text.len() <= 8)
                && self.cells(row).any(|text| text.contains(['°', '%', '/', '(', '[']))
        };
        let rows_of_data_above = |header: usize| {
            (first..header).filter(|&row| self.has_values(row) && filled(row) >= filled(header)).count()
        };
        let right_above_values = candidates()
            .find(|&row| row + 1 < self.records.len() && self.has_values(row + 1) && self.labels_values(row));
        match right_above_values {
            Some(header) if rows_of_data_above(header) <= 1 && (header == first || !is_units(header)) => Some(header),
            // A spreadsheet pads its title with empty cells.
            _ => candidates().find(|&row| {
                filled(row) > 1 && (first..row).all(|title| filled(title) == 1 && !self.has_values(title))
            }),
        }
    }
}
