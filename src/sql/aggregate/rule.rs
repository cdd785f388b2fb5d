//! Finds the aggregates that summaries can help.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfig, FileScanConfigBuilder};
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlan, InputOrderMode};

use super::measure::Measure;
use super::source::SummarySource;
use super::states::States;
use crate::sql::scan::FloeSource;

/// It must run before the rules that add repartitioning and merge the two steps of an aggregate.
#[derive(Debug)]
pub(in crate::sql) struct SummariseScans;

impl PhysicalOptimizerRule for SummariseScans {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _config: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let rewrite = |plan: Arc<dyn ExecutionPlan>| match plan.downcast_ref().and_then(summarise) {
            Some(scan) => Ok(Transformed::yes(scan)),
            None => Ok(Transformed::no(plan)),
        };
        plan.transform_down(rewrite).data()
    }

    fn name(&self) -> &str {
        "floe_summarise_scans"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// The Floe scan that `plan` is, with any projections above it folded in.
fn scan_of(plan: &Arc<dyn ExecutionPlan>) -> Option<(&FileScanConfig, FloeSource)> {
    if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        let (config, source) = scan_of(projection.input())?;
        let projection = source.projection.try_merge(&ProjectionExprs::new(projection.expr().iter().cloned())).ok()?;
        return Some((config, FloeSource { projection, ..source }));
    }
    let (config, source) = plan.downcast_ref::<DataSourceExec>()?.downcast_to_file_source::<FloeSource>()?;
    config.limit.is_none().then(|| (config, source.clone()))
}

fn summarise(aggregate: &AggregateExec) -> Option<Arc<dyn ExecutionPlan>> {
    let grouping = aggregate.group_expr();
    let filtered = aggregate.filter_expr().iter().any(Option::is_some);
    if *aggregate.mode() != AggregateMode::Partial || grouping.has_grouping_set() || filtered {
        return None;
    }
    let (config, source) = scan_of(aggregate.input())?;
    let sorted = *aggregate.input_order_mode() == InputOrderMode::Sorted;
    let states = States {
        keys: grouping.input_exprs(),
        sorted,
        aggregates: aggregate.aggr_expr().to_vec(),
        schema: aggregate.schema(),
    };
    let measurable = states.aggregates.iter().all(|aggregate| {
        Measure::of(aggregate, &source.projection, source.schema.table_schema()).is_some_and(|measure| {
            states.keys.is_empty()
                || aggregate.groups_accumulator_supported() && measure.suits_groups(&config.statistics())
        })
    });
    if states.schema.fields().is_empty() || !measurable || !come_in_runs(&states, config, &source) {
        return None;
    }

    // The files' statistics describe the table's columns, not the states.
    let strip = |file: &PartitionedFile| PartitionedFile { statistics: None, ordering: None, ..file.clone() };
    let files = config.file_groups.iter().map(|group| FileGroup::new(group.iter().map(strip).collect())).collect();
    let builder =
        FileScanConfigBuilder::new(config.object_store_url.clone(), Arc::new(SummarySource::new(source, states)));
    let builder = builder.with_file_groups(files).with_expr_adapter(config.expr_adapter_factory.clone());
    Some(DataSourceExec::from_data_source(builder.build()))
}

/// Whether rows with equal keys lie together in long runs: the scan is sorted by the keys, or each is a leading column
/// of the files' sort key, or has one value in a file.
fn come_in_runs(states: &States, config: &FileScanConfig, source: &FloeSource) -> bool {
    let column = |expr: &Arc<dyn PhysicalExpr>| expr.downcast_ref::<Column>().map(Column::index);
    let keys: Vec<_> = states.keys.iter().map(|key| column(&source.projection.unproject_expr(key).ok()?)).collect();
    // Times and measurements are mostly distinct, and DataFusion streams their sorted groups in less memory.
    let is_fine = |&key: &usize| {
        let data_type = source.schema.table_schema().field(key).data_type();
        matches!(data_type, DataType::Timestamp(..)) || data_type.is_floating()
    };
    if keys.iter().flatten().any(is_fine) {
        return false;
    }
    let Some(keys) = keys.into_iter().collect::<Option<Vec<usize>>>() else { return states.sorted };
    let sort_key = config.output_ordering.iter().take(1).flat_map(|ordering| ordering.iter());
    let leading: Vec<usize> = sort_key.map_while(|key| column(&key.expr).filter(|key| keys.contains(key))).collect();
    let single_valued = |key: usize, file: &PartitionedFile| {
        let column = file.statistics.as_ref().and_then(|statistics| statistics.column_statistics.get(key));
        column.is_some_and(|column| column.min_value.get_value().is_some() && column.min_value == column.max_value)
    };
    keys.iter().all(|&key| {
        leading.contains(&key)
            || key >= source.schema.file_schema().fields().len()
            || config.file_groups.iter().flat_map(FileGroup::iter).all(|file| single_valued(key, file))
    })
}
