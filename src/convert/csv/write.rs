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

/// Writes record batches as CSV or TSV that reads back to the same values.
///
/// A float is written as the shortest text that parses to the same bits. A NaN keeps its sign, and an unusual payload
/// is written as in `NaN(0x2)`. A null is an empty cell, and an empty string is `""`.
///
/// ```
/// use std::sync::Arc;
///
/// use floe::arrow::array::{ArrayRef, Float64Array, RecordBatch};
/// use floe::convert::CsvWriter;
///
/// let values: ArrayRef = Arc::new(Float64Array::from(vec![0.1, 20.0]));
/// let batch = RecordBatch::try_from_iter([("value", values)])?;
/// let mut writer = CsvWriter::try_new(Vec::<u8>::new(), &batch.schema(), b',')?;
/// writer.write(&batch)?;
/// assert_eq!(writer.into_inner(), b"value\n0.1\n20.0\n");
/// # Ok::<(), floe::Error>(())
/// ```
#[derive(Debug)]
pub struct CsvWriter<W> {
    out: W,
    delimiter: char,
    /// The column written as `""` in an all-null row, which would otherwise be a blank line that readers skip.
    marker: usize,
}

impl<W: Write> CsvWriter<W> {
    /// Creates a writer, and writes the header row to `out`, which should be buffered.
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

    /// Returns the underlying writer, without flushing it.
    pub fn into_inner(self) -> W {
        self.out
    }

    fn push(&self, line: &mut String, column: usize, cell: Option<&str>) {
        line.extend((column > 0).then_some(self.delimiter));
        let Some(text) = cell else { return };
        // Quote other common delimiters too, so that a reader which sniffs the delimiter cannot pick the wrong one.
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

/// Appends the value if it is a float, and returns whether it is.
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
