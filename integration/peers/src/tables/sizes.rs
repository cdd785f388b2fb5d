//! The bytes that each peer takes for a whole table.

use std::path::Path;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, make_array};
use arrow::buffer::ScalarBuffer;
use arrow::compute::{filter, is_not_null};
use arrow::datatypes::{ArrowNativeType, DataType};
use parquet::basic::{Encoding, Type};
use parquet::file::metadata::ParquetMetaData;
use parquet::file::properties::WriterPropertiesBuilder;
use parquet::schema::types::ColumnDescPtr;

use crate::formats::{self, Compressor};
use crate::harness::Result;
use crate::openzl;

pub const PEERS: [&str; 4] = ["parquet", "vortex", "pco", "openzl"];

/// The encodings other than a dictionary that Parquet has for a type. Each is tried.
fn encodings(physical: Type) -> [Encoding; 3] {
    use Encoding::*;
    match physical {
        Type::INT32 | Type::INT64 => [PLAIN, DELTA_BINARY_PACKED, BYTE_STREAM_SPLIT],
        Type::FLOAT | Type::DOUBLE => [PLAIN, BYTE_STREAM_SPLIT, PLAIN],
        Type::BYTE_ARRAY => [PLAIN, DELTA_BYTE_ARRAY, DELTA_LENGTH_BYTE_ARRAY],
        _ => [PLAIN; 3],
    }
}

/// Gives each leaf the one of its [`encodings`] that `choose` numbers, or else a dictionary.
fn properties(leaves: &[ColumnDescPtr], choose: impl Fn(usize) -> Option<usize>) -> Result<WriterPropertiesBuilder> {
    let chosen = leaves.iter().enumerate().filter_map(|(number, leaf)| Some((leaf, choose(number)?)));
    Ok(chosen.fold(formats::zstd_3()?, |properties, (leaf, choice)| {
        properties
            .set_column_dictionary_enabled(leaf.path().clone(), false)
            .set_column_encoding(leaf.path().clone(), encodings(leaf.physical_type())[choice])
    }))
}

fn leaf_bytes(file: &ParquetMetaData, leaf: usize) -> u64 {
    file.row_groups().iter().map(|group| group.column(leaf).compressed_size() as u64).sum()
}

/// Writes Parquet with the smallest encoding for each leaf.
fn write_best_parquet(table: &RecordBatch, path: &Path) -> Result<ParquetMetaData> {
    let mut trials = vec![(None, formats::write_parquet(table, path, formats::zstd_3()?)?)];
    let leaves = trials[0].1.file_metadata().schema_descr().columns().to_vec();
    for choice in [0, 1, 2].map(Some) {
        trials.push((choice, formats::write_parquet(table, path, properties(&leaves, |_| choice)?)?));
    }
    let best = |leaf| trials.iter().min_by_key(|(_, file)| leaf_bytes(file, leaf)).and_then(|&(choice, _)| choice);
    formats::write_parquet(table, path, properties(&leaves, best)?)
}

/// The leaves of `array`, in Parquet's order.
fn leaves(array: &ArrayRef) -> Vec<ArrayRef> {
    match array.data_type() {
        DataType::Struct(_) => array.as_struct().columns().iter().flat_map(leaves).collect(),
        nested if nested.is_nested() => leaves(&make_array(array.to_data().child_data()[0].clone())),
        _ => vec![array.clone()],
    }
}

/// What pco and OpenZL take for the values of a leaf that are not null, if they are numbers.
fn whole_leaf_bytes(leaf: &ArrayRef) -> Result<Option<[u64; 2]>> {
    fn both<N: ArrowNativeType + pco::data_types::Number>(values: &ArrayRef) -> Result<Option<[u64; 2]>> {
        let data = values.to_data();
        let numbers = ScalarBuffer::<N>::new(data.buffers()[0].clone(), data.offset(), data.len());
        let pco = pco::standalone::simple_compress(&numbers, &Default::default())?;
        Ok(Some([pco.len() as u64, openzl::compress(numbers.inner(), size_of::<N>())?.len() as u64]))
    }
    let values = filter(leaf, &is_not_null(leaf)?)?;
    match (leaf.data_type(), leaf.data_type().primitive_width()) {
        _ if values.is_empty() => Ok(None),
        (DataType::Float64, _) => both::<f64>(&values),
        (DataType::Float32, _) => both::<f32>(&values),
        (_, Some(8)) => both::<i64>(&values),
        (_, Some(4)) => both::<i32>(&values),
        (_, Some(2)) => both::<i16>(&values),
        _ => Ok(None),
    }
}

/// The bytes of each of [`PEERS`]. pco and OpenZL have no files, so they count only values, and best Parquet's chunks for
/// leaves that are not numbers.
pub async fn of_peers(table: &RecordBatch, folder: &Path) -> Result<[u64; 4]> {
    let (parquet, vortex) = (folder.join("best.parquet"), folder.join("compact.vortex"));
    let best = write_best_parquet(table, &parquet)?;
    formats::write_vortex(table, &vortex, Compressor::Compact).await?;
    let (mut pco, mut openzl) = (0, 0);
    for (number, leaf) in table.columns().iter().flat_map(leaves).enumerate() {
        let bytes = whole_leaf_bytes(&leaf)?.unwrap_or([leaf_bytes(&best, number); 2]);
        (pco, openzl) = (pco + bytes[0], openzl + bytes[1]);
    }
    Ok([parquet.metadata()?.len(), vortex.metadata()?.len(), pco, openzl])
}
