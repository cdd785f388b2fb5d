//! Writes a table in any format.

mod parquet;
mod staged;

use std::io::{BufWriter, Write};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use arrow::ipc::writer::{DictionaryHandling, FileWriter, IpcWriteOptions, StreamWriter};
use flate2::write::GzEncoder;

use super::csv::CsvWriter;
use crate::column::categories::Recoder;
use crate::error::{At, Error, Result};
use crate::file::{FloeWriter, WriterOptions};
use crate::table::format::Format;

pub(super) use staged::{Staged, Unwatched, check};

pub(super) use self::parquet::{ParquetWriter, needs_care};

const BUFFER: usize = 1 << 20;

type Out = BufWriter<Box<dyn Write + Send>>;

pub(super) enum Writer {
    Floe(Box<FloeWriter<Out>>),
    Parquet(Box<ParquetWriter<Out>>),
    /// An Arrow IPC file may extend a dictionary but never replace it, so dictionary columns are re-encoded.
    ArrowFile(FileWriter<Out>, Vec<Option<Recoder>>),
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
            Format::Floe => Self::Floe(Box::new(FloeWriter::try_new(out, schema, options)?)),
            Format::Parquet => Self::Parquet(Box::new(ParquetWriter::new(out, &schema)?)),
            Format::ArrowFile => {
                let options = IpcWriteOptions::default().with_dictionary_handling(DictionaryHandling::Delta);
                Self::ArrowFile(
                    FileWriter::try_new_with_options(out, &schema, options)?,
                    schema.fields().iter().map(Recoder::new).collect(),
                )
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
            Self::ArrowFile(writer, recoders) => writer.write(&with_growing_dictionaries(batch, recoders)?)?,
            Self::ArrowStream(writer) => writer.write(batch)?,
            Self::Text(writer) => writer.write(batch)?,
            Self::Gzip(writer) => writer.write(batch)?,
        }
        Ok(())
    }

    /// Returns warnings about what the output does not preserve.
    pub fn notes(&mut self) -> Result<Vec<String>> {
        match self {
            Self::Floe(writer) => writer.notes(),
            Self::Parquet(writer) => Ok(writer.notes.clone()),
            _ => Ok(Vec::new()),
        }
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

/// Re-encodes `batch` so that each dictionary extends that of the previous batch.
fn with_growing_dictionaries(batch: &RecordBatch, recoders: &mut [Option<Recoder>]) -> Result<RecordBatch> {
    if recoders.iter().all(Option::is_none) {
        return Ok(batch.clone());
    }
    let mut columns = batch.columns().to_vec();
    for ((array, recoder), field) in columns.iter_mut().zip(recoders).zip(batch.schema_ref().fields()) {
        if let Some(recoder) = recoder {
            let recoded = recoder.keys(array).and_then(|keys| recoder.restore(&keys, field.data_type()));
            *array = recoded.at(format_args!("one dictionary for column {:?}", field.name()))?;
        }
    }
    Ok(RecordBatch::try_new(batch.schema(), columns)?)
}
