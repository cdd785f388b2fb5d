//! Text to records of trimmed cells, each record with its line.

use std::io::BufRead;
use std::ops::Range;

use csv_core::{ReadFieldResult, ReaderBuilder};

use crate::error::{Error, Result};
use crate::file::limits::MAX_COLUMNS;

const MAX_RECORD_BYTES: usize = 64 << 20;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Cell<'a> {
    /// Trimmed, unless it was quoted.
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
    /// The line that it starts on, from 1.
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

    /// The number of cells, not counting blank ones at the end.
    pub fn filled_len(&self) -> usize {
        self.cells().rposition(|cell| !cell.is_blank()).map_or(0, |last| last + 1)
    }
}

/// Follows the quotes of a cell that starts with one. The parser takes anything after the closing quote for more of the
/// cell, and so lets a stray quote swallow rows.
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
    delimiter: u8,
    field: Vec<u8>,
    /// The line being read, and whether the last byte was a carriage return.
    line: u64,
    after_return: bool,
}

impl<R: BufRead> Records<R> {
    pub fn new(text: R, delimiter: u8) -> Self {
        let parser = ReaderBuilder::new().delimiter(delimiter).build();
        Self { text, parser, delimiter, field: vec![0; 256], line: 1, after_return: false }
    }

    /// Passes over whole lines, whatever quotes they hold.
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

    /// Passes over `padding`, and returns the byte after it.
    fn skip(&mut self, padding: &[u8]) -> Result<Option<u8>> {
        loop {
            match self.text.fill_buf()?.first().copied() {
                Some(byte) if byte != self.delimiter && padding.contains(&byte) => self.consume(1)?,
                next => return Ok(next),
            };
        }
    }

    /// Reads the next record that is not blank. Returns `false` at the end.
    pub fn next(&mut self, record: &mut Record) -> Result<bool> {
        // The last is the end-of-file mark of DOS.
        while self.skip(b" \t\r\n\x1a")?.is_some() {
            record.line = self.line;
            record.text.clear();
            record.cells.clear();
            while !self.read_cell(record)? {}
            if record.filled_len() > 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Appends a cell to `record`. Returns whether it was the last.
    fn read_cell(&mut self, record: &mut Record) -> Result<bool> {
        let fault = |what: &str| Err(Error::InvalidInput(format!("line {}: {what}", record.line)));
        let quoted = self.skip(b" \t")? == Some(b'"');
        let (mut len, mut quoting) = (0, Quoting::default());
        let last = loop {
            let input = self.text.fill_buf()?;
            // The parser takes the end of input for the end of all records, so give it the end of a line.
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
        let start = record.text.len();
        record.text.push_str(if quoted { &text } else { text.trim() });
        record.cells.push((start..record.text.len(), quoted));
        Ok(last)
    }
}
