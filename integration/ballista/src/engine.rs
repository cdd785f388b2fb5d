//! An execution engine that reports no operator metrics for a stage with a union.
//!
//! The tasks of such a stage can have different operators. The scheduler rejects a task's status if its number of
//! metrics differs from another task's, only logs the error, and so never finishes the query.

use std::fmt;
use std::sync::Arc;

use ballista_core::JobId;
use ballista_core::serde::protobuf::{RuntimeStatsReport, ShuffleWritePartition, TaskColumnStats, WindowStateReport};

use ballista_executor::execution_engine::{DefaultExecutionEngine, ExecutionEngine, QueryStageExecutor};
use datafusion::common::tree_node::TreeNode;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::union::UnionExec;
use datafusion::prelude::SessionConfig;

/// Returns the execution engine for an executor. Ballista's connection pool is private, so this engine opens a new
/// connection for each shuffle fetch.
pub fn execution_engine() -> Arc<dyn ExecutionEngine> {
    Arc::new(Engine(DefaultExecutionEngine::new()))
}

struct Engine(DefaultExecutionEngine);

impl ExecutionEngine for Engine {
    fn create_query_stage_exec(
        &self,
        job: JobId,
        stage: usize,
        task: usize,
        partitions: Vec<usize>,
        plan: Arc<dyn ExecutionPlan>,
        work_dir: &str,
        config: &SessionConfig,
    ) -> Result<Arc<dyn QueryStageExecutor>> {
        let has_union = plan.exists(|node| Ok(node.is::<UnionExec>()))?;
        let stage = self.0.create_query_stage_exec(job, stage, task, partitions, plan, work_dir, config)?;
        Ok(if has_union { Arc::new(WithoutMetrics(stage)) } else { stage })
    }
}

#[derive(Debug)]
struct WithoutMetrics(Arc<dyn QueryStageExecutor>);

impl fmt::Display for WithoutMetrics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[async_trait::async_trait]
impl QueryStageExecutor for WithoutMetrics {
    async fn execute_query_stage(&self, task: usize, context: Arc<TaskContext>) -> Result<Vec<ShuffleWritePartition>> {
        self.0.execute_query_stage(task, context).await
    }

    fn collect_plan_metrics(&self) -> Vec<MetricsSet> {
        Vec::new()
    }

    fn collect_runtime_stats_reports(&self) -> Vec<RuntimeStatsReport> {
        self.0.collect_runtime_stats_reports()
    }

    fn collect_window_state_reports(&self) -> Result<Vec<WindowStateReport>> {
        self.0.collect_window_state_reports()
    }

    fn collect_column_stats(&self) -> Vec<TaskColumnStats> {
        self.0.collect_column_stats()
    }
}
