//! A table provider that wraps an aggregate over a Floe table.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::datasource::TableType;
use datafusion::error::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};
use datafusion::physical_optimizer::aggregate_statistics::AggregateStatistics;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use futures::future::BoxFuture;

use super::rule::{GroupKey, SummariseScans};

/// An aggregate that appears in the logical plan as a table, so that Floe makes its part of the physical plan.
#[derive(Debug)]
pub(in crate::sql) struct SummaryTable {
    /// The aggregate's plan, whose output columns have distinct names.
    pub aggregate: LogicalPlan,
    pub keys: Vec<GroupKey>,
}

impl SummaryTable {
    /// Plans the aggregate without repartitioning it. The session's own rules do that, with the rest of the query.
    fn plan<'a>(
        &'a self,
        state: &'a dyn Session,
        projection: Option<&'a Vec<usize>>,
    ) -> BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>> {
        Box::pin(async move {
            let mut plan = self.aggregate.clone();
            if let Some(columns) = projection {
                let columns = columns.iter().map(|&column| Expr::from(plan.schema().qualified_field(column))).collect();
                plan = LogicalPlan::Projection(Projection::try_new(columns, Arc::new(plan))?);
            }
            // An aggregate that the footers alone answer needs no scan at all, so that rule goes first.
            let planning = SessionStateBuilder::new()
                .with_session_id(state.session_id().to_owned())
                .with_config(state.config().clone())
                .with_runtime_env(state.runtime_env().clone())
                .with_execution_props(state.execution_props().clone())
                .with_physical_optimizer_rules(vec![
                    Arc::new(AggregateStatistics::new()),
                    Arc::new(SummariseScans { keys: self.keys.clone() }),
                ])
                .build();
            DefaultPhysicalPlanner::default().create_physical_plan(&plan, &planning).await
        })
    }
}

impl TableProvider for SummaryTable {
    fn schema(&self) -> SchemaRef {
        self.aggregate.schema().inner().clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    fn scan<'a: 'f, 'b: 'f, 'c: 'f, 'd: 'f, 'f>(
        &'a self,
        state: &'b dyn Session,
        projection: Option<&'c Vec<usize>>,
        _filters: &'d [Expr],
        _limit: Option<usize>,
    ) -> BoxFuture<'f, Result<Arc<dyn ExecutionPlan>>> {
        self.plan(state, projection)
    }
}
