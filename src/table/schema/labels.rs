//! Materialises pandas' range index as a column, so that each row keeps its label when rows are sorted or merged.

use std::sync::Arc;

use arrow::array::{Int64Array, RecordBatch, RecordBatchReader};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use super::metadata::RangeIndex;
use crate::error::Result;
use crate::table::batches::{Batches, until_error};

/// What pandas calls the column of an index that has no name, or has another column's.
const UNNAMED: &str = "__index_level_0__";

/// What will be done with a table's rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Copy,
    Sort,
    /// A query sees the files' columns and no others.
    Query,
}

/// Returns the schema and batches of `reader`, with its range index as a column if `purpose` would lose the labels.
pub(crate) fn of_reader(reader: Box<dyn RecordBatchReader + Send>, purpose: Purpose) -> (SchemaRef, Batches) {
    let schema = reader.schema();
    let batches: Batches = Box::new(until_error(reader.map(|batch| Ok(batch?))));
    match Labels::of(&schema).filter(|_| are_at_risk([schema.as_ref()], purpose)) {
        Some(labels) => (labels.schema.clone(), labels.add_to(batches)),
        None => (schema, batches),
    }
}

/// Returns whether files with these schemas have labels that no single range can describe after `purpose`.
pub(crate) fn are_at_risk<'a>(schemas: impl IntoIterator<Item = &'a Schema>, purpose: Purpose) -> bool {
    let ranges: Vec<_> = schemas.into_iter().map(RangeIndex::of).collect();
    let combined = RangeIndex::concat(ranges.iter().cloned());
    match (purpose, combined) {
        (Purpose::Query, _) | (Purpose::Copy, Some(_)) => false,
        (Purpose::Sort, Some(combined)) => combined.has_labels(),
        (_, None) => ranges.iter().flatten().any(RangeIndex::has_labels),
    }
}

pub(crate) struct Labels {
    range: RangeIndex,
    /// The file's schema, with the label column last.
    pub schema: SchemaRef,
}

impl Labels {
    pub fn of(schema: &Schema) -> Option<Self> {
        let (range, mut metadata) = (RangeIndex::of(schema)?, schema.metadata().clone());
        let name = range.name.as_str().into_iter().chain([UNNAMED]).find(|name| schema.index_of(name).is_err())?;
        range.move_to(name, &mut metadata);
        let fields: Vec<_> =
            schema.fields().iter().cloned().chain([Arc::new(Field::new(name, DataType::Int64, true))]).collect();
        Some(Self { schema: Arc::new(Schema::new_with_metadata(fields, metadata)), range })
    }

    /// Returns whether the range has `rows` labels, or `true` if the count is unknown. A tool that slices a table may
    /// leave stale metadata.
    pub fn are_for(&self, rows: Option<u64>) -> bool {
        rows.is_none_or(|rows| self.range.is_for(rows as usize))
    }

    pub fn add_to(&self, batches: Batches) -> Batches {
        let (schema, step) = (self.schema.clone(), self.range.step);
        let mut labels = std::iter::successors(Some(self.range.start), move |label| Some(label.wrapping_add(step)));
        Box::new(batches.map(move |batch| -> Result<RecordBatch> {
            let (_, mut columns, rows) = batch?.into_parts();
            columns.push(Arc::new(Int64Array::from(labels.by_ref().take(rows).collect::<Vec<_>>())));
            Ok(RecordBatch::try_new(schema.clone(), columns)?)
        }))
    }
}
