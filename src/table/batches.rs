//! Helpers for iterators of record batches, as they pass from files to a writer.

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, StringArray, new_null_array};
use arrow::compute::cast_with_options;
use arrow::datatypes::{FieldRef, SchemaRef};

use super::schema::exact;
use crate::column::STRICT;
use crate::error::{At, Result};

pub(crate) type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

/// Returns the number of rows in a batch: fewer for a wide table, so that a batch stays small.
pub(crate) fn batch_rows(columns: usize) -> usize {
    ((1 << 20) / columns.max(1)).clamp(16, 8192)
}

/// Returns `batches`, or an iterator that yields only the error.
pub(crate) fn or_error(batches: Result<Batches>) -> Batches {
    batches.unwrap_or_else(|error| Box::new(std::iter::once(Err(error))))
}

/// Casts `batch` to the columns and types of `schema`. A missing column takes its value from `partition`, or is null.
pub(crate) fn conform(
    batch: &RecordBatch,
    partition: &[(String, Option<String>)],
    schema: &SchemaRef,
) -> Result<RecordBatch> {
    let rows = batch.num_rows();
    let column = |(number, field): (usize, &FieldRef)| {
        let in_place = batch.schema_ref().fields().get(number).is_some_and(|stored| stored.name() == field.name());
        let source = if in_place { Some(batch.column(number)) } else { batch.column_by_name(field.name()) };
        let array: Result<ArrayRef> = match (source, partition.iter().find(|(name, _)| name == field.name())) {
            (Some(array), _) => exact::cast(array, field.data_type()),
            (None, Some((_, value))) => {
                let texts: StringArray = std::iter::repeat_n(value.as_deref(), rows).collect();
                cast_with_options(&texts, field.data_type(), &STRICT).map_err(Into::into)
            }
            (None, None) => Ok(new_null_array(field.data_type(), rows)),
        };
        array.at(format_args!("column {:?}", field.name()))
    };
    let columns = schema.fields().iter().enumerate().map(column).collect::<Result<_>>()?;
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(schema.clone(), columns, &options)?)
}

/// Ends `items` after their first error.
pub(crate) fn until_error<T>(items: impl Iterator<Item = Result<T>>) -> impl Iterator<Item = Result<T>> {
    let mut items = Some(items);
    std::iter::from_fn(move || items.as_mut()?.next().inspect(|item| drop(items.take_if(|_| item.is_err()))))
}
