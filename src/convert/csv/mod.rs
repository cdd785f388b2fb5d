//! CSV and TSV as people have them.
//!
//! A file is read more than once: for its encoding; its first rows for the delimiter and header; every cell for the
//! columns' types; and only then for values. So a surprise in the last row changes a type, or gets a message with its
//! line, before anything is written.

mod columns;
mod dates;
mod infer;
mod layout;
mod numbers;
mod options;
mod records;
mod text;
mod write;

use std::fs::File;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema};
use columns::Builder;
use infer::Evidence;
use layout::Layout;
pub use options::{CsvOptions, DateOrder, DecimalMark};
use records::Record;
pub use write::CsvWriter;

use super::input::{Batches, Survey, batch_rows};
use crate::error::{Error, Result};

/// A batch ends early once its text takes this much.
const BATCH_BYTES: usize = 32 << 20;

/// `usual_delimiter` is the one that the file's name suggests.
pub(super) fn survey(file: &File, usual_delimiter: u8, options: &CsvOptions) -> Result<Survey> {
    let mut notes = Vec::new();
    let encoding = text::encoding(file, options, &mut notes)?;
    let layout = Layout::detect(text::decode(file, encoding)?, usual_delimiter, options, &mut notes)?;
    if let Some(name) = options.text_columns.iter().find(|name| !layout.names.contains(name)) {
        return Err(Error::NoSuchColumn(name.clone()));
    }

    let mut evidence: Vec<Evidence> =
        layout.names.iter().map(|name| Evidence::new(options.text_columns.contains(name))).collect();
    let (mut records, mut record, mut rows) = (layout.rows(text::decode(file, encoding)?)?, Record::default(), 0);
    while records.next(&mut record)? {
        evidence.iter_mut().zip(record.cells()).for_each(|(column, cell)| column.observe(cell.text, record.line));
        rows += 1;
    }
    let kinds = infer::conclude(&evidence, &layout.names, options, &mut notes)?;
    let fields = layout.names.iter().zip(&kinds).map(|(name, kind)| Field::new(name, kind.data_type(), true));
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));

    let target = schema.clone();
    let read = move |file: File| -> Result<Batches> {
        let mut records = layout.rows(text::decode(&file, encoding)?)?;
        let mut next = move || {
            let mut builders: Vec<Builder> = kinds.iter().map(|&kind| Builder::new(kind)).collect();
            let (mut rows, mut bytes) = (0, 0);
            while rows < batch_rows(kinds.len()) && bytes < BATCH_BYTES && records.next(&mut record)? {
                for ((builder, cell), name) in builders.iter_mut().zip(record.cells()).zip(&layout.names) {
                    builder.push(cell).ok_or_else(|| fault(record.line, name, "the file changed while it was read"))?;
                    bytes += cell.text.len();
                }
                rows += 1;
            }
            let columns = builders.into_iter().map(Builder::finish).collect::<Result<_>>()?;
            Ok((rows > 0).then_some(RecordBatch::try_new(target.clone(), columns)?))
        };
        Ok(Box::new(std::iter::from_fn(move || next().transpose())))
    };
    Ok(Survey { schema, rows: Some(rows), notes, read: Box::new(read) })
}

fn fault(line: u64, column: &str, what: impl std::fmt::Display) -> Error {
    Error::InvalidInput(format!("line {line}, column {column:?}: {what}"))
}
