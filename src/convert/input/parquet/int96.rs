//! Handles INT96 timestamps outside the range of 64-bit nanoseconds, which the `parquet` crate silently wraps.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use parquet::arrow::arrow_reader::ArrowReaderMetadata;
use parquet::basic::Type;
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::Int96Type;
use parquet::file::metadata::ParquetMetaData;
use parquet::file::serialized_reader::SerializedPageReader;

use crate::column::walk::rewrite;
use crate::convert::input::Input;
use crate::error::{Error, Result};

const EPOCH_JULIAN_DAY: i128 = 2_440_588;
const NANOS_PER_DAY: i128 = 86_400_000_000_000;

/// Returns the file's schema with microseconds in the INT96 columns that need them, or `None` if none does.
pub(super) fn coarser_schema(file: &Input, metadata: &ArrowReaderMetadata) -> Result<Option<SchemaRef>> {
    let (file, mut leaves) = (Arc::new(file.clone()), Vec::new());
    for (leaf, column) in metadata.parquet_schema().columns().iter().enumerate() {
        if column.physical_type() == Type::INT96 && needs_microseconds(&file, metadata.metadata(), leaf)? {
            leaves.push(leaf);
        }
    }
    let mut coarsen = |field: Field, leaf: usize| match field.data_type() {
        DataType::Timestamp(_, zone) if leaves.contains(&leaf) => {
            field.clone().with_data_type(DataType::Timestamp(TimeUnit::Microsecond, zone.clone()))
        }
        _ => field,
    };
    let schema = metadata.schema();
    let fields = rewrite(schema.fields(), &mut coarsen);
    Ok((!leaves.is_empty()).then(|| Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()))))
}

fn needs_microseconds(file: &Arc<Input>, metadata: &ParquetMetaData, leaf: usize) -> Result<bool> {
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
