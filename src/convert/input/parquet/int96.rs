//! INT96 timestamps reach further than nanoseconds do, and the `parquet` crate wraps those round without a word.

use std::fs::File;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef, TimeUnit};
use parquet::arrow::arrow_reader::ArrowReaderMetadata;
use parquet::basic::Type;
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::Int96Type;
use parquet::file::metadata::ParquetMetaData;
use parquet::file::serialized_reader::SerializedPageReader;

use crate::error::{Error, Result};

const EPOCH_JULIAN_DAY: i128 = 2_440_588;
const NANOS_PER_DAY: i128 = 86_400_000_000_000;

/// The file's schema with microseconds in the INT96 columns that need them, if any does.
pub(super) fn coarser_schema(file: &File, metadata: &ArrowReaderMetadata) -> Result<Option<SchemaRef>> {
    let (file, mut leaves) = (Arc::new(file.try_clone()?), Vec::new());
    for (leaf, column) in metadata.parquet_schema().columns().iter().enumerate() {
        if column.physical_type() == Type::INT96 && needs_microseconds(&file, metadata.metadata(), leaf)? {
            leaves.push(leaf);
        }
    }
    let (schema, mut next) = (metadata.schema(), 0);
    let fields: Vec<_> = schema.fields().iter().map(|field| coarsen(field, &leaves, &mut next)).collect();
    Ok((!leaves.is_empty()).then(|| Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()))))
}

fn needs_microseconds(file: &Arc<File>, metadata: &ParquetMetaData, leaf: usize) -> Result<bool> {
    let (mut beyond, mut fits_microseconds) = (false, true);
    for group in metadata.row_groups() {
        let pages = SerializedPageReader::new(file.clone(), group.column(leaf), group.num_rows() as usize, None)?;
        let mut column = ColumnReaderImpl::<Int96Type>::new(group.column(leaf).column_descr_ptr(), Box::new(pages));
        let mut values = Vec::new();
        while column.read_records(8192, Some(&mut Vec::new()), Some(&mut Vec::new()), &mut values)?.2 > 0 {
            for value in values.drain(..) {
                let &[low, high, day] = value.data() else { continue };
                let time = i128::from(i64::from(high) << 32 | i64::from(low));
                let since_julian = i128::from(day.cast_signed()) * NANOS_PER_DAY + time;
                beyond |= i64::try_from(since_julian - EPOCH_JULIAN_DAY * NANOS_PER_DAY).is_err();
                // Spark counts microseconds from the Julian epoch in 64 bits, wrapping; the reader wraps back.
                fits_microseconds &= time % 1000 == 0 && i64::try_from(since_julian / 1000).is_ok();
            }
        }
    }
    if beyond && !fits_microseconds {
        let name = metadata.file_metadata().schema_descr().column(leaf).path().string();
        return Err(Error::InvalidInput(format!(
            "column {name:?} has INT96 timestamps that no 64-bit unit holds exactly"
        )));
    }
    Ok(beyond)
}

/// `field`, with microseconds in the timestamps at `leaves`. `next` counts leaves in Parquet's order.
fn coarsen(field: &FieldRef, leaves: &[usize], next: &mut usize) -> FieldRef {
    use DataType::*;
    let data_type = match field.data_type() {
        List(item) => List(coarsen(item, leaves, next)),
        LargeList(item) => LargeList(coarsen(item, leaves, next)),
        FixedSizeList(item, len) => FixedSizeList(coarsen(item, leaves, next), *len),
        Map(entries, sorted) => Map(coarsen(entries, leaves, next), *sorted),
        Struct(fields) => Struct(fields.iter().map(|field| coarsen(field, leaves, next)).collect()),
        leaf => {
            *next += 1;
            match leaf {
                Timestamp(_, zone) if leaves.contains(&(*next - 1)) => Timestamp(TimeUnit::Microsecond, zone.clone()),
                other => other.clone(),
            }
        }
    };
    Arc::new(Field::clone(field).with_data_type(data_type))
}
