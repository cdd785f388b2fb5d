//! A footer's statistics and sort key, in DataFusion's terms.

use std::sync::Arc;

use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, ScalarValue, Statistics};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};

use super::schema::holds;
use crate::array::key::Key;
use crate::array::layout::Layout;
use crate::file::FileMetadata;

/// A guess at the size in memory of a value whose width varies.
const VARIABLE_WIDTH: usize = 16;

/// The statistics of a file, for the columns of the table that it is in.
pub(super) fn statistics(file: &FileMetadata, table: &Schema) -> Statistics {
    let rows = file.num_rows() as usize;
    let width: usize = table.fields().iter().map(|f| f.data_type().primitive_width().unwrap_or(VARIABLE_WIDTH)).sum();
    let column = |(hint, field): (usize, &Arc<Field>)| {
        // Files nearly always have the table's columns in its order, and a search by name is linear.
        let in_place = file.schema().fields().get(hint).is_some_and(|own| own.name() == field.name());
        match if in_place { Ok(hint) } else { file.schema().index_of(field.name()) } {
            Ok(column) => column_statistics(file, column, field.data_type()),
            Err(_) => ColumnStatistics::new_unknown().with_null_count(Precision::Exact(rows)),
        }
    };
    Statistics {
        num_rows: Precision::Exact(rows),
        total_byte_size: Precision::Inexact(rows.saturating_mul(width)),
        column_statistics: table.fields().iter().enumerate().map(column).collect(),
    }
}

fn column_statistics(file: &FileMetadata, column: usize, data_type: &DataType) -> ColumnStatistics {
    let field = file.schema().field(column);
    if !holds(data_type, field.data_type()) {
        return ColumnStatistics::new_unknown();
    }
    let nulls = file.row_groups().iter().map(|group| group.chunks()[column].null_count()).sum();
    let known = ColumnStatistics::new_unknown().with_null_count(Precision::Exact(nulls));

    if Layout::of(field) == Layout::Whole || field.data_type() != data_type {
        return known;
    }
    let filled = file.row_groups().iter().filter(|group| group.chunks()[column].null_count() < group.num_rows());
    let bounds: Vec<_> =
        filled.map(|group| group.chunks()[column].bounds.as_ref()).collect::<Option<_>>().unwrap_or_default();
    // They are exact. But DataFusion carries exact bounds through casts that change the order, and answers from them.
    let bound = |key: Option<&Key>| {
        let value = key.and_then(|key| ScalarValue::try_from_array(&key.to_array(data_type).ok()?, 0).ok());
        value.map_or(Precision::Absent, Precision::Inexact)
    };
    known
        .with_min_value(bound(bounds.iter().map(|bounds| bounds.start()).min()))
        .with_max_value(bound(bounds.iter().map(|bounds| bounds.end()).max()))
}

/// As much of a file's sort key as the table has, with the same types.
pub(super) fn ordering(file: &FileMetadata, table: &Schema) -> Option<LexOrdering> {
    // After `x = 0` DataFusion takes `x` for constant, though the rows of -0 come before those of 0. So what follows a
    // float in the key cannot be promised.
    let is_float = |column: &usize| file.schema().field(*column).data_type().is_floating();
    LexOrdering::new(file.sort_key().split_inclusive(is_float).next()?.iter().map_while(|&column| {
        let own = file.schema().field(column);
        let (index, _) =
            table.column_with_name(own.name()).filter(|(_, field)| field.data_type() == own.data_type())?;
        let options = SortOptions { descending: false, nulls_first: false };
        Some(PhysicalSortExpr::new(Arc::new(Column::new(own.name(), index)), options))
    }))
}
