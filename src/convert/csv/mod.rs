//! Reads and writes CSV and TSV, with detection of the encoding and dialect, and schema inference.
//!
//! A file is read in several passes: one for its encoding, its first rows for the delimiter and header, every cell for
//! the columns' types, and only then for values. So an unexpected cell in the last row changes a type, or is reported
//! with its line number, before anything is written.

mod columns;
mod conventions;
mod dates;
mod feed;
mod header;
mod infer;
mod layout;
mod numbers;
mod options;
mod reading;
mod records;
mod remembered;
mod rows;
mod sample;
mod spaces;
mod steadiness;
mod text;
mod write;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema, SchemaRef};
use columns::{Builder, Kind};
use encoding_rs::Encoding;
pub(super) use feed::Feed;
use infer::Evidence;
use layout::TextLayout;
pub use options::{CsvOptions, DateOrder, DecimalMark, Epoch};
use records::{Record, Split};
use rows::{Rows, total_label};
pub use write::CsvWriter;

use super::input::{Batches, Input, Survey, batch_rows};
use crate::error::{Error, Result};

/// A batch ends early once its text takes this much.
const BATCH_BYTES: usize = 32 << 20;
/// The most rows of totals, means and the like that a table ends with.
const MOST_TOTALS: usize = 8;

/// Schema inference over all the text files of one conversion. A column has one type, and one convention for numbers
/// and dates, in all of them.
pub(super) struct Texts<'a> {
    options: &'a CsvOptions,
    columns: BTreeMap<String, Evidence>,
    only_commas: bool,
}

/// The inferred kind of each column across all the files, by name.
pub(super) struct Kinds {
    of_column: BTreeMap<String, Kind>,
    /// The columns that have only nulls.
    empty: BTreeSet<String>,
}

/// A file that has been through the inference pass.
pub(super) struct Examined {
    encoding: &'static Encoding,
    layout: TextLayout,
    rows: u64,
    notes: Vec<String>,
}

impl<'a> Texts<'a> {
    pub fn new(options: &'a CsvOptions) -> Self {
        Self { options, columns: BTreeMap::new(), only_commas: true }
    }

    /// Runs the inference pass over one file. `usual_delimiter` is the delimiter that the file's extension suggests.
    pub fn examine(&mut self, name: &str, file: &Input, usual_delimiter: u8) -> Result<Examined> {
        let mut notes = Vec::new();
        let encoding = text::encoding(file, self.options, &mut notes)?;
        let layout = TextLayout::detect(text::decode(file, encoding)?, usual_delimiter, self.options, &mut notes)?;
        self.examine_rows(name, file, encoding, layout, notes)
    }

    fn examine_rows(
        &mut self,
        name: &str,
        file: &Input,
        encoding: &'static Encoding,
        layout: TextLayout,
        mut notes: Vec<String>,
    ) -> Result<Examined> {
        self.only_commas &= layout.split == Split::At(b',');
        let so_far = |field: &Field| {
            self.columns.remove(field.name()).unwrap_or_else(|| Evidence::new(field.name(), self.options))
        };
        let mut evidence: Vec<Evidence> = layout.fields.iter().map(so_far).collect();
        evidence.iter_mut().for_each(Evidence::start_file);
        let (mut records, mut record, mut rows) = (layout.rows(text::decode(file, encoding)?)?, Record::default(), 0);
        let mut observe = |records: &Rows, evidence: &mut [Evidence], record: &Record| {
            rows += 1;
            records.check(record)?;
            evidence
                .iter_mut()
                .zip(record.cells())
                .for_each(|(column, cell)| column.observe(cell.text, name, record.line));
            Result::<()>::Ok(())
        };
        // Hold back rows that may be totals, until it is known whether the table ends with them.
        let mut waiting: Vec<Record> = Vec::new();
        while records.next(&mut record)? {
            if self.options.keeps_totals != Some(true) && waiting.len() < MOST_TOTALS && total_label(&record).is_some()
            {
                waiting.push(record.clone());
                continue;
            }
            waiting.drain(..).try_for_each(|earlier| observe(&records, &mut evidence, &earlier))?;
            observe(&records, &mut evidence, &record)?;
        }
        if let Some(first) = waiting.first() {
            let line = first.line;
            if are_totals(&waiting, &evidence) {
                notes.push(format!("the totals from line {line} on were left out; --totals keep says otherwise"));
            } else {
                notes.push(format!(
                    "line {line} may be a total, and was kept as a row, since it is not the sum of the others"
                ));
                waiting.iter().try_for_each(|record| observe(&records, &mut evidence, record))?;
            }
        }
        notes.extend(records.notes());
        self.columns.extend(layout.fields.iter().map(|field| field.name().clone()).zip(evidence));
        Ok(Examined { encoding, layout, rows, notes })
    }

    /// Returns the CSV settings for a live table to store. They are empty if there were no text files.
    pub fn settings(&self) -> Vec<(String, String)> {
        let mut options = self.options.clone();
        self.columns.iter().for_each(|(name, column)| column.teach(name, &mut options.earlier));
        if self.columns.is_empty() { Vec::new() } else { options.settings() }
    }

    pub fn conclude(&self, notes: &mut Vec<String>) -> Result<Kinds> {
        let times = self.options.time_columns.iter().map(|(name, _)| name);
        match self.options.text_columns.iter().chain(times).find(|name| !self.columns.contains_key(*name)) {
            Some(name) => Err(Error::NoSuchColumn(name.clone())),
            None => Ok(Kinds {
                of_column: infer::conclude(&self.columns, self.options, self.only_commas, notes)?,
                empty: self
                    .columns
                    .iter()
                    .filter(|(_, column)| column.is_empty())
                    .map(|(name, _)| name.clone())
                    .collect(),
            }),
        }
    }
}

/// Returns whether a table's last `rows`, which are labelled as totals, really are: one has its label in a non-text
/// column, or holds a column's sum.
fn are_totals(rows: &[Record], evidence: &[Evidence]) -> bool {
    let is_out_of_place =
        |row| total_label(row).and_then(|column| evidence.get(column)).is_some_and(Evidence::has_only_values);
    let adds_up = |row: &Record| evidence.iter().zip(row.cells()).any(|(column, cell)| column.sums_to(cell.text));
    rows.iter().any(|row| is_out_of_place(row) || adds_up(row))
}

impl Examined {
    pub fn survey(self, kinds: &Kinds) -> Survey {
        let Self { encoding, layout, rows, notes } = self;
        let empty =
            (0..layout.fields.len()).filter(|&column| kinds.empty.contains(layout.fields[column].name())).collect();
        let kinds: Vec<Kind> = layout.fields.iter().map(|field| kinds.of_column[field.name()]).collect();
        let fields =
            layout.fields.iter().zip(&kinds).map(|(field, kind)| field.clone().with_data_type(kind.data_type()));
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        let target = schema.clone();
        let read = move |file: Input| -> Result<Batches> {
            let (mut records, mut left) = (layout.rows(text::decode(&file, encoding)?)?, rows);
            let (kinds, target) = (kinds.clone(), target.clone());
            Ok(Box::new(std::iter::from_fn(move || next_batch(&mut records, &mut left, &kinds, &target).transpose())))
        };
        Survey { rows: Some(rows), empty, notes, ..Survey::new(schema, read) }
    }
}

/// Parses the next batch. `left` counts down the data rows that inference saw, which totals may follow.
fn next_batch(records: &mut Rows, left: &mut u64, kinds: &[Kind], schema: &SchemaRef) -> Result<Option<RecordBatch>> {
    let mut builders: Vec<Builder> = kinds.iter().map(|&kind| Builder::new(kind)).collect();
    let (mut record, mut rows, mut bytes) = (Record::default(), 0, 0);
    while rows < batch_rows(kinds.len()) && bytes < BATCH_BYTES && *left > 0 && records.next(&mut record)? {
        *left -= 1;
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
