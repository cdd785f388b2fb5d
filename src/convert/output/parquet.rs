//! Parquet output that other readers understand too.

use std::io::Write;
use std::sync::Arc;

use arrow::array::{Array, ArrayData, RecordBatch, RecordBatchOptions};
use arrow::datatypes::TimeUnit::{Millisecond, Second};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::arrow::{ArrowWriter, add_encoded_arrow_schema_to_metadata};
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;

use crate::column::outgrow_keys;
use crate::convert::cast;
use crate::error::{Error, Result};

const ZSTD_LEVEL: i32 = 3;
/// A row group is held in memory until it ends.
const GROUP_BYTES: usize = 128 << 20;
const GROUP_ROWS: usize = 1 << 20;
/// Each column that has a dictionary holds a hash table, which a very wide table cannot afford.
const DICTIONARY_COLUMNS: usize = 1000;

pub(in crate::convert) struct ParquetWriter<W: Write + Send> {
    writer: ArrowWriter<W>,
    stored: SchemaRef,
    /// Each dictionary column, with an empty slice of each of its arrays in the open row group.
    dictionaries: Vec<(usize, Vec<ArrayData>)>,
}

/// The nearest type that Parquet has. The crate would store these as bare integers.
fn stored_type(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Date64 => DataType::Date32,
        DataType::Time32(Second) => DataType::Time32(Millisecond),
        DataType::Timestamp(Second, zone) => DataType::Timestamp(Millisecond, zone.clone()),
        other => other.clone(),
    }
}

impl<W: Write + Send> ParquetWriter<W> {
    pub fn new(out: W, schema: &Schema, notes: &mut Vec<String>) -> Result<Self> {
        let (mut declared, mut stored, mut dictionaries) = (Vec::new(), Vec::new(), Vec::new());
        for (column, field) in schema.fields().iter().enumerate() {
            match field.data_type() {
                DataType::Union(..) => {
                    return Err(Error::InvalidInput(format!("Parquet cannot hold column {:?}, a union", field.name())));
                }
                DataType::Dictionary(..) => dictionaries.push((column, Vec::new())),
                _ => {}
            }
            // The crate builds a dictionary of its own, in the order that values first come.
            if field.dict_is_ordered() == Some(true) {
                notes.push(format!(
                    "column {:?} keeps its values in Parquet, and not the order of its categories",
                    field.name()
                ));
            }
            declared.push(Field::clone(field).with_dict_is_ordered(false));
            stored.push(declared[column].clone().with_data_type(stored_type(field.data_type())));
        }
        // Arrow's own copy of the schema has the metadata too, but only Arrow's readers look there.
        let mut pairs: Vec<_> =
            schema.metadata().iter().map(|(key, value)| KeyValue::new(key.clone(), value.clone())).collect();
        pairs.sort_by(|a, b| a.key.cmp(&b.key));
        let mut properties = WriterProperties::builder()
            .set_compression(Compression::ZSTD(ZstdLevel::try_new(ZSTD_LEVEL)?))
            .set_dictionary_enabled(schema.fields().len() <= DICTIONARY_COLUMNS)
            .set_max_row_group_row_count(None)
            .set_key_value_metadata(Some(pairs))
            .build();
        add_encoded_arrow_schema_to_metadata(
            &Schema::new_with_metadata(declared, schema.metadata().clone()),
            &mut properties,
        );
        let options = ArrowWriterOptions::new().with_properties(properties).with_skip_arrow_metadata(true);
        let stored = Arc::new(Schema::new(stored));
        Ok(Self { writer: ArrowWriter::try_new_with_options(out, stored.clone(), options)?, stored, dictionaries })
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let mut is_full = self.writer.in_progress_size() > GROUP_BYTES || self.writer.in_progress_rows() >= GROUP_ROWS;
        for (column, arrays) in &mut self.dictionaries {
            arrays.push(batch.column(*column).slice(0, 0).to_data());
            is_full |= outgrow_keys(arrays);
        }
        if is_full {
            self.writer.flush()?;
            self.dictionaries.iter_mut().for_each(|(_, arrays)| drop(arrays.drain(..arrays.len() - 1)));
        }
        let columns =
            batch.columns().iter().zip(self.stored.fields()).map(|(array, field)| cast::exactly(array, field));
        let rows = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        Ok(self.writer.write(&RecordBatch::try_new_with_options(
            self.stored.clone(),
            columns.collect::<Result<_>>()?,
            &rows,
        )?)?)
    }

    pub fn finish(self) -> Result<W> {
        Ok(self.writer.into_inner()?)
    }
}
