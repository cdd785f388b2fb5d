//! Writes Parquet whose types, dictionaries and metadata other readers understand too.

mod dictionary;
mod levels;
mod schema;

use std::io::Write;
use std::sync::Arc;

use arrow::array::{Array, ArrayData, ArrayRef, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use dictionary::DictionaryChunk;
use levels::Way;
use parquet::arrow::add_encoded_arrow_schema_to_metadata;
use parquet::arrow::arrow_writer::{ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves};
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use schema::Schemas;

use crate::column::outgrow_keys;
use crate::column::walk::{leaves, map_leaves};
use crate::convert::intervals;
use crate::error::{At, Result};
use crate::sql::sink::Encoder;
use crate::table::schema::exact;

pub(in crate::convert) use schema::needs_care;

const ZSTD_LEVEL: i32 = 3;
/// A row group is held in memory until it ends.
const GROUP_BYTES: usize = 128 << 20;
const GROUP_ROWS: usize = 1 << 20;
/// Each column that has a dictionary holds a hash table, which a very wide table cannot afford.
const DICTIONARY_COLUMNS: usize = 1000;

pub(in crate::convert) struct ParquetWriter<W: Write + Send> {
    file: SerializedFileWriter<W>,
    factory: ArrowRowGroupWriterFactory,
    stored: SchemaRef,
    /// The open row group: a chunk for each leaf, and its rows.
    chunks: Vec<Chunk>,
    rows: usize,
    /// Each column that has a dictionary, with an empty slice of each of its arrays in the open row group.
    dictionaries: Vec<(usize, Vec<ArrayData>)>,
    pub notes: Vec<String>,
}

enum Chunk {
    Usual(Box<ArrowColumnWriter>),
    Dictionary(Box<DictionaryChunk>),
}

fn as_stored(array: &ArrayRef, field: &Field) -> Result<ArrayRef> {
    if array.data_type() == field.data_type() {
        return Ok(array.clone());
    }
    map_leaves(array, field.data_type(), &mut |leaf, to| match (leaf.data_type(), to) {
        (&intervals::INTERVAL, &intervals::STORED) => intervals::encode(leaf),
        _ => exact::cast(leaf, to),
    })
}

impl<W: Write + Send> ParquetWriter<W> {
    pub fn new(out: W, schema: &Schema) -> Result<Self> {
        let Schemas { stored, declared, parquet, notes } = Schemas::new(schema)?;
        // Arrow's own copy of the schema has the metadata too, but only Arrow's readers look there.
        let mut pairs: Vec<_> =
            schema.metadata().iter().map(|(key, value)| KeyValue::new(key.clone(), value.clone())).collect();
        pairs.sort_by(|a, b| a.key.cmp(&b.key));
        let mut properties = WriterProperties::builder()
            .set_compression(Compression::ZSTD(ZstdLevel::try_new(ZSTD_LEVEL)?))
            .set_dictionary_enabled(schema.fields().len() <= DICTIONARY_COLUMNS)
            .set_key_value_metadata(Some(pairs))
            .build();
        add_encoded_arrow_schema_to_metadata(&declared, &mut properties);
        let file = SerializedFileWriter::new(out, parquet.root_schema_ptr(), Arc::new(properties))?;
        let has_dictionary =
            |&column: &usize| leaves(stored.field(column)).iter().any(|leaf| leaf.dict_is_ordered().is_some());
        let dictionaries =
            (0..stored.fields().len()).filter(has_dictionary).map(|column| (column, Vec::new())).collect();
        let factory = ArrowRowGroupWriterFactory::new(&file, stored.clone());
        Ok(Self { file, factory, stored, chunks: Vec::new(), rows: 0, dictionaries, notes })
    }

    fn start_row_group(&mut self) -> Result<()> {
        let writers = self.factory.create_column_writers(self.file.flushed_row_groups().len())?;
        let fields = self.stored.fields().iter().flat_map(|field| leaves(field));
        let chunk = |((writer, field), column): ((ArrowColumnWriter, &Field), &Arc<_>)| match field.data_type() {
            DataType::Dictionary(_, values) => {
                Ok(Chunk::Dictionary(Box::new(DictionaryChunk::new(Arc::clone(column), values)?)))
            }
            _ => Ok(Chunk::Usual(Box::new(writer))),
        };
        self.chunks = writers
            .into_iter()
            .zip(fields)
            .zip(self.file.schema_descr().columns())
            .map(chunk)
            .collect::<Result<_>>()?;
        Ok(())
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        let mut is_full = self.size() > GROUP_BYTES || self.rows >= GROUP_ROWS;
        for (column, arrays) in &mut self.dictionaries {
            arrays.push(batch.column(*column).slice(0, 0).to_data());
            is_full |= outgrow_keys(arrays);
        }
        if is_full {
            self.flush()?;
            self.dictionaries.iter_mut().for_each(|(_, arrays)| drop(arrays.drain(..arrays.len() - 1)));
        }
        if self.rows == 0 {
            self.start_row_group()?;
        }
        let mut chunks = self.chunks.iter_mut();
        for (array, field) in batch.columns().iter().zip(self.stored.fields()) {
            let mut write = || -> Result<()> {
                let array = as_stored(array, field)?;
                for ((number, leaf), chunk) in compute_leaves(field, &array)?.iter().enumerate().zip(&mut chunks) {
                    match chunk {
                        Chunk::Usual(writer) => writer.write(leaf)?,
                        Chunk::Dictionary(chunk) => chunk.write(&Way::new(field, &array, number), array.len())?,
                    }
                }
                Ok(())
            };
            write().at(format_args!("column {:?}", field.name()))?;
        }
        self.rows += batch.num_rows();
        Ok(())
    }

    fn size(&self) -> usize {
        let size = |chunk: &Chunk| match chunk {
            Chunk::Usual(writer) => writer.get_estimated_total_bytes(),
            Chunk::Dictionary(chunk) => chunk.memory,
        };
        self.chunks.iter().map(size).sum()
    }

    fn flush(&mut self) -> Result<()> {
        if std::mem::take(&mut self.rows) == 0 {
            return Ok(());
        }
        let mut group = self.file.next_row_group()?;
        for chunk in self.chunks.drain(..) {
            match chunk {
                Chunk::Usual(writer) => writer.close()?.append_to_row_group(&mut group)?,
                Chunk::Dictionary(chunk) => chunk.append_to(&mut group)?,
            }
        }
        group.close()?;
        Ok(())
    }

    pub fn finish(mut self) -> Result<W> {
        self.flush()?;
        Ok(self.file.into_inner()?)
    }
}

impl Encoder for ParquetWriter<Vec<u8>> {
    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        Self::write(self, batch)
    }

    fn end_row_group(&mut self) -> Result<()> {
        self.flush()
    }

    fn memory_size(&self) -> usize {
        self.size()
    }

    fn take_bytes(&mut self) -> Vec<u8> {
        std::mem::take(self.file.inner_mut())
    }

    fn notes(&mut self) -> Result<Vec<String>> {
        Ok(self.notes.clone())
    }

    fn finish(self: Box<Self>) -> Result<Vec<u8>> {
        Self::finish(*self)
    }
}
