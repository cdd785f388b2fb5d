//! Formats out-of-range dates and times, such as DuckDB's `infinity`, which Arrow refuses to print.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, StringArray};
use arrow::compute::{cast, max, min};
use arrow::datatypes::{DataType, Field, Int64Type, Schema};
use arrow::util::display::{ArrayFormatter, FormatOptions};

use crate::column::walk::{map_leaves, rewrite};
use crate::error::Result;

fn is_time(data_type: &DataType) -> bool {
    matches!(
        data_type,
        DataType::Timestamp(..) | DataType::Date32 | DataType::Date64 | DataType::Time32(_) | DataType::Time64(_)
    )
}

/// Returns `batch`, with the times in a column converted to text if any of them is out of range.
pub(crate) fn printable(batch: &RecordBatch) -> Result<RecordBatch> {
    let (mut fields, mut columns) = (batch.schema_ref().fields().to_vec(), batch.columns().to_vec());
    for (field, array) in fields.iter_mut().zip(&mut columns) {
        let mut is_printable = true;
        map_leaves(array, array.data_type(), &mut |leaf, _| {
            is_printable &= !is_time(leaf.data_type()) || extremes_are_printable(leaf)?;
            Ok(leaf.clone())
        })?;
        if !is_printable {
            let mut as_text =
                |field: Field, _| if is_time(field.data_type()) { field.with_data_type(DataType::Utf8) } else { field };
            *field = rewrite(std::slice::from_ref(field), &mut as_text).remove(0);
            *array = map_leaves(array, field.data_type(), &mut |leaf, _| {
                if is_time(leaf.data_type()) { text_of(leaf) } else { Ok(leaf.clone()) }
            })?;
        }
    }
    Ok(if columns.is_empty() { batch.clone() } else { RecordBatch::try_new(Arc::new(Schema::new(fields)), columns)? })
}

/// Returns the raw values of `times`, as `Int64`.
fn counts(times: &ArrayRef) -> Result<ArrayRef> {
    let narrow =
        if times.data_type().primitive_width() == Some(4) { cast(times, &DataType::Int32)? } else { times.clone() };
    Ok(cast(&narrow, &DataType::Int64)?)
}

fn extremes_are_printable(times: &ArrayRef) -> Result<bool> {
    let (counts, formatter) = (counts(times)?, ArrayFormatter::try_new(times, &FormatOptions::new())?);
    let counts = counts.as_primitive::<Int64Type>();
    let mut rows = [min(counts), max(counts)]
        .into_iter()
        .flatten()
        .filter_map(|extreme| counts.iter().position(|count| count == Some(extreme)));
    Ok(rows.all(|row| formatter.value(row).try_to_string().is_ok()))
}

fn text_of(times: &ArrayRef) -> Result<ArrayRef> {
    let (counts, formatter) = (counts(times)?, ArrayFormatter::try_new(times, &FormatOptions::new())?);
    let greatest = if times.data_type().primitive_width() == Some(4) { i32::MAX.into() } else { i64::MAX };
    let text = |(row, count): (usize, Option<i64>)| {
        count.map(|count| match formatter.value(row).try_to_string() {
            Ok(text) => text,
            Err(_) if count == greatest => "infinity".into(),
            Err(_) if count <= -greatest => "-infinity".into(),
            Err(_) => format!("{count} as {}", times.data_type()),
        })
    };
    Ok(Arc::new(counts.as_primitive::<Int64Type>().iter().enumerate().map(text).collect::<StringArray>()))
}
