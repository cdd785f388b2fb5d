//! Tells from a file's first rows what separates cells, where the table starts, and whether it has a header.

use std::collections::{HashMap, HashSet};
use std::io::{BufRead, Read};

use super::infer::{is_missing, is_value};
use super::options::{CsvOptions, DecimalMark};
use super::records::{Record, Records};
use super::text::Text;
use crate::error::{Error, Result};

const SAMPLE_BYTES: u64 = 4 << 20;
const SAMPLE_ROWS: usize = 200;
/// A comma is also a decimal mark and a part of prose, so it wins only where it fits better than these.
const DELIMITERS: [u8; 4] = *b"\t;|,";
/// No text holds this, so with it for a delimiter each line is one cell.
const NO_DELIMITER: u8 = 0;

pub(super) struct Layout {
    delimiter: u8,
    /// The lines above the header, or above the first row if there is none.
    skip_lines: u64,
    header: bool,
    pub names: Vec<String>,
}

/// The first records of a file, cut at one delimiter.
struct Sample {
    delimiter: u8,
    records: Vec<Record>,
    /// The commonest number of cells, and how many records have it.
    width: usize,
    regular: usize,
}

impl Sample {
    fn new(text: &[u8], delimiter: u8, skip_lines: u64) -> Result<Self> {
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

    /// Whether it looks like one column of numbers with decimal commas, cut in two.
    fn splits_decimals(&self) -> bool {
        let digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        let is_decimal = |record: &Record| match record.cells().map(|cell| cell.text).collect::<Vec<_>>()[..] {
            [_] => true,
            [whole, fraction] => digits(&whole.replace(['-', '+', '.'], "")) && digits(fraction),
            _ => false,
        };
        self.delimiter == b','
            && self.records.iter().any(|record| record.len() == 2)
            && self.records.iter().all(is_decimal)
    }

    /// Whether record `row` has words above some column of numbers or dates.
    fn labels_values(&self, row: usize) -> bool {
        let below: Vec<Vec<_>> =
            self.records[row + 1..].iter().map(|r| r.cells().map(|cell| cell.text).collect()).collect();
        self.records[row].cells().enumerate().filter(|(_, cell)| is_word(cell.text)).any(|(column, _)| {
            let cells = || below.iter().filter_map(|cells| cells.get(column));
            cells().filter(|text| is_value(text)).count() > cells().filter(|text| is_word(text)).count()
        })
    }

    fn has_values(&self, row: usize) -> bool {
        self.records[row].cells().any(|cell| is_value(cell.text))
    }

    /// The record with which the table starts.
    fn first_row(&self) -> usize {
        let Some(first) = self.records.iter().position(|record| record.len() == self.width) else { return 0 };
        let filled = |row: usize| self.records[row].cells().filter(|cell| !cell.text.is_empty()).count();
        let is_header = |row: &usize| {
            let words = self.records[*row].cells().filter(|cell| is_word(cell.text)).count();
            self.records[*row].len() == self.width && 2 * words > self.width && !self.has_values(*row)
        };
        // With one column, a title differs from a stray word below the header only in being set apart, or wordier.
        let words = |row: usize| first_cell(&self.records[row]).split_whitespace().count();
        let is_titled = |&row: &usize| {
            self.records[row].line > self.records[row - 1].line + 1 || !(1..=words(row)).contains(&words(row - 1))
        };
        let header = match self.width {
            1 => (1..self.records.len().min(5))
                .take_while(|&row| !self.has_values(row - 1))
                .filter(|row| is_header(row) && is_titled(row))
                .last()
                .filter(|&row| self.labels_values(row)),
            // A spreadsheet pads its title with empty cells.
            _ => (first..self.records.len().min(first + 20)).find(is_header).filter(|&header| {
                (first..header).all(|row| filled(row) < filled(header) && is_word(first_cell(&self.records[row])))
                    && (header == first || self.labels_values(header) || (first..header).all(|row| filled(row) == 1))
            }),
        };
        match header {
            Some(header) => header,
            // Without a header below them, odd rows may be the header or data, and must not be dropped.
            None if (0..first).any(|row| self.records[row].filled_len() > 1 || self.has_values(row)) => 0,
            None => first,
        }
    }
}

fn first_cell(record: &Record) -> &str {
    record.cells().next().unwrap_or_default().text
}

fn is_word(text: &str) -> bool {
    !is_missing(text) && !is_value(text)
}

impl Layout {
    pub fn detect(mut text: Text, usual_delimiter: u8, options: &CsvOptions, notes: &mut Vec<String>) -> Result<Self> {
        let mut start = Vec::new();
        text.by_ref().take(SAMPLE_BYTES).read_to_end(&mut start)?;
        if !text.fill_buf()?.is_empty() {
            start.truncate(start.iter().rposition(|byte| b"\r\n".contains(byte)).unwrap_or(start.len()));
        }
        // Excel's way to name the delimiter.
        let declared =
            if let [b's', b'e', b'p', b'=', delimiter, b'\r' | b'\n', ..] = start[..] { Some(delimiter) } else { None };
        let skip_lines = options.skip_lines.unwrap_or(declared.map_or(0, |_| 1));
        let sample = match options.delimiter.or(declared) {
            Some(delimiter) => Sample::new(&start, delimiter, skip_lines)?,
            None => best_sample(&start, usual_delimiter, skip_lines, options, notes)?,
        };
        if sample.records.is_empty() {
            Records::new(&start[..], sample.delimiter).next(&mut Record::default())?;
            return Err(Error::InvalidInput("the file has no rows".into()));
        }

        let first = if options.skip_lines.is_some() { 0 } else { sample.first_row() };
        let line = sample.records[first].line;
        if first > 0 {
            notes.push(format!("the text above line {line} was taken for a title; --skip-lines says otherwise"));
        }
        let header = options.header.unwrap_or_else(|| {
            let is_data =
                sample.has_values(first) || sample.width == 1 && is_missing(first_cell(&sample.records[first]));
            let header = !is_data || sample.labels_values(first);
            if !header {
                notes.push(format!("line {line} was taken for data, not a header; --header yes says otherwise"));
            }
            header
        });
        let names = names(&sample, first, header, notes);
        Ok(Self { delimiter: sample.delimiter, skip_lines: line - 1, header, names })
    }

    /// The table's rows, below its header.
    pub fn rows(&self, text: Text) -> Result<Rows> {
        let mut records = Records::new(text, self.delimiter);
        records.skip_lines(self.skip_lines)?;
        if self.header {
            records.next(&mut Record::default())?;
        }
        Ok(Rows { records, width: self.names.len() })
    }
}

fn best_sample(
    text: &[u8],
    usual: u8,
    skip_lines: u64,
    options: &CsvOptions,
    notes: &mut Vec<String>,
) -> Result<Sample> {
    let samples =
        DELIMITERS.iter().map(|&delimiter| Sample::new(text, delimiter, skip_lines)).collect::<Result<Vec<_>>>()?;
    let one_column = || Sample::new(text, NO_DELIMITER, skip_lines);
    let is_table = |sample: &Sample| {
        sample.width > 1 || sample.delimiter == usual && sample.records.first().is_some_and(|r| r.len() > 1)
    };
    let Some(best) = samples.into_iter().rev().filter(is_table).max_by_key(|sample| (sample.width > 1, sample.regular))
    else {
        return one_column();
    };
    if best.splits_decimals() {
        if options.decimal_mark == Some(DecimalMark::Comma) || usual != b',' || best.regular < best.records.len() {
            return one_column();
        }
        notes.push("each line was read as two whole numbers; --decimal-mark comma reads it as one decimal".into());
    }
    Ok(best)
}

/// A distinct name for each column.
fn names(sample: &Sample, first: usize, header: bool, notes: &mut Vec<String>) -> Vec<String> {
    // Delimiters at the end of every line make no columns.
    let width =
        sample.records[first..].iter().map(Record::filled_len).max().unwrap_or(0).min(sample.records[first].len());
    let mut taken = HashSet::new();
    let name = |(number, cell): (usize, super::records::Cell<'_>)| {
        let wanted = match cell.text {
            text if header && !text.is_empty() => text.to_owned(),
            _ if width == 1 => "value".to_owned(),
            _ => format!("column_{}", number + 1),
        };
        let mut name = wanted.clone();
        for copy in 2.. {
            if taken.insert(name.clone()) {
                break;
            }
            name = format!("{wanted}_{copy}");
        }
        if name != wanted {
            notes.push(format!("a second column {wanted:?} was named {name:?}"));
        }
        name
    };
    sample.records[first].cells().take(width).enumerate().map(name).collect()
}

/// Records that each have a cell for every column.
pub(super) struct Rows {
    records: Records<Text>,
    width: usize,
}

impl Rows {
    pub fn next(&mut self, record: &mut Record) -> Result<bool> {
        let found = self.records.next(record)?;
        if found && !(record.filled_len()..=record.len()).contains(&self.width) {
            return Err(Error::InvalidInput(format!(
                "line {} has {} cells, and the table has {} columns; see --delimiter and --skip-lines if it was misread",
                record.line,
                record.len(),
                self.width
            )));
        }
        Ok(found)
    }
}
