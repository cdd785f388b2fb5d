//! CSV and TSV output.

use std::fmt::Write as _;
use std::io::Write;

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::datatypes::{Float32Type, Float64Type, Schema};
use arrow::util::display::{ArrayFormatter, FormatOptions};

use super::numbers::write_nan;
use crate::codec::value::widen;
use crate::column::layout::Layout;
use crate::convert::printable;
use crate::error::Result;

/// Writes record batches as delimited text that reads back to the same values.
///
/// A float is the shortest text that parses to its bits; a NaN keeps its sign, and an unusual payload is written as in
/// `NaN(0x2)`. A null is an empty cell, and an empty string is `""`.
#[derive(Debug)]
pub struct CsvWriter<W> {
    out: W,
    delimiter: char,
    /// A row of nulls would be a blank line, which readers skip, so this cell of it is written as `""`.
    marker: usize,
}

impl<W: Write> CsvWriter<W> {
    /// Writes the header. `out` should be buffered.
    pub fn try_new(out: W, schema: &Schema, delimiter: u8) -> Result<Self> {
        let marker = schema.fields().iter().position(|field| Layout::of(field) != Layout::Text).unwrap_or(0);
        let mut writer = Self { out, delimiter: delimiter.into(), marker };
        let mut line = String::new();
        schema
            .fields()
            .iter()
            .enumerate()
            .for_each(|(column, field)| writer.push(&mut line, column, Some(field.name())));
        writeln!(writer.out, "{line}")?;
        Ok(writer)
    }

    /// Writes the rows of `batch`.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let batch = &printable(batch)?;
        let options = FormatOptions::new().with_display_error(false);
        let formatters = batch.columns().iter().map(|array| ArrayFormatter::try_new(array, &options));
        let formatters = formatters.collect::<Result<Vec<_>, _>>()?;
        let nulls: Vec<_> = batch.columns().iter().map(Array::logical_nulls).collect();
        let (mut line, mut cell) = (String::new(), String::new());
        for row in 0..batch.num_rows() {
            let is_null = |column: usize| nulls[column].as_ref().is_some_and(|nulls| nulls.is_null(row));
            line.clear();
            for (column, array) in batch.columns().iter().enumerate() {
                cell.clear();
                if !is_null(column) && !write_float(array, row, &mut cell) {
                    formatters[column].value(row).write(&mut cell)?;
                }
                let shown = !is_null(column) || column == self.marker && (0..nulls.len()).all(is_null);
                self.push(&mut line, column, shown.then_some(&cell));
            }
            writeln!(self.out, "{line}")?;
        }
        Ok(())
    }

    /// Gives the output back, without flushing it.
    pub fn into_inner(self) -> W {
        self.out
    }

    fn push(&self, line: &mut String, column: usize, cell: Option<&str>) {
        line.extend((column > 0).then_some(self.delimiter));
        let Some(text) = cell else { return };
        // Other delimiters are quoted too, so that a reader which guesses cannot take one for this file's.
        if text.is_empty()
            || text.trim() != text
            || column == 0 && text.starts_with('#')
            || text.contains([self.delimiter, ',', ';', '|', '\t', '"', '\r', '\n', '\x1a'])
        {
            line.extend(["\"", &text.replace('"', "\"\""), "\""]);
        } else {
            line.push_str(text);
        }
    }
}

/// Appends the value if it is a float, and tells whether it is.
fn write_float(array: &dyn Array, row: usize, out: &mut String) -> bool {
    let single = array.as_primitive_opt::<Float32Type>().map(|array| array.value(row));
    let Some(value) = single.map(widen).or_else(|| Some(array.as_primitive_opt::<Float64Type>()?.value(row))) else {
        return false;
    };
    match single {
        _ if value.is_nan() => write_nan(value, out),
        // Writing to a string cannot fail.
        Some(single) => write!(out, "{single:?}").unwrap_or_default(),
        None => write!(out, "{value:?}").unwrap_or_default(),
    }
    true
}
