//! Parquet input.

mod footer;
mod group;
mod int96;

use std::fs::File;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use arrow::ipc::convert::try_schema_from_ipc_buffer;
use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::arrow::ARROW_SCHEMA_META_KEY;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::errors::ParquetError;

use super::{Batches, Survey};
use crate::error::{Error, Result};

impl From<ParquetError> for Error {
    fn from(error: ParquetError) -> Self {
        match error {
            ParquetError::External(cause) => cause.downcast().map_or_else(Self::External, |io| Self::Io(*io)),
            other => explain(Self::External(other.into())),
        }
    }
}

/// Names the encoding that the `parquet` crate knows only by number.
fn explain(error: Error) -> Error {
    if error.to_string().contains("Unexpected Encoding 10") {
        return Error::InvalidInput("the Parquet file uses the ALP encoding, which Floe cannot read yet".into());
    }
    error
}

pub(super) fn survey(file: &File) -> Result<Survey> {
    let mut metadata = ArrowReaderMetadata::try_new(footer::read(file)?.into(), ArrowReaderOptions::new())?;
    let mut notes = Vec::new();
    if let Some(schema) = int96::coarser_schema(file, &metadata)? {
        metadata =
            ArrowReaderMetadata::try_new(metadata.metadata().clone(), ArrowReaderOptions::new().with_schema(schema))?;
        notes.push("INT96 timestamps beyond the years 1677 to 2262 were read as microseconds".to_owned());
    }
    let schema = original_schema(&metadata);
    let rows = metadata.metadata().row_groups().iter().map(|group| u64::try_from(group.num_rows()).ok()).sum();
    let read = move |file| -> Result<Batches> {
        let file = Arc::new(file);
        // A batch that spanned row groups could need more entries than a dictionary's keys can number.
        let groups = 0..metadata.metadata().num_row_groups();
        Ok(Box::new(groups.flat_map(move |group| group::read(&file, &metadata, group))))
    };
    Ok(Survey { schema, rows, notes, read: Box::new(read) })
}

/// Parquet names no time zones. Arrow's writers store their own schema for that, but the crate disregards it where they
/// had to change the unit, as from seconds.
fn original_schema(metadata: &ArrowReaderMetadata) -> SchemaRef {
    use DataType::Timestamp;
    let pairs = metadata.metadata().file_metadata().key_value_metadata().into_iter().flatten();
    let stored = pairs
        .filter(|pair| pair.key == ARROW_SCHEMA_META_KEY)
        .find_map(|pair| try_schema_from_ipc_buffer(&BASE64_STANDARD.decode(pair.value.as_ref()?).ok()?).ok());
    let (read, Some(stored)) = (metadata.schema(), stored) else { return metadata.schema().clone() };
    let restore = |(read, stored): (&FieldRef, &FieldRef)| {
        Field::clone(read).with_data_type(match (read.data_type(), stored.data_type()) {
            (Timestamp(unit, Some(_)), Timestamp(_, zone @ Some(_))) => Timestamp(*unit, zone.clone()),
            (same, _) => same.clone(),
        })
    };
    let fields: Vec<Field> = read.fields().iter().zip(stored.fields()).map(restore).collect();
    Arc::new(Schema::new_with_metadata(fields, read.metadata().clone()))
}
