//! Writes a table in any format.

mod dictionaries;
mod staged;

use std::io::{BufWriter, Write};

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use arrow::ipc::writer::{DictionaryHandling, FileWriter, IpcWriteOptions, StreamWriter};
use dictionaries::Dictionaries;
use flate2::write::GzEncoder;
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
pub use staged::Existing;
pub(super) use staged::{Staged, check};

use super::csv::CsvWriter;
use super::format::Format;
use crate::error::{Error, Result};
use crate::file::{FloeWriter, WriterOptions};

const BUFFER: usize = 1 << 20;
const PARQUET_ZSTD_LEVEL: i32 = 3;
/// A Parquet row group is held in memory until it ends.
const PARQUET_GROUP_BYTES: usize = 128 << 20;
/// Each column that has a dictionary holds a hash table, which a very wide table cannot afford.
const PARQUET_DICTIONARY_COLUMNS: usize = 1000;

type Out = BufWriter<Box<dyn Write + Send>>;

pub(super) enum Writer {
    Floe(FloeWriter<Out>),
    Parquet(ArrowWriter<Out>),
    ArrowFile(FileWriter<Out>, Dictionaries),
    ArrowStream(StreamWriter<Out>),
    Text(CsvWriter<Out>),
    Gzip(CsvWriter<BufWriter<GzEncoder<Out>>>),
}

impl Writer {
    pub fn new(format: Format, out: Box<dyn Write + Send>, schema: SchemaRef, options: WriterOptions) -> Result<Self> {
        let out = BufWriter::with_capacity(BUFFER, out);
        if let (Format::Text { .. }, Some(field)) = (format, schema.fields().iter().find(|f| f.data_type().is_nested()))
        {
            return Err(Error::InvalidInput(format!("text cannot hold column {:?}, which is nested", field.name())));
        }
        Ok(match format {
            Format::Floe => Self::Floe(FloeWriter::try_new(out, schema, options)?),
            Format::Parquet => {
                Self::Parquet(ArrowWriter::try_new(out, schema.clone(), Some(parquet_properties(&schema)?))?)
            }
            Format::ArrowFile => {
                let options = IpcWriteOptions::default().with_dictionary_handling(DictionaryHandling::Delta);
                Self::ArrowFile(FileWriter::try_new_with_options(out, &schema, options)?, Dictionaries::new(&schema)?)
            }
            Format::ArrowStream => Self::ArrowStream(StreamWriter::try_new(out, &schema)?),
            Format::Text { delimiter, gzip: false } => Self::Text(CsvWriter::try_new(out, &schema, delimiter)?),
            Format::Text { delimiter, gzip: true } => {
                let out = BufWriter::new(GzEncoder::new(out, flate2::Compression::default()));
                Self::Gzip(CsvWriter::try_new(out, &schema, delimiter)?)
            }
        })
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        match self {
            Self::Floe(writer) => writer.write(batch)?,
            Self::Parquet(writer) => {
                writer.write(batch)?;
                if writer.in_progress_size() > PARQUET_GROUP_BYTES {
                    writer.flush()?;
                }
            }
            Self::ArrowFile(writer, dictionaries) => writer.write(&dictionaries.extend(batch)?)?,
            Self::ArrowStream(writer) => writer.write(batch)?,
            Self::Text(writer) => writer.write(batch)?,
            Self::Gzip(writer) => writer.write(batch)?,
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        let mut out = match self {
            Self::Floe(writer) => writer.finish()?,
            Self::Parquet(writer) => writer.into_inner()?,
            Self::ArrowFile(writer, _) => writer.into_inner()?,
            Self::ArrowStream(writer) => writer.into_inner()?,
            Self::Text(writer) => writer.into_inner(),
            Self::Gzip(writer) => writer.into_inner().into_inner().map_err(|error| error.into_error())?.finish()?,
        };
        Ok(out.flush()?)
    }
}

fn parquet_properties(schema: &Schema) -> Result<WriterProperties> {
    // Arrow's own copy of the schema has the metadata too, but only Arrow's readers look there.
    let mut metadata: Vec<_> =
        schema.metadata().iter().map(|(key, value)| KeyValue::new(key.clone(), value.clone())).collect();
    metadata.sort_by(|a, b| a.key.cmp(&b.key));
    Ok(WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::try_new(PARQUET_ZSTD_LEVEL)?))
        .set_dictionary_enabled(schema.fields().len() <= PARQUET_DICTIONARY_COLUMNS)
        .set_key_value_metadata(Some(metadata))
        .build())
}
