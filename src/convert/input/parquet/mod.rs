//! Parquet input.

mod footer;
mod int96;

use std::fs::File;

use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::errors::ParquetError;

use super::{Batches, Survey, batch_rows};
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
    let schema = metadata.schema().clone();
    let rows = metadata.metadata().row_groups().iter().map(|group| u64::try_from(group.num_rows()).ok()).sum();
    let read = move |file| -> Result<Batches> {
        let rows = batch_rows(metadata.parquet_schema().num_columns());
        // One reader for each row group, since the builder trusts the file's own count of rows, which can be wrong.
        let groups = 0..metadata.metadata().num_row_groups();
        Ok(Box::new(groups.flat_map(move |group| read_group(&file, &metadata, group, rows))))
    };
    Ok(Survey { schema, rows, notes, read: Box::new(read) })
}

fn read_group(file: &File, metadata: &ArrowReaderMetadata, group: usize, rows: usize) -> Batches {
    let open = || -> Result<_> {
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(file.try_clone()?, metadata.clone());
        Ok(builder.with_row_groups(vec![group]).with_batch_size(rows).build()?)
    };
    match open() {
        Ok(reader) => Box::new(reader.map(|batch| batch.map_err(|error| explain(error.into())))),
        Err(error) => Box::new(std::iter::once(Err(error))),
    }
}
