//! Incremental parsing of a CSV stream, one batch of complete lines at a time.
//!
//! The header is detected once. Each column's inferred type and conventions carry over between batches, so that `01/02`
//! is read as `31/01` was.

use bytes::Bytes;

use super::layout::TextLayout;
use super::records::Split;
use super::{CsvOptions, Texts, text};
use crate::convert::input::{Input, Inputs};
use crate::error::{Error, Result};

const NAME: &str = "-";

pub(in crate::convert) struct Feed<'a> {
    texts: Texts<'a>,
    layout: Option<TextLayout>,
    pending: Vec<u8>,
    /// The number of lines before `pending`.
    lines: u64,
}

impl<'a> Feed<'a> {
    pub fn new(options: &'a CsvOptions) -> Self {
        Self { texts: Texts::new(options), layout: None, pending: Vec::new(), lines: 0 }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.pending.extend(bytes);
    }

    /// Returns the number of buffered bytes.
    pub fn len(&self) -> usize {
        self.pending.len()
    }

    /// Returns the line number of the first buffered line.
    pub fn line(&self) -> u64 {
        self.lines + 1
    }

    /// Removes and parses the complete rows, or all rows if the stream `has_ended`. Returns `None` if none are ready.
    /// Unless `is_sure`, the first batch waits for a row with a non-text value.
    pub fn take(&mut self, has_ended: bool, is_sure: bool) -> Result<Option<Inputs>> {
        if !has_ended && self.layout.is_none() && self.pending.iter().take(1024).any(|&byte| byte == 0) {
            return Err(Error::InvalidInput("a stream must be plain text, and not UTF-16 or compressed".into()));
        }
        let len = if has_ended { self.pending.len() } else { self.whole_records() };
        if len == 0 {
            return Ok(None);
        }
        let (input, options) = (Input::of_bytes(Bytes::copy_from_slice(&self.pending[..len])), self.texts.options);
        let examined = match &self.layout {
            Some(layout) => {
                let mut notes = Vec::new();
                let encoding = text::encoding(&input, options, &mut notes)?;
                self.texts.examine_rows(NAME, &input, encoding, layout.after(self.lines), notes)?
            }
            None => {
                let mut texts = Texts::new(options);
                let examined = texts.examine(NAME, &input, b',');
                let has_rows = examined.as_ref().is_ok_and(|examined| examined.rows > 0);
                let is_ready = has_rows && (is_sure || texts.columns.values().any(|column| column.has_only_values()));
                if !is_ready && !has_ended && (examined.is_ok() || !is_sure) {
                    return Ok(None);
                }
                self.texts = texts;
                examined?
            }
        };
        self.layout.get_or_insert_with(|| examined.layout.clone());
        self.lines += self.pending.drain(..len).filter(|&byte| byte == b'\n').count() as u64;
        let mut notes = Vec::new();
        let survey = examined.survey(&self.texts.conclude(&mut notes)?);
        let (batches, notes) = ((survey.read)(input)?, [survey.notes, notes].concat());
        Ok(Some(Inputs {
            schema: survey.schema,
            rows: survey.rows,
            bytes: len as u64,
            plain_parquet: None,
            categories: Vec::new(),
            csv: self.texts.settings(),
            notes,
            batches,
        }))
    }

    /// Returns the length of the buffer up to the last line ending outside quotes.
    fn whole_records(&self) -> usize {
        let delimiters = match self.layout.as_ref().map(|layout| layout.split) {
            Some(Split::At(delimiter)) => vec![delimiter],
            Some(Split::Spaces(_)) => Vec::new(),
            None => b",;\t|".iter().copied().chain(self.texts.options.delimiter).collect(),
        };
        let (mut end, mut is_quoted, mut may_open) = (0, false, true);
        for (at, &byte) in self.pending.iter().enumerate() {
            match byte {
                // Two quotes within quotes close and open again.
                b'"' if is_quoted || may_open => (is_quoted, may_open) = (!is_quoted, true),
                _ if is_quoted => {}
                b'\n' => (end, may_open) = (at + 1, true),
                // A lone CR ends a line too, but only the next byte shows that no LF follows.
                b'\r' if self.pending.get(at + 1).is_some_and(|&next| next != b'\n') => {
                    (end, may_open) = (at + 1, true)
                }
                _ => may_open = delimiters.contains(&byte) || may_open && byte == b' ',
            }
        }
        end
    }
}
