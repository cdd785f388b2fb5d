//! Reads one Parquet row group.

use arrow::array::RecordBatch;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReaderBuilder};

use super::explain;
use crate::convert::input::{Batches, Input, batch_rows};
use crate::error::{Error, Result};

/// The crate's reader holds a page, a dictionary and a decompressor for each column, so it gets this many at most.
const COLUMNS_AT_ONCE: usize = 500;
/// A wider table is read in slabs of this many values, a few columns at a time.
const SLAB_VALUES: usize = 1 << 23;

fn builder(file: &Input, metadata: &ArrowReaderMetadata, group: usize) -> ParquetRecordBatchReaderBuilder<Input> {
    ParquetRecordBatchReaderBuilder::new_with_metadata(file.clone(), metadata.clone()).with_row_groups(vec![group])
}

fn or_error(batches: Result<impl Iterator<Item = Result<RecordBatch>> + Send + 'static>) -> Batches {
    match batches {
        Ok(batches) => Box::new(batches),
        Err(error) => Box::new(std::iter::once(Err(error))),
    }
}

pub(super) fn read(file: &Input, metadata: &ArrowReaderMetadata, group: usize) -> Batches {
    let leaves = metadata.parquet_schema().num_columns();
    let step = batch_rows(leaves);
    if metadata.schema().fields().len() <= 2 * COLUMNS_AT_ONCE {
        let reader = builder(file, metadata, group).with_batch_size(step).build().map_err(Error::from);
        return or_error(reader.map(|reader| reader.map(|batch| batch.map_err(|error| explain(error.into())))));
    }
    let (file, metadata, slab_rows) = (file.clone(), metadata.clone(), step.max(SLAB_VALUES / leaves.max(1)));
    let rows = usize::try_from(metadata.metadata().row_group(group).num_rows()).unwrap_or(0);
    Box::new((0..rows).step_by(slab_rows).flat_map(move |start| {
        let len = slab_rows.min(rows - start);
        let cut = |slab: RecordBatch| (0..len).step_by(step).map(move |at| Ok(slab.slice(at, step.min(len - at))));
        or_error(read_slab(&file, &metadata, group, start, len).map(cut))
    }))
}

fn read_slab(
    file: &Input,
    metadata: &ArrowReaderMetadata,
    group: usize,
    start: usize,
    len: usize,
) -> Result<RecordBatch> {
    let (width, mut columns) = (metadata.schema().fields().len(), Vec::new());
    for first in (0..width).step_by(COLUMNS_AT_ONCE) {
        let some = ProjectionMask::roots(metadata.parquet_schema(), first..width.min(first + COLUMNS_AT_ONCE));
        let builder = builder(file, metadata, group).with_projection(some).with_offset(start).with_limit(len);
        let batch = builder.with_batch_size(len).build()?.next().transpose().map_err(|error| explain(error.into()))?;
        let batch = batch.filter(|batch| batch.num_rows() == len);
        columns.extend(
            batch.ok_or_else(|| Error::InvalidInput(format!("row group {group} has too few rows")))?.into_parts().1,
        );
    }
    Ok(RecordBatch::try_new(metadata.schema().clone(), columns)?)
}
