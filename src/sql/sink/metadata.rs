//! The metadata of the files that a statement writes.

use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::stats::Precision;
use datafusion::datasource::physical_plan::FileSinkConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;

use crate::sql::schema::{metadata, partitions};

/// The sink's schema, with metadata that is true of the rows of `input`, and with the types of its partition columns.
pub(in crate::sql) fn schema_of_result(
    config: &FileSinkConfig,
    input: &dyn ExecutionPlan,
    notes: &mut Vec<String>,
) -> SchemaRef {
    let (schema, names) = (config.output_schema(), &config.table_partition_cols);
    let is_one_file = names.is_empty() && config.file_output_mode.single_file_output(&config.table_paths[0]);
    let mut metadata = metadata::of_result(schema, unchanged_rows(input).filter(|_| is_one_file), notes);
    partitions::record(names.iter().filter_map(|(name, _)| schema.field_with_name(name).ok()), &mut metadata);
    Arc::new(Schema::new_with_metadata(schema.fields().clone(), metadata))
}

/// The number of rows, if the plan gives every row of one table, in order and as it is.
fn unchanged_rows(plan: &dyn ExecutionPlan) -> Option<usize> {
    if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        return unchanged_rows(projection.input().as_ref())
            .filter(|_| projection.expr().iter().all(|own| own.expr.is::<Column>()));
    }
    let source = plan.downcast_ref::<DataSourceExec>()?.data_source();
    let is_whole = source.fetch().is_none() && source.output_partitioning().partition_count() == 1;
    if let Precision::Exact(rows) = source.partition_statistics(None).ok()?.num_rows {
        is_whole.then_some(rows)
    } else {
        None
    }
}
