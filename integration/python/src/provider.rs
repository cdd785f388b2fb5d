//! A table provider for a DataFusion session in another library, such as the `datafusion` Python package.
//!
//! A session's object stores and caches do not cross DataFusion's FFI. So the table plans and runs its scans in a
//! session of its own.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::config::ConfigOptions;
use datafusion::datasource::TableType;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use datafusion::prelude::SessionContext;
use floe::sql::FloeTable;
use futures::future::BoxFuture;
use tokio::runtime::Handle;

pub struct Hosted {
    pub session: Arc<SessionContext>,
    pub table: Arc<FloeTable>,
    pub runtime: Handle,
}

impl fmt::Debug for Hosted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.table.fmt(f)
    }
}

impl Hosted {
    fn plan<'a>(
        &'a self,
        projection: Option<&'a Vec<usize>>,
        filters: &'a [Expr],
        limit: Option<usize>,
    ) -> BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>> {
        Box::pin(async move {
            let (table, state, projection, filters) =
                (self.table.clone(), self.session.state(), projection.cloned(), filters.to_vec());
            // The host's runtime is in another copy of tokio, which this library's code cannot see.
            let planning =
                self.runtime.spawn(async move { table.scan(&state, projection.as_ref(), &filters, limit).await });
            let scan = planning.await.map_err(|error| DataFusionError::ExecutionJoin(error.into()))??;
            Ok(Arc::new(FloeScanExec { scan, context: self.session.task_ctx() }) as _)
        })
    }
}

impl TableProvider for Hosted {
    fn schema(&self) -> SchemaRef {
        self.table.schema()
    }

    fn table_type(&self) -> TableType {
        self.table.table_type()
    }

    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        self.table.supports_filters_pushdown(filters)
    }

    fn scan<'a: 'f, 'b: 'f, 'c: 'f, 'd: 'f, 'f>(
        &'a self,
        _host: &'b dyn Session,
        projection: Option<&'c Vec<usize>>,
        filters: &'d [Expr],
        limit: Option<usize>,
    ) -> BoxFuture<'f, Result<Arc<dyn ExecutionPlan>>> {
        self.plan(projection, filters, limit)
    }
}

/// Runs a scan in the context that planned it.
#[derive(Debug)]
struct FloeScanExec {
    scan: Arc<dyn ExecutionPlan>,
    context: Arc<TaskContext>,
}

impl DisplayAs for FloeScanExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.scan.fmt_as(format, f)
    }
}

impl ExecutionPlan for FloeScanExec {
    fn name(&self) -> &str {
        Self::static_name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.scan.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        f: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.scan.apply_expressions(f)
    }

    fn with_new_children(self: Arc<Self>, _children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn repartitioned(&self, partitions: usize, config: &ConfigOptions) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        let scan = self.scan.repartitioned(partitions, config)?;
        Ok(scan.map(|scan| Arc::new(Self { scan, context: self.context.clone() }) as _))
    }

    fn execute(&self, partition: usize, _host: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        self.scan.execute(partition, self.context.clone())
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.scan.metrics()
    }
}
