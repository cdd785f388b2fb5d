//! Where a file's table is, and the names of its columns.

use std::collections::HashSet;
use std::io::{BufRead, Read};

use super::options::CsvOptions;
use super::records::{Cell, Record, Records};
use super::sample::Sample;
use super::text::Text;
use crate::error::{Error, Result};

const SAMPLE_BYTES: u64 = 4 << 20;

pub(super) struct Layout {
    pub delimiter: u8,
    /// The lines above the header, or above the first row if there is none.
    skip_lines: u64,
    header: bool,
    pub names: Vec<String>,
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
            None => Sample::best(&start, usual_delimiter, skip_lines, options, notes)?,
        };
        if sample.records.is_empty() {
            Records::new(&start[..], sample.delimiter).next(&mut Record::default())?;
            let after = if skip_lines > 0 { format!(" after line {skip_lines}") } else { String::new() };
            return Err(Error::InvalidInput(format!("the file has no rows{after}")));
        }

        let first = if options.skip_lines.is_some() { 0 } else { sample.first_row() };
        let line = sample.records[first].line;
        if first > 0 {
            notes.push(format!("the text above line {line} was taken for a title; --skip-lines says otherwise"));
        }
        let header = options.header.unwrap_or_else(|| {
            let header = !sample.is_data(first);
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

/// A distinct name for each column.
fn names(sample: &Sample, first: usize, header: bool, notes: &mut Vec<String>) -> Vec<String> {
    // Delimiters at the end of every line make no columns.
    let width =
        sample.records[first..].iter().map(Record::filled_len).max().unwrap_or(0).min(sample.records[first].len());
    let mut taken = HashSet::new();
    let name = |(number, cell): (usize, Cell<'_>)| {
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
