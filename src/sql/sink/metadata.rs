//! The metadata of the files that a statement writes.

use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::stats::Precision;
use datafusion::datasource::physical_plan::FileSinkConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::streaming::StreamingTableExec;

use crate::table::schema::metadata::Rows;
use crate::table::schema::{metadata, partitions};

/// Returns the sink's schema, with metadata that is valid for the rows of `input` and that records the types of the
/// partition columns.
pub(in crate::sql) fn schema_of_result(
    config: &FileSinkConfig,
    input: &dyn ExecutionPlan,
    notes: &mut Vec<String>,
) -> SchemaRef {
    let (schema, names) = (config.output_schema(), &config.table_partition_cols);
    let is_one_file = names.is_empty() && config.file_output_mode.single_file_output(&config.table_paths[0]);
    let mut metadata =
        metadata::of_result(schema, rows_of(input).filter(|_| is_one_file).unwrap_or(Rows::Changed), notes);
    partitions::record(names.iter().filter_map(|(name, _)| schema.field_with_name(name).ok()), &mut metadata);
    Arc::new(Schema::new_with_metadata(schema.fields().clone(), metadata))
}

/// Returns how the plan's rows relate to its table's, or `None` unless the plan only reads one table, in order.
fn rows_of(plan: &dyn ExecutionPlan) -> Option<Rows> {
    if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        return rows_of(projection.input().as_ref())
            .filter(|_| projection.expr().iter().all(|own| own.expr.is::<Column>()));
    }
    if plan.fetch().is_some() || plan.properties().output_partitioning().partition_count() != 1 {
        return None;
    }
    match plan.downcast_ref::<DataSourceExec>().map(|scan| scan.data_source().partition_statistics(None)) {
        Some(Ok(statistics)) if let Precision::Exact(rows) = statistics.num_rows => Some(Rows::InOrder(rows)),
        _ => plan.is::<StreamingTableExec>().then_some(Rows::Unchanged),
    }
}
