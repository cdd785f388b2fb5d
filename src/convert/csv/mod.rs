//! CSV and TSV as people have them.
//!
//! A file is read more than once: for its encoding; its first rows for the delimiter and header; every cell for the
//! columns' types; and only then for values. So a surprise in the last row changes a type, or gets a message with its
//! line, before anything is written.

mod columns;
mod conventions;
mod dates;
mod infer;
mod layout;
mod numbers;
mod options;
mod reading;
mod records;
mod sample;
mod text;
mod write;

use std::collections::BTreeMap;
use std::fs::File;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema, SchemaRef};
use columns::{Builder, Kind};
use encoding_rs::Encoding;
use infer::Evidence;
use layout::{Layout, Rows};
pub use options::{CsvOptions, DateOrder, DecimalMark};
use records::Record;
pub use write::CsvWriter;

use super::input::{Batches, Survey, batch_rows};
use crate::error::{Error, Result};

/// A batch ends early once its text takes this much.
const BATCH_BYTES: usize = 32 << 20;

/// The text files of one conversion. A column has one type, and one way to write numbers and dates, in all of them.
pub(super) struct Texts<'a> {
    options: &'a CsvOptions,
    columns: BTreeMap<String, Evidence>,
    only_commas: bool,
}

/// The kind of each column, by name.
pub(super) struct Kinds(BTreeMap<String, Kind>);

/// A file whose every cell has been seen.
pub(super) struct Examined {
    encoding: &'static Encoding,
    layout: Layout,
    rows: u64,
    notes: Vec<String>,
}

impl<'a> Texts<'a> {
    pub fn new(options: &'a CsvOptions) -> Self {
        Self { options, columns: BTreeMap::new(), only_commas: true }
    }

    /// `usual_delimiter` is the one that the file's name suggests.
    pub fn examine(&mut self, name: &str, file: &File, usual_delimiter: u8) -> Result<Examined> {
        let mut notes = Vec::new();
        let encoding = text::encoding(file, self.options, &mut notes)?;
        let layout = Layout::detect(text::decode(file, encoding)?, usual_delimiter, self.options, &mut notes)?;
        self.only_commas &= layout.delimiter == b',';
        let so_far = |column| {
            self.columns.remove(column).unwrap_or_else(|| Evidence::new(self.options.text_columns.contains(column)))
        };
        let mut evidence: Vec<Evidence> = layout.names.iter().map(so_far).collect();
        let (mut records, mut record, mut rows) = (layout.rows(text::decode(file, encoding)?)?, Record::default(), 0);
        while records.next(&mut record)? {
            evidence
                .iter_mut()
                .zip(record.cells())
                .for_each(|(column, cell)| column.observe(cell.text, name, record.line));
            rows += 1;
        }
        self.columns.extend(layout.names.iter().cloned().zip(evidence));
        Ok(Examined { encoding, layout, rows, notes })
    }

    pub fn conclude(self, notes: &mut Vec<String>) -> Result<Kinds> {
        match self.options.text_columns.iter().find(|name| !self.columns.contains_key(*name)) {
            Some(name) => Err(Error::NoSuchColumn(name.clone())),
            None => infer::conclude(&self.columns, self.options, self.only_commas, notes).map(Kinds),
        }
    }
}

impl Examined {
    pub fn survey(self, kinds: &Kinds) -> Survey {
        let Self { encoding, layout, rows, notes } = self;
        let kinds: Vec<Kind> = layout.names.iter().map(|name| kinds.0[name]).collect();
        let fields = layout.names.iter().zip(&kinds).map(|(name, kind)| Field::new(name, kind.data_type(), true));
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        let target = schema.clone();
        let read = move |file: File| -> Result<Batches> {
            let mut records = layout.rows(text::decode(&file, encoding)?)?;
            Ok(Box::new(std::iter::from_fn(move || next_batch(&mut records, &kinds, &target).transpose())))
        };
        Survey { schema, rows: Some(rows), notes, read: Box::new(read) }
    }
}

fn next_batch(records: &mut Rows, kinds: &[Kind], schema: &SchemaRef) -> Result<Option<RecordBatch>> {
    let mut builders: Vec<Builder> = kinds.iter().map(|&kind| Builder::new(kind)).collect();
    let (mut record, mut rows, mut bytes) = (Record::default(), 0, 0);
    while rows < batch_rows(kinds.len()) && bytes < BATCH_BYTES && records.next(&mut record)? {
        for (builder, cell) in builders.iter_mut().zip(record.cells()) {
            builder
                .push(cell)
                .ok_or_else(|| Error::InvalidInput(format!("line {} changed while it was read", record.line)))?;
            bytes += cell.text.len();
        }
        rows += 1;
    }
    let columns = builders.into_iter().map(Builder::finish).collect::<Result<_>>()?;
    Ok((rows > 0).then_some(RecordBatch::try_new(schema.clone(), columns)?))
}
