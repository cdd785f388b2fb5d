//! The statistics that a scan reports to DataFusion's planner.
//!
//! The planner gets row counts and null counts, but never a column's minimum or maximum. DataFusion propagates those
//! through casts that change the order, and then answers `min` and `max` from them, or treats a column as constant.

use arrow::datatypes::{Field, Schema};
use datafusion::common::Statistics;
use datafusion::common::stats::Precision;

use crate::file::FileMetadata;
use crate::table::schema::holds;

/// A guess at the size in memory of a value whose width varies.
const VARIABLE_WIDTH: usize = 16;

/// Returns inexact statistics for about `rows` rows of `table`.
pub(super) fn estimated(rows: usize, table: &Schema) -> Statistics {
    let width: usize = table.fields().iter().map(|f| f.data_type().primitive_width().unwrap_or(VARIABLE_WIDTH)).sum();
    Statistics::new_unknown(table)
        .with_num_rows(Precision::Inexact(rows))
        .with_total_byte_size(Precision::Inexact(rows.saturating_mul(width)))
}

/// Returns the exact row count of `files`, and the null counts of the table's `columns`, which must not include
/// partition columns.
pub(super) fn exact(files: &[&FileMetadata], table: &Schema, columns: impl Iterator<Item = usize>) -> Statistics {
    let rows = files.iter().map(|file| file.num_rows() as usize).sum();
    let mut statistics = estimated(rows, table).with_num_rows(Precision::Exact(rows));
    for column in columns {
        let nulls: Option<usize> = files.iter().map(|file| nulls(file, column, table.field(column))).sum();
        statistics.column_statistics[column].null_count = nulls.map_or(Precision::Absent, Precision::Exact);
    }
    statistics
}

fn nulls(file: &FileMetadata, place_in_table: usize, field: &Field) -> Option<usize> {
    // Files nearly always have the table's columns in its order, and a search by name is linear.
    let in_place = file.schema().fields().get(place_in_table).is_some_and(|own| own.name() == field.name());
    let Ok(column) = (if in_place { Ok(place_in_table) } else { file.schema().index_of(field.name()) }) else {
        return Some(file.num_rows() as usize);
    };
    let counts = file.row_groups().iter().map(|group| group.chunks()[column].null_count());
    holds(field.data_type(), file.schema().field(column).data_type()).then(|| counts.sum())
}
