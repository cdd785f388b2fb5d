//! Prints the result of a statement.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::sync::Arc;

use crate::convert::{CsvWriter, printable};
use crate::{Error, Result};
use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, StringArray};
use arrow::datatypes::{FieldRef, Float32Type, Float64Type, SchemaRef};
use arrow::error::ArrowError;
use arrow::ipc::writer::StreamWriter;
use arrow::json::writer::{JsonArray, NullableEncoder};
use arrow::json::{ArrayWriter, Encoder, EncoderFactory, EncoderOptions, WriterBuilder};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use arrow::util::pretty::pretty_format_batches_with_schema;

use crate::cli::terminal::{self, escape, escape_lines};

/// A table is laid out in memory, so a longer result is printed as several.
const TABLE_ROWS: usize = 50_000;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Json,
    Arrow,
}

type Out = BufWriter<Box<dyn Write>>;

pub enum Printer {
    Table(Grid),
    Csv(CsvWriter<Out>),
    Json(ArrayWriter<Out>),
    Arrow(Box<StreamWriter<Out>>),
}

impl Printer {
    /// Creates a printer. `multiline` lets a table cell have several lines, as a query plan does.
    pub fn new(format: Format, schema: SchemaRef, multiline: bool) -> Result<Self> {
        let out: Out = BufWriter::new(terminal::stdout());
        Ok(match format {
            Format::Table => Self::Table(Grid { out, schema, multiline, pending: Vec::new(), printed: false }),
            Format::Csv => Self::Csv(CsvWriter::try_new(out, &schema, b',')?),
            Format::Json => {
                let builder = WriterBuilder::new().with_explicit_nulls(true).with_encoder_factory(Arc::new(Floats));
                Self::Json(builder.build::<_, JsonArray>(out))
            }
            Format::Arrow if io::stdout().is_terminal() => {
                return Err(Error::InvalidArgument("--format arrow is binary; send it to a file or a pipe".into()));
            }
            Format::Arrow => Self::Arrow(Box::new(StreamWriter::try_new(out, &schema)?)),
        })
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        match self {
            Self::Table(table) => table.write(&printable(batch)?),
            Self::Csv(writer) => writer.write(batch),
            Self::Json(writer) => Ok(writer.write(&printable(batch)?)?),
            Self::Arrow(writer) => Ok(writer.write(batch)?),
        }
    }

    pub fn finish(self) -> Result<()> {
        let mut out = match self {
            Self::Table(mut table) => table.print().map(|()| table.out)?,
            Self::Csv(writer) => writer.into_inner(),
            Self::Json(mut writer) => {
                writer.finish()?;
                let mut out = writer.into_inner();
                writeln!(out).map(|()| out)?
            }
            Self::Arrow(writer) => writer.into_inner()?,
        };
        Ok(out.flush()?)
    }
}

pub struct Grid {
    out: Out,
    schema: SchemaRef,
    multiline: bool,
    pending: Vec<RecordBatch>,
    printed: bool,
}

impl Grid {
    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.pending.push(batch.clone());
        if self.pending.iter().map(RecordBatch::num_rows).sum::<usize>() >= TABLE_ROWS { self.print() } else { Ok(()) }
    }

    fn print(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.printed, true) && self.pending.is_empty() {
            return Ok(());
        }
        self.pending.push(RecordBatch::new_empty(self.schema.clone()));
        let texts = self.pending.iter().map(|batch| self.as_text(batch)).collect::<Result<Vec<_>>>()?;
        self.pending.clear();
        Ok(writeln!(self.out, "{}", pretty_format_batches_with_schema(texts[0].schema(), &texts)?)?)
    }

    /// Formats and escapes every cell. Escaping comes before layout, so that the columns line up.
    fn as_text(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let escape_cell = if self.multiline { escape_lines } else { escape };
        let column = |(field, array): (&FieldRef, &ArrayRef)| -> Result<(String, ArrayRef)> {
            let formatter = ArrayFormatter::try_new(array, &FormatOptions::new().with_null("NULL"))?;
            let cells = (0..array.len()).map(|row| escape_cell(&formatter.value(row).to_string()));
            Ok((escape(field.name()), Arc::new(StringArray::from_iter_values(cells))))
        };
        let columns = self.schema.fields().iter().zip(batch.columns()).map(column).collect::<Result<Vec<_>>>()?;
        Ok(RecordBatch::try_from_iter(columns)?)
    }
}

/// Encodes NaN and infinity as JSON strings. JSON has no such numbers, and Arrow's writer would make them null.
#[derive(Debug)]
struct Floats;

struct FloatEncoder<'a, T>(&'a [T]);

impl<T: Copy + Into<f64> + std::fmt::Debug> Encoder for FloatEncoder<'_, T> {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        let quote = if self.0[row].into().is_finite() { "" } else { "\"" };
        out.extend(format!("{quote}{:?}{quote}", self.0[row]).bytes());
    }
}

impl EncoderFactory for Floats {
    fn make_default_encoder<'a>(
        &self,
        _field: &'a FieldRef,
        array: &'a dyn Array,
        _options: &'a EncoderOptions,
    ) -> Result<Option<NullableEncoder<'a>>, ArrowError> {
        let encoder: Box<dyn Encoder> =
            match (array.as_primitive_opt::<Float64Type>(), array.as_primitive_opt::<Float32Type>()) {
                (Some(doubles), _) => Box::new(FloatEncoder(doubles.values())),
                (_, Some(singles)) => Box::new(FloatEncoder(singles.values())),
                _ => return Ok(None),
            };
        Ok(Some(NullableEncoder::new(encoder, array.nulls().cloned())))
    }
}
