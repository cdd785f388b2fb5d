//! Sniffs the delimiter, title and header from a file's first records.

use std::collections::HashMap;

use super::numbers;
use super::options::{CsvOptions, DecimalMark};
use super::reading::{is_missing, is_value};
use super::records::{Comments, Record, Records, Split};
use super::spaces::GAPS;
use crate::error::Result;

const SAMPLE_ROWS: usize = 200;
/// The most records that a title has.
pub(super) const TITLE_ROWS: usize = 20;
const DELIMITERS: [u8; 4] = *b",|;\t";
/// A delimiter that no text contains, so that each line is one cell.
const NO_DELIMITER: u8 = 0;

/// The first records of a file, cut at one delimiter.
pub(super) struct Sample {
    pub split: Split,
    pub records: Vec<Record>,
    /// The commonest number of cells, and how many records have it.
    pub width: usize,
    regular: usize,
}

pub(super) fn is_word(text: &str) -> bool {
    !is_missing(text) && !is_value(text)
}

/// The start of a file, and which of its lines to read.
#[derive(Clone, Copy)]
pub(super) struct Start<'a> {
    pub text: &'a [u8],
    pub skip_lines: u64,
    pub comments: Option<Comments>,
}

impl Sample {
    pub fn new(start: Start<'_>, split: Split) -> Result<Self> {
        let (mut reader, mut record, mut records) =
            (Records::new(start.text, split, start.comments), Record::default(), Vec::new());
        reader.skip_lines(start.skip_lines)?;
        // A parse error may come from the truncated sample or a wrong delimiter. The full read reports a real one.
        while records.len() < SAMPLE_ROWS && reader.next(&mut record).unwrap_or(false) {
            records.push(record.clone());
        }
        let mut counts = HashMap::new();
        records.iter().for_each(|record| *counts.entry(record.len()).or_insert(0) += 1);
        let (regular, width) = counts.into_iter().map(|(width, count)| (count, width)).max().unwrap_or((0, 1));
        Ok(Self { split, records, width, regular })
    }

    /// Returns the sample split at the `given` delimiter, or else at the one that fits best. `usual` is the delimiter
    /// that the file's extension suggests.
    pub fn best(
        start: Start<'_>,
        given: Option<u8>,
        usual: u8,
        options: &CsvOptions,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let delimited = match given {
            Some(b' ') => Self::new(start, Split::At(b' '))?,
            Some(delimiter) => return Self::new(start, Split::At(delimiter)),
            None => Self::best_delimited(start, usual, options, notes)?,
        };
        // Tabs in only some lines are a part of their alignment.
        let has_stray_tabs = delimited.split == Split::At(b'\t') && delimited.regular < delimited.records.len();
        if given.is_none() && delimited.is_mostly_values() && !has_stray_tabs {
            return Ok(delimited);
        }
        let aligned = GAPS.iter().rev().map(|&gap| Self::new(start, Split::Spaces(gap))).collect::<Result<Vec<_>>>()?;
        let aligned = aligned
            .into_iter()
            .filter(|sample| sample.width > 1)
            .max_by_key(|sample| (sample.regular, sample.value_bytes()));
        Ok(match aligned {
            Some(aligned) if given.is_some() => {
                let has_empty_cells =
                    delimited.regular == delimited.records.len() && aligned.regular < delimited.regular;
                if has_empty_cells { delimited } else { aligned }
            }
            Some(aligned)
                if aligned.is_aligned_table()
                    && (delimited.width == 1
                        || delimited.value_bytes() == 0 && aligned.is_mostly_values()
                        || has_stray_tabs
                            && aligned.width == delimited.width
                            && aligned.regular == aligned.records.len()) =>
            {
                notes.push("its columns were taken to be aligned by spaces; --delimiter says otherwise".into());
                aligned
            }
            _ => delimited,
        })
    }

    /// Returns whether over a third of the text beneath the first row parses as numbers or dates.
    fn is_mostly_values(&self) -> bool {
        let cells = || (usize::from(self.records.len() > 1)..self.records.len()).flat_map(|row| self.cells(row));
        3 * cells().filter(|text| is_value(text)).map(str::len).sum::<usize>() > cells().map(str::len).sum()
    }

    /// Returns whether the sample is a space-aligned table. Lines of prose can have equal word counts by chance, so it
    /// must also have a header above numbers, or only numbers.
    fn is_aligned_table(&self) -> bool {
        let first = self.first_row();
        let rows = &self.records[first.min(self.records.len())..];
        10 * rows.iter().filter(|row| row.len() == self.width).count() >= 9 * rows.len()
            && (self.labels_values(first) || rows.iter().flat_map(Record::cells).all(|cell| !is_word(cell.text)))
    }

    /// Whether most rows start with a word.
    pub fn starts_with_text(&self) -> bool {
        let firsts = || (1..self.records.len()).filter_map(|row| self.cells(row).next());
        self.records.len() < 2 || 2 * firsts().filter(|text| is_word(text)).count() > firsts().count()
    }

    fn best_delimited(start: Start<'_>, usual: u8, options: &CsvOptions, notes: &mut Vec<String>) -> Result<Self> {
        let samples = DELIMITERS.iter().map(|&delimiter| Self::new(start, Split::At(delimiter)));
        let samples = samples.collect::<Result<Vec<_>>>()?;
        // A semicolon in some lines of prose makes no table.
        let is_table =
            |sample: &Self| match (sample.width > 1, sample.records.first().is_some_and(|first| first.len() > 1)) {
                (true, true) => true,
                (true, false) => sample.split == Split::At(usual) || sample.value_bytes() > 0,
                (false, starts_wide) => starts_wide && sample.split == Split::At(usual),
            };
        // A title can make the wrong delimiter the more regular, but not its cells the more readable.
        let fit = |sample: &Self| {
            let mostly_regular = sample.width > 1 && 2 * sample.regular >= sample.records.len();
            (mostly_regular, sample.value_bytes(), sample.regular, sample.split == Split::At(usual))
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
            _ => Self::new(start, Split::At(NO_DELIMITER)),
        }
    }

    pub fn cells(&self, row: usize) -> impl Iterator<Item = &str> {
        self.records[row].cells().map(|cell| cell.text)
    }

    /// Returns how many bytes of the sample parse as numbers or dates.
    fn value_bytes(&self) -> usize {
        (0..self.records.len()).flat_map(|row| self.cells(row)).filter(|text| is_value(text)).map(str::len).sum()
    }

    /// Returns whether the sample looks like one column of numbers that has been split at its decimal commas.
    fn splits_decimals(&self) -> bool {
        let is_decimal =
            |row: usize| numbers::parse(&self.cells(row).collect::<Vec<_>>().join(","), DecimalMark::Comma).is_some();
        let mut split = (0..self.records.len()).filter(|&row| self.records[row].len() > 1).peekable();
        self.split == Split::At(b',') && split.peek().is_some() && split.all(is_decimal)
    }

    /// Returns the cells of record `row` that are above columns of numbers or dates.
    fn above_values(&self, row: usize) -> Vec<&str> {
        let mut balance = vec![0; self.records[row].len()];
        for below in row + 1..self.records.len() {
            let weigh =
                |(balance, text): (&mut i32, &str)| *balance += i32::from(is_value(text)) - i32::from(is_word(text));
            balance.iter_mut().zip(self.cells(below)).for_each(weigh);
        }
        self.cells(row).zip(balance).filter(|(_, balance)| *balance > 0).map(|(text, _)| text).collect()
    }

    pub fn has_values(&self, row: usize) -> bool {
        self.cells(row).any(is_value)
    }

    pub fn labels_values(&self, row: usize) -> bool {
        self.above_values(row).into_iter().any(is_word)
    }

    /// Whether record `row`, which starts the table, is data and no header.
    pub fn is_data(&self, row: usize) -> bool {
        !self.labels_values(row) && (self.has_values(row) || !self.above_values(row).is_empty())
    }

    pub fn could_be_header(&self, row: usize) -> bool {
        let words = self.cells(row).filter(|text| is_word(text)).count();
        self.records[row].len() == self.width
            && 2 * words >= self.records[row].filled_len().max(1)
            && !self.has_values(row)
    }

    /// Returns the index of the record that starts the table.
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

    /// Finds the header of a one-column table. A title differs from a stray word below the header only in being set
    /// apart, or wordier.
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
        let rows_of_data_above = |header: usize| {
            (first..header).filter(|&row| self.has_values(row) && filled(row) >= filled(header)).count()
        };
        let right_above_values = candidates()
            .find(|&row| row + 1 < self.records.len() && self.has_values(row + 1) && self.labels_values(row));
        match right_above_values {
            Some(header) if rows_of_data_above(header) <= 1 => Some(header),
            // A spreadsheet pads its title with empty cells.
            _ => candidates().find(|&row| {
                filled(row) > 1 && (first..row).all(|title| filled(title) == 1 && !self.has_values(title))
            }),
        }
    }
}
