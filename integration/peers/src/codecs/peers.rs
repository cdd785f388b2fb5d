//! The peers that `cargo bench` does not have.

use std::cell::RefCell;
use std::sync::Arc;

use arrow::datatypes::ToByteSlice;
use bytes::Bytes;
use parquet_alp::basic::Encoding;
use parquet_alp::column::reader::get_typed_column_reader;
use parquet_alp::data_type::DoubleType;
use parquet_alp::file::properties::{EnabledStatistics, WriterProperties};
use parquet_alp::file::reader::{FileReader, SerializedFileReader};
use parquet_alp::file::writer::SerializedFileWriter;
use parquet_alp::schema::parser::parse_message_type;

use crate::harness::{Encoded, Result, Subject};
use crate::openzl;

const ZSTD_LEVEL: i32 = 3;
/// fastalp's docs measure it on vectors of this length, which keep its frames of reference local.
const FASTALP_VECTOR: usize = 1024;

pub fn subjects() -> [Subject; 5] {
    [
        Subject::new("fastalp", |values| {
            let mut encoder = fastalp::Encoder::new();
            let compress = |vector| {
                let mut bytes = Vec::new();
                encoder.compress_into(vector, &mut bytes);
                bytes
            };
            Ok(FastAlp(values.chunks(FASTALP_VECTOR).map(compress).collect()))
        }),
        Subject::new("parquet alp", ParquetAlp::encode),
        Subject::new("zstd 3", |values| {
            let frame = zstd::bulk::compress(values.to_byte_slice(), ZSTD_LEVEL)?;
            Ok(Zstd { frame, scratch: RefCell::new((zstd::bulk::Decompressor::new()?, vec![0; size_of_val(values)])) })
        }),
        Subject::new("openzl 7", |values| {
            Ok(OpenZl(openzl::compress(values.to_byte_slice(), size_of::<f64>())?, openzl::Decompressor::new()?))
        }),
        Subject::new("copy", |values| Ok(Plain(values.to_vec()))),
    ]
}

struct FastAlp(Vec<Vec<u8>>);

impl Encoded for FastAlp {
    fn size(&self) -> usize {
        self.0.iter().map(Vec::len).sum()
    }
    fn decode(&self, out: &mut [f64]) -> Result<()> {
        let mut vectors = self.0.iter().zip(out.chunks_mut(FASTALP_VECTOR));
        Ok(vectors.try_for_each(|(bytes, out)| fastalp::decompress_into_slice(bytes, out).map(drop))?)
    }
}

/// The crate's encoders are private, so this is a file of one uncompressed column. Its size is that column's.
struct ParquetAlp {
    file: SerializedFileReader<Bytes>,
    scratch: RefCell<Vec<f64>>,
}

impl ParquetAlp {
    fn encode(values: &[f64]) -> Result<Self> {
        let schema = Arc::new(parse_message_type("message series { required double value; }")?);
        let properties = WriterProperties::builder()
            .set_dictionary_enabled(false)
            .set_statistics_enabled(EnabledStatistics::None)
            .set_encoding(Encoding::ALP);
        let mut writer = SerializedFileWriter::new(Vec::new(), schema, Arc::new(properties.build()))?;
        let mut group = writer.next_row_group()?;
        let mut column = group.next_column()?.ok_or("the schema has a column")?;
        column.typed::<DoubleType>().write_batch(values, None, None)?;
        column.close()?;
        group.close()?;
        Ok(Self { file: SerializedFileReader::new(writer.into_inner()?.into())?, scratch: RefCell::default() })
    }
}

impl Encoded for ParquetAlp {
    fn size(&self) -> usize {
        self.file.metadata().row_group(0).compressed_size() as usize
    }
    fn decode(&self, out: &mut [f64]) -> Result<()> {
        let mut column = get_typed_column_reader::<DoubleType>(self.file.get_row_group(0)?.get_column_reader(0)?);
        let mut values = self.scratch.borrow_mut();
        values.clear();
        column.read_records(out.len(), None, None, &mut values)?;
        out.copy_from_slice(&values);
        Ok(())
    }
}

struct Zstd {
    frame: Vec<u8>,
    scratch: RefCell<(zstd::bulk::Decompressor<'static>, Vec<u8>)>,
}

impl Encoded for Zstd {
    fn size(&self) -> usize {
        self.frame.len()
    }
    fn decode(&self, out: &mut [f64]) -> Result<()> {
        let (decompressor, bytes) = &mut *self.scratch.borrow_mut();
        decompressor.decompress_to_buffer(&self.frame, &mut bytes[..])?;
        out.iter_mut().zip(bytes.as_chunks().0).for_each(|(value, bytes)| *value = f64::from_ne_bytes(*bytes));
        Ok(())
    }
}

struct OpenZl(Vec<u8>, openzl::Decompressor);

impl Encoded for OpenZl {
    fn size(&self) -> usize {
        self.0.len()
    }
    fn decode(&self, out: &mut [f64]) -> Result<()> {
        self.1.decompress(&self.0, out)
    }
}

struct Plain(Vec<f64>);

impl Encoded for Plain {
    fn size(&self) -> usize {
        size_of_val(&self.0[..])
    }
    fn decode(&self, out: &mut [f64]) -> Result<()> {
        out.copy_from_slice(&self.0);
        Ok(())
    }
}
