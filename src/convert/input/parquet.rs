//! Parquet input.

use std::fs::File;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema, TimeUnit};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::basic::Type;
use parquet::column::reader::ColumnReader;
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};

use super::{Batches, Survey, batch_rows};
use crate::error::{Error, Result};
use crate::file::Source;

const MAGIC: &[u8] = b"PAR1";
const ENCRYPTED_MAGIC: &[u8] = b"PARE";
const ENCRYPTED: &str = "the Parquet file is encrypted, and Floe cannot decrypt it";

impl From<ParquetError> for Error {
    fn from(error: ParquetError) -> Self {
        match error {
            ParquetError::External(cause) => cause.downcast().map_or_else(Self::External, |io| Self::Io(*io)),
            other => explain(Self::External(other.into())),
        }
    }
}

/// Names the encoding that the `parquet` crate knows only by number.
fn explain(error: Error) -> Error {
    if error.to_string().contains("Unexpected Encoding 10") {
        return Error::InvalidInput("the Parquet file uses the ALP encoding, which Floe cannot read yet".into());
    }
    error
}

pub(super) fn survey(file: &File) -> Result<Survey> {
    check_magic(file)?;
    let mut metadata = ArrowReaderMetadata::load(file, ArrowReaderOptions::new())?;
    let mut notes = Vec::new();
    let coarse = int96_beyond_nanoseconds(file, &metadata)?;
    if !coarse.is_empty() {
        let mut leaf = 0;
        let fields: Vec<_> =
            metadata.schema().fields().iter().map(|field| coarsen(field, &coarse, &mut leaf)).collect();
        let options = ArrowReaderOptions::new()
            .with_schema(Arc::new(Schema::new_with_metadata(fields, metadata.schema().metadata().clone())));
        metadata = ArrowReaderMetadata::try_new(metadata.metadata().clone(), options)?;
        notes.push("INT96 timestamps beyond the years 1677 to 2262 were read as microseconds".to_owned());
    }
    let schema = metadata.schema().clone();
    let rows = metadata.metadata().row_groups().iter().map(|group| u64::try_from(group.num_rows()).ok()).sum();
    let read = move |file| -> Result<Batches> {
        let rows = batch_rows(metadata.parquet_schema().num_columns());
        // One reader for each row group, since the builder trusts the file's own count of rows, which can be wrong.
        let groups = 0..metadata.metadata().num_row_groups();
        Ok(Box::new(groups.flat_map(move |group| read_group(&file, &metadata, group, rows))))
    };
    Ok(Survey { schema, rows, notes, read: Box::new(read) })
}

fn read_group(file: &File, metadata: &ArrowReaderMetadata, group: usize, rows: usize) -> Batches {
    let open = || -> Result<_> {
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(file.try_clone()?, metadata.clone());
        Ok(builder.with_row_groups(vec![group]).with_batch_size(rows).build()?)
    };
    match open() {
        Ok(reader) => Box::new(reader.map(|batch| batch.map_err(|error| explain(error.into())))),
        Err(error) => Box::new(std::iter::once(Err(error))),
    }
}

fn check_magic(file: &File) -> Result<()> {
    let (size, len) = (file.size()?, MAGIC.len() as u64);
    let (start, end) = (file.read(0..size.min(len))?, file.read(size.saturating_sub(len)..size)?);
    let fault = match (&start[..], &end[..]) {
        (ENCRYPTED_MAGIC, _) => ENCRYPTED,
        (MAGIC, MAGIC) if size > 2 * len => return Ok(()),
        (MAGIC, _) => "the Parquet file is truncated",
        _ => "not a Parquet file",
    };
    Err(Error::InvalidInput(fault.into()))
}

/// The INT96 leaves with a time that nanoseconds cannot hold. The `parquet` crate would wrap it round without a word.
fn int96_beyond_nanoseconds(file: &File, metadata: &ArrowReaderMetadata) -> Result<Vec<usize>> {
    const EPOCH_JULIAN_DAY: i128 = 2_440_588;
    const NANOS_PER_DAY: i128 = 86_400_000_000_000;
    let columns = metadata.parquet_schema().columns();
    let leaves: Vec<usize> = (0..columns.len()).filter(|&leaf| columns[leaf].physical_type() == Type::INT96).collect();
    if leaves.is_empty() {
        return Ok(leaves);
    }
    let reader = SerializedFileReader::new(file.try_clone()?)?;
    let mut coarse = Vec::new();
    for leaf in leaves {
        let (mut beyond, mut fits_microseconds) = (false, true);
        for group in 0..reader.num_row_groups() {
            let group = reader.get_row_group(group)?;
            let ColumnReader::Int96ColumnReader(mut column) = group.get_column_reader(leaf)? else { continue };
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
            let name = columns[leaf].path().string();
            return Err(Error::InvalidInput(format!(
                "column {name:?} has INT96 timestamps that no 64-bit unit holds exactly"
            )));
        }
        coarse.extend(beyond.then_some(leaf));
    }
    Ok(coarse)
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
