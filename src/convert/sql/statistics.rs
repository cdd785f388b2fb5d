//! Hides Parquet's min/max statistics from DataFusion's planner, which treats them as exact.
//!
//! Parquet's statistics omit NaN. So a column of 1.0 and NaN would be read as the constant 1.0, and its `max` would be
//! 1.0. The planner also propagates bounds through casts that change their order. A scan still prunes row groups by its
//! filter.

use std::sync::Arc;

use datafusion::common::stats::Precision;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{ColumnStatistics, Statistics};
use datafusion::config::ConfigOptions;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::Result;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;

/// Removes min/max statistics from Parquet scans. Runs as the first physical rule.
#[derive(Debug)]
pub(super) struct ForgetParquetBounds;

/// Returns `statistics` without the columns' minimum and maximum.
fn without_bounds(statistics: &Statistics) -> Statistics {
    let counts = |column: &ColumnStatistics| ColumnStatistics {
        min_value: Precision::Absent,
        max_value: Precision::Absent,
        ..column.clone()
    };
    Statistics { column_statistics: statistics.column_statistics.iter().map(counts).collect(), ..*statistics }
}

fn group_without_bounds(group: &FileGroup) -> FileGroup {
    let mut files = group.files().to_vec();
    for file in &mut files {
        file.statistics = file.statistics.as_deref().map(without_bounds).map(Arc::new);
    }
    let bare = FileGroup::new(files);
    group.file_statistics(None).into_iter().fold(bare, |bare, own| bare.with_statistics(Arc::new(without_bounds(own))))
}

impl PhysicalOptimizerRule for ForgetParquetBounds {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _config: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let forget = |node: Arc<dyn ExecutionPlan>| {
            let scan = node.downcast_ref::<DataSourceExec>();
            let Some((config, _)) = scan.and_then(DataSourceExec::downcast_to_file_source::<ParquetSource>) else {
                return Ok(Transformed::no(node));
            };
            let config = FileScanConfigBuilder::from(config.clone())
                .with_statistics(without_bounds(&config.statistics()))
                .with_file_groups(config.file_groups.iter().map(group_without_bounds).collect());
            Ok(Transformed::yes(DataSourceExec::from_data_source(config.build()) as _))
        };
        plan.transform_up(forget).data()
    }

    fn name(&self) -> &str {
        "floe_forget_parquet_bounds"
    }

    fn schema_check(&self) -> bool {
        true
    }
}
