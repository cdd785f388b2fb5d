//! Writes a table in any format.

mod dictionaries;
mod parquet;
mod staged;

use std::io::{BufWriter, Write};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use arrow::ipc::writer::{DictionaryHandling, FileWriter, IpcWriteOptions, StreamWriter};
use dictionaries::Dictionaries;
use flate2::write::GzEncoder;
pub use staged::Existing;
pub(super) use staged::{Staged, check};

use self::parquet::ParquetWriter;
use super::csv::CsvWriter;
use super::format::Format;
use crate::error::{Error, Result};
use crate::file::{FloeWriter, WriterOptions};

const BUFFER: usize = 1 << 20;

type Out = BufWriter<Box<dyn Write + Send>>;

pub(super) enum Writer {
    Floe(FloeWriter<Out>),
    Parquet(Box<ParquetWriter<Out>>),
    ArrowFile(FileWriter<Out>, Dictionaries),
    ArrowStream(StreamWriter<Out>),
    Text(CsvWriter<Out>),
    Gzip(CsvWriter<BufWriter<GzEncoder<Out>>>),
}

impl Writer {
    pub fn new(
        format: Format,
        out: Box<dyn Write + Send>,
        schema: SchemaRef,
        options: WriterOptions,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let out = BufWriter::with_capacity(BUFFER, out);
        if let (Format::Text { .. }, Some(field)) = (format, schema.fields().iter().find(|f| f.data_type().is_nested()))
        {
            return Err(Error::InvalidInput(format!("text cannot hold column {:?}, which is nested", field.name())));
        }
        Ok(match format {
            Format::Floe => Self::Floe(FloeWriter::try_new(out, schema, options)?),
            Format::Parquet => Self::Parquet(Box::new(ParquetWriter::new(out, &schema, notes)?)),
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
            Self::Parquet(writer) => writer.write(batch)?,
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
            Self::Parquet(writer) => writer.finish()?,
            Self::ArrowFile(writer, _) => writer.into_inner()?,
            Self::ArrowStream(writer) => writer.into_inner()?,
            Self::Text(writer) => writer.into_inner(),
            Self::Gzip(writer) => writer.into_inner().into_inner().map_err(|error| error.into_error())?.finish()?,
        };
        Ok(out.flush()?)
    }
}
