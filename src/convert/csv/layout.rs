//! Detects a CSV file's layout: its delimiter, comments, title and header, and the names of its columns.

use std::collections::HashSet;
use std::io::{BufRead, Read};

use arrow::datatypes::{DataType, Field};

use super::header::Header;
use super::options::CsvOptions;
use super::records::{Comments, Record, Records, Split};
use super::rows::Rows;
use super::sample::{Sample, Start};
use super::text::Text;
use crate::error::{Error, Result};

const SAMPLE_BYTES: u64 = 4 << 20;

#[derive(Clone)]
pub(super) struct TextLayout {
    pub split: Split,
    comments: Option<Comments>,
    /// The lines above the header, or above the first row if there is none.
    skip_lines: u64,
    header_rows: usize,
    /// The number of earlier lines, if this text continues a stream.
    lines_before: u64,
    /// The records of the title and the header, if a row that repeats one cannot be data.
    heading: Vec<Record>,
    /// The columns' names and metadata. Their types are not yet inferred.
    pub fields: Vec<Field>,
}

impl TextLayout {
    pub fn detect(mut text: Text, usual_delimiter: u8, options: &CsvOptions, notes: &mut Vec<String>) -> Result<Self> {
        let mut bytes = Vec::new();
        text.by_ref().take(SAMPLE_BYTES).read_to_end(&mut bytes)?;
        if !text.fill_buf()?.is_empty() {
            bytes.truncate(bytes.iter().rposition(|byte| b"\r\n".contains(byte)).unwrap_or(bytes.len()));
        }
        // Excel's way to name the delimiter.
        let declared =
            if let [b's', b'e', b'p', b'=', delimiter, b'\r' | b'\n', ..] = bytes[..] { Some(delimiter) } else { None };
        let given_lines = options.header_line.map(|line| line.saturating_sub(1)).or(options.skip_lines);
        let (delimiter, after_line) = (options.delimiter.or(declared), options.header_line.unwrap_or(0));
        let marker = options.comment.unwrap_or(Some(b'#')).filter(|&marker| Some(marker) != delimiter);
        let comments = marker.map(|marker| Comments { marker, after_line, unless_width: None });
        let mut start = Start { text: &bytes, skip_lines: given_lines.unwrap_or(declared.map_or(0, |_| 1)), comments };
        let mut sample = Sample::best(start, delimiter, usual_delimiter, options, notes)?;
        if sample.records.is_empty() && options.comment.is_none() {
            start.comments = None;
            sample = Sample::best(start, delimiter, usual_delimiter, options, notes)?;
        }
        if sample.records.is_empty() {
            Records::new(&bytes[..], sample.split, comments).next(&mut Record::default())?;
            let after = if start.skip_lines > 0 { format!(" after line {}", start.skip_lines) } else { String::new() };
            return Err(Error::InvalidInput(format!("the file has no rows{after}")));
        }
        if options.header_line.is_none() {
            sample = with_rows_among_comments(sample, &mut start, options)?;
        }

        let header = find_header(&sample, given_lines.is_some(), options, notes);
        let first = header.as_ref().map_or_else(|first| *first, |header| header.first);
        let line = sample.records[first].line;
        if first > 0 || given_lines.is_none() && has_text_above(start, line) {
            notes.push(format!("the text above line {line} was taken for a title; --skip-lines says otherwise"));
        }
        let starts_with_text = sample.starts_with_text();
        let may_be_a_row = |comments| Comments {
            unless_width: (starts_with_text && options.comment.is_none()).then_some(sample.width),
            ..comments
        };
        let end = header.as_ref().map_or(first, Header::end);
        Ok(Self {
            split: sample.split,
            comments: start.comments.map(may_be_a_row),
            skip_lines: line - 1,
            header_rows: end - first,
            lines_before: 0,
            heading: sample.records[..if end > first && (sample.width > 1 || !starts_with_text) { end } else { 0 }]
                .to_vec(),
            fields: fields(&sample, first, header.ok(), notes),
        })
    }

    /// Returns the layout for a continuation of the same table, which starts after `lines` lines.
    pub fn after(&self, lines: u64) -> Self {
        Self { skip_lines: 0, header_rows: 0, lines_before: lines, ..self.clone() }
    }

    /// Returns a reader of the table's rows, positioned below its header.
    pub fn rows(&self, text: Text) -> Result<Rows> {
        let mut records = Records::new(text, self.split, self.comments);
        records.skip_lines(self.skip_lines)?;
        records.count_lines(self.lines_before);
        for _ in 0..self.header_rows {
            records.next(&mut Record::default())?;
        }
        let names = self.fields.iter().filter(|_| !self.heading.is_empty()).map(|field| field.name().clone());
        Ok(Rows::new(records, self.fields.len(), self.heading.clone(), names.collect()))
    }
}

/// Returns the numbers of the non-blank lines before `line`.
fn lines_above(start: Start<'_>, line: u64) -> Vec<u64> {
    let text = String::from_utf8_lossy(start.text).replace("\r\n", "\n");
    let lines = (1..line).zip(text.split(['\r', '\n'])).skip(start.skip_lines as usize);
    lines
        .filter(|(_, text)| text.contains(|c: char| !c.is_whitespace() && !",;|".contains(c)))
        .map(|(line, _)| line)
        .collect()
}

fn has_text_above(start: Start<'_>, line: u64) -> bool {
    line > 1 && !lines_above(start, line).is_empty()
}

/// Reconsiders the last comment lines above a table without a header. They may be its header, or data rows if its first
/// column is text.
fn with_rows_among_comments(sample: Sample, start: &mut Start<'_>, options: &CsvOptions) -> Result<Sample> {
    let line = sample.records[0].line;
    let Some(comments) = start.comments.filter(|_| line > 1 && !sample.labels_values(sample.first_row())) else {
        return Ok(sample);
    };
    let above = lines_above(*start, line);
    for count in (1..=above.len().min(2)).rev() {
        let (skip_lines, comments) =
            (above[above.len() - count] - 1, Some(Comments { after_line: line - 1, ..comments }));
        let mut with_them = Sample::new(Start { skip_lines, comments, ..*start }, sample.split)?;
        with_them
            .records
            .iter_mut()
            .take(count)
            .filter(|_| matches!(sample.split, Split::Spaces(_)))
            .for_each(Record::drop_marker);
        if with_them.records.len() < count
            || with_them.records[..count].iter().any(|record| record.len() != sample.width)
        {
            continue;
        }
        if (0..count).all(|row| !with_them.has_values(row))
            && options.header != Some(false)
            && Header::at(&with_them, 0, false).end() >= count
        {
            start.comments = comments;
            return Ok(with_them);
        }
        if options.comment.is_none() && sample.starts_with_text() && with_them.has_values(count - 1) {
            start.comments = comments;
            return Sample::new(*start, sample.split);
        }
    }
    Ok(sample)
}

/// Returns the header, or `Err` with the index of the first data record if there is none.
fn find_header(
    sample: &Sample,
    starts_at_once: bool,
    options: &CsvOptions,
    notes: &mut Vec<String>,
) -> Result<Header, usize> {
    if options.header_line.is_some() {
        return Ok(Header::at(sample, 0, true));
    }
    if let Some(header) =
        Header::find(sample).filter(|header| options.header != Some(false) && (header.first == 0 || !starts_at_once))
    {
        return Ok(header);
    }
    let first = if starts_at_once { 0 } else { sample.first_row() };
    if options.header.unwrap_or_else(|| !sample.is_data(first)) {
        return Ok(Header::at(sample, first, false));
    }
    if options.header.is_none() {
        notes.push(format!(
            "line {} was taken for data, not a header; --header yes says otherwise",
            sample.records[first].line
        ));
    }
    Err(first)
}

/// Returns a uniquely named field for each column.
fn fields(sample: &Sample, first: usize, header: Option<Header>, notes: &mut Vec<String>) -> Vec<Field> {
    // Delimiters at the end of every line make no columns.
    let width =
        sample.records[first..].iter().map(Record::filled_len).max().unwrap_or(0).min(sample.records[first].len());
    let fields = header.map_or_else(
        || vec![Field::new("", DataType::Null, true); width],
        |header| header.fields(sample, width, notes),
    );
    let mut taken = HashSet::new();
    let named = |(number, field): (usize, Field)| {
        let wanted = match field.name() {
            name if !name.is_empty() => name.clone(),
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
        field.with_name(name)
    };
    fields.into_iter().enumerate().map(named).collect()
}
