//! Parquet input.

mod footer;
mod group;
mod hint;
mod int96;
mod schema;

use std::collections::BTreeSet;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{DataType, FieldRef, SchemaRef};
use bytes::Bytes;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use parquet::file::reader::{ChunkReader, Length};
use schema::Meanings;

use super::source::Reader;
use super::{Batches, Input, Survey};
use crate::column::walk::map_leaves;
use crate::convert::intervals;
use crate::error::{At, Error, Result};
use crate::file::Source;
use crate::table::schema::exact;

impl Length for Input {
    fn len(&self) -> u64 {
        Self::len(self)
    }
}

impl ChunkReader for Input {
    type T = Reader;

    fn get_read(&self, start: u64) -> parquet::errors::Result<Reader> {
        Ok(self.reader_from(start))
    }

    fn get_bytes(&self, start: u64, len: usize) -> parquet::errors::Result<Bytes> {
        Ok(self.read(start..start.saturating_add(len as u64))?)
    }
}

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

pub(super) fn survey(file: &Input) -> Result<Survey> {
    let (mut footer, mut notes) = (footer::read(file)?, Vec::new());
    let meanings = Meanings::of(footer.file_metadata())?;
    let mended = meanings.mend(footer.file_metadata())?;
    let mut is_plain_parquet = mended.is_none();
    if let Some(mended) = mended {
        footer = ParquetMetaData::new(mended, footer.into_builder().take_row_groups());
    }
    let mut metadata = ArrowReaderMetadata::try_new(footer.into(), ArrowReaderOptions::new())?;
    if let Some(schema) = int96::coarser_schema(file, &metadata)? {
        metadata =
            ArrowReaderMetadata::try_new(metadata.metadata().clone(), ArrowReaderOptions::new().with_schema(schema))?;
        notes.push("INT96 timestamps beyond the years 1677 to 2262 were read as microseconds".to_owned());
        is_plain_parquet = false;
    }
    let (schema, empty) = (meanings.restore(metadata.schema(), &mut notes), empty_columns(&metadata));
    let rows = metadata.metadata().row_groups().iter().map(|group| u64::try_from(group.num_rows()).ok()).sum();
    let target = schema.clone();
    let read = move |file| -> Result<Batches> {
        let (metadata, target) = (metadata.clone(), target.clone());
        // A batch that spanned row groups could need more entries than a dictionary's keys can number.
        let batches =
            (0..metadata.metadata().num_row_groups()).flat_map(move |group| group::read(&file, &metadata, group));
        Ok(Box::new(batches.map(move |batch| restore(batch?, &target))))
    };
    Ok(Survey { rows, empty, is_plain_parquet, notes, ..Survey::new(schema, read) })
}

/// Returns the flat columns that are all null, according to their statistics.
fn empty_columns(metadata: &ArrowReaderMetadata) -> BTreeSet<usize> {
    let (schema, groups) = (metadata.parquet_schema(), metadata.metadata().row_groups());
    let is_empty = |&leaf: &usize| {
        let nulls = |group: &RowGroupMetaData| group.columns().get(leaf)?.statistics()?.null_count_opt();
        let root = schema.get_column_root(leaf);
        root.is_primitive()
            && root.is_optional()
            && schema.column(leaf).max_rep_level() == 0
            && groups.iter().all(|group| group.num_rows() == 0 || nulls(group) == u64::try_from(group.num_rows()).ok())
    };
    (0..schema.num_columns()).filter(is_empty).map(|leaf| schema.get_column_root_idx(leaf)).collect()
}

/// Casts a batch from the `parquet` crate to the types of `schema`.
fn restore(batch: RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let leaf = &mut |leaf: &ArrayRef, to: &DataType| match (leaf.data_type(), to) {
        (&intervals::STORED, &intervals::INTERVAL) => Ok(intervals::decode(leaf)),
        _ => exact::cast(leaf, to),
    };
    let column = |(array, field): (&ArrayRef, &FieldRef)| match array.data_type() == field.data_type() {
        true => Ok(array.clone()),
        false => map_leaves(array, field.data_type(), leaf).at(format_args!("column {:?}", field.name())),
    };
    let columns = batch.columns().iter().zip(schema.fields()).map(column).collect::<Result<_>>()?;
    Ok(RecordBatch::try_new_with_options(
        schema.clone(),
        columns,
        &RecordBatchOptions::new().with_row_count(Some(batch.num_rows())),
    )?)
}
