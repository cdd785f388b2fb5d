//! Splits text into records of trimmed cells, and tracks each record's line number.

use std::io::BufRead;
use std::ops::Range;

use csv_core::{ReadFieldResult, ReaderBuilder};

use super::reading::is_value;
use super::spaces::{self, Gap};
use crate::error::{Error, Result};
use crate::file::limits::MAX_COLUMNS;

const MAX_RECORD_BYTES: usize = 64 << 20;
/// Spreadsheet error values, which start with the comment marker but are cells.
const SPREADSHEET_ERRORS: [&str; 7] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"];

/// The separator between cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Split {
    At(u8),
    Spaces(Gap),
}

/// The rules for recognising comment lines.
#[derive(Clone, Copy, Debug)]
pub(super) struct Comments {
    pub marker: u8,
    /// Lines up to and including this one are never comments, however they start.
    pub after_line: u64,
    /// If set, a line with this many cells is a row despite its marker. Used when the first column is text.
    pub unless_width: Option<usize>,
}

/// A count of skipped lines.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Skipped {
    pub first_line: u64,
    pub count: u64,
}

impl Skipped {
    pub fn add(&mut self, line: u64) {
        *self = Self { first_line: if self.count == 0 { line } else { self.first_line }, count: self.count + 1 };
    }

    /// Returns a note that the lines were skipped because each is `what`, or `None` if there were none.
    pub fn note(self, what: &str) -> Option<String> {
        match self.count {
            0 => None,
            1 => Some(format!("line {} was left out as {what}", self.first_line)),
            count => Some(format!("{count} lines from line {} on were each left out as {what}", self.first_line)),
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Cell<'a> {
    /// The cell's text, trimmed unless it was quoted.
    pub text: &'a str,
    pub quoted: bool,
}

impl Cell<'_> {
    pub fn is_blank(self) -> bool {
        self.text.is_empty() && !self.quoted
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Record {
    /// The line on which the record starts, counting from 1.
    pub line: u64,
    text: String,
    cells: Vec<(Range<usize>, bool)>,
}

impl Record {
    pub fn cells(&self) -> impl DoubleEndedIterator<Item = Cell<'_>> + ExactSizeIterator {
        self.cells.iter().map(|(range, quoted)| Cell { text: &self.text[range.clone()], quoted: *quoted })
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    pub fn push(&mut self, cell: Cell<'_>) {
        let start = self.text.len();
        self.text.push_str(cell.text);
        self.cells.push((start..self.text.len(), cell.quoted));
    }

    /// Strips the comment marker from the first cell, and removes that cell if nothing is left.
    pub fn drop_marker(&mut self) {
        if let Some((first, false)) = self.cells.first_mut()
            && self.text.starts_with(|c: char| c.is_ascii_punctuation())
        {
            first.start += 1;
            if first.start >= first.end {
                self.cells.remove(0);
            }
        }
    }

    /// Returns whether this record has the same cells as `other`. Ignores byte-order marks, which concatenated files
    /// may each start with.
    pub fn repeats(&self, other: &Self) -> bool {
        let is_same = |(own, other): (Cell<'_>, Cell<'_>)| {
            own.text.strip_prefix('\u{feff}').map_or(own.text, |text| text.trim_matches('"')) == other.text
        };
        self.len() == other.len() && self.cells().zip(other.cells()).all(is_same)
    }

    /// Returns the number of cells, excluding trailing blank ones.
    pub fn filled_len(&self) -> usize {
        self.cells().rposition(|cell| !cell.is_blank()).map_or(0, |last| last + 1)
    }
}

/// Validates the quoting of a quoted cell. `csv_core` treats anything after the closing quote as more of the cell,
/// which lets a stray quote swallow rows.
#[derive(Default)]
struct Quoting {
    is_open: bool,
    /// Spaces and tabs since the closing quote.
    padding: usize,
}

impl Quoting {
    /// Returns whether the cell is still well formed.
    fn follow(&mut self, bytes: &[u8]) -> bool {
        bytes.iter().all(|&byte| {
            match byte {
                b'"' if self.padding == 0 => self.is_open = !self.is_open,
                _ if self.is_open => {}
                b' ' | b'\t' => self.padding += 1,
                _ => return false,
            }
            true
        })
    }
}

pub(super) struct Records<R> {
    text: R,
    parser: csv_core::Reader,
    split: Split,
    /// The delimiter, or zero, which no text contains, if cells are aligned by spaces.
    delimiter: u8,
    comments: Option<Comments>,
    pub comment_lines: Skipped,
    field: Vec<u8>,
    /// The line being read, and whether the last byte was a carriage return.
    line: u64,
    after_return: bool,
}

impl<R: BufRead> Records<R> {
    pub fn new(text: R, split: Split, comments: Option<Comments>) -> Self {
        let delimiter = if let Split::At(delimiter) = split { delimiter } else { 0 };
        let parser = ReaderBuilder::new().delimiter(delimiter).build();
        Self {
            text,
            parser,
            split,
            delimiter,
            comments,
            comment_lines: Skipped::default(),
            field: vec![0; 256],
            line: 1,
            after_return: false,
        }
    }

    /// Advances the line counter as though `lines` more lines had been read.
    pub fn count_lines(&mut self, lines: u64) {
        self.line += lines;
    }

    /// Skips whole lines, ignoring any quotes in them.
    pub fn skip_lines(&mut self, lines: u64) -> Result<()> {
        while self.line <= lines && !self.text.fill_buf()?.is_empty() {
            self.consume(1)?;
        }
        Ok(())
    }

    /// Moves past `len` buffered bytes.
    fn consume(&mut self, len: usize) -> Result<()> {
        for &byte in &self.text.fill_buf()?[..len] {
            self.line += u64::from(byte == b'\r' || byte == b'\n' && !self.after_return);
            self.after_return = byte == b'\r';
        }
        self.text.consume(len);
        Ok(())
    }

    /// Skips any bytes in `padding`, and returns the next byte, or `None` at the end.
    fn skip(&mut self, padding: &[u8]) -> Result<Option<u8>> {
        loop {
            match self.text.fill_buf()?.first().copied() {
                Some(byte) if byte != self.delimiter && padding.contains(&byte) => self.consume(1)?,
                next => return Ok(next),
            };
        }
    }

    /// Reads the next record that is neither blank nor a comment. Returns `false` at the end.
    pub fn next(&mut self, record: &mut Record) -> Result<bool> {
        // `\x1a` is the DOS end-of-file mark.
        while let Some(first) = self.skip(b" \t\r\n\x1a")? {
            record.line = self.line;
            record.text.clear();
            record.cells.clear();
            let is_comment =
                match self.comments.filter(|comments| comments.marker == first && self.line > comments.after_line) {
                    None => self.read_record(record).map(|()| false)?,
                    Some(Comments { unless_width: Some(width), .. }) => {
                        self.read_record(record)?;
                        let is_prose = width > 1
                            && record.text.get(1..2) == Some(" ")
                            && !record.cells().any(|cell| is_value(cell.text));
                        !(record.filled_len()..=record.len()).contains(&width) || is_prose
                    }
                    // A comment may have any quotes, so it is not parsed.
                    Some(_) => {
                        let (line, text) = (self.line, self.read_line()?);
                        let is_cell = SPREADSHEET_ERRORS.iter().any(|error| text.starts_with(error));
                        if is_cell {
                            Records { line, ..Records::new(text.as_bytes(), self.split, None) }.read_record(record)?;
                        }
                        !is_cell
                    }
                };
            if is_comment {
                self.comment_lines.add(record.line);
            } else if record.filled_len() > 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn read_record(&mut self, record: &mut Record) -> Result<()> {
        match self.split {
            Split::At(_) => while !self.read_cell(record)? {},
            Split::Spaces(gap) => {
                spaces::cells(&self.read_line()?, gap).take(MAX_COLUMNS + 1).for_each(|cell| record.push(cell))
            }
        }
        Ok(())
    }

    /// Reads the rest of the line, without its line ending.
    fn read_line(&mut self) -> Result<String> {
        let mut line = Vec::new();
        loop {
            let buffer = self.text.fill_buf()?;
            let len = buffer.iter().position(|byte| b"\r\n".contains(byte)).unwrap_or(buffer.len());
            if len == 0 {
                return Ok(String::from_utf8_lossy(&line).into());
            }
            line.extend_from_slice(&buffer[..len]);
            self.consume(len)?;
            if line.len() > MAX_RECORD_BYTES {
                return Err(Error::InvalidInput(format!("line {} is over 64 MiB", self.line)));
            }
        }
    }

    /// Appends a cell to `record`. Returns whether it was the last.
    fn read_cell(&mut self, record: &mut Record) -> Result<bool> {
        let fault = |what: &str| Err(Error::InvalidInput(format!("line {}: {what}", record.line)));
        let quoted = self.skip(b" \t")? == Some(b'"');
        let (mut len, mut quoting) = (0, Quoting::default());
        let last = loop {
            let input = self.text.fill_buf()?;
            // The parser treats empty input as the end of all records, so give it a line ending instead.
            let (input, at_end) = if input.is_empty() { (&b"\n"[..], true) } else { (input, false) };
            let (result, read, written) = self.parser.read_field(input, &mut self.field[len..]);
            len += written;
            if quoted && !at_end {
                let ends = matches!(result, ReadFieldResult::Field { .. });
                if !quoting.follow(&input[..read - usize::from(ends)]) {
                    return fault("text follows a closing quote; within quotes, a quote is written twice");
                }
            }
            if !at_end {
                self.consume(read)?;
            }
            match result {
                _ if at_end && quoting.is_open => return fault("a quote is never closed"),
                _ if record.text.len() + len > MAX_RECORD_BYTES => {
                    return fault("a row is over 64 MiB; is a quote not closed?");
                }
                ReadFieldResult::Field { record_end } => break record_end,
                ReadFieldResult::OutputFull => self.field.resize(2 * self.field.len(), 0),
                ReadFieldResult::InputEmpty if !at_end => {}
                ReadFieldResult::InputEmpty | ReadFieldResult::End => break true,
            }
        };
        if record.cells.len() == MAX_COLUMNS {
            return fault("a row has more cells than a table may have columns");
        }
        let text = String::from_utf8_lossy(&self.field[..len.saturating_sub(quoting.padding)]);
        record.push(Cell { text: if quoted { &text } else { text.trim() }, quoted });
        Ok(last)
    }
}
