//! A file source whose rows are an aggregate's partial states.

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::physical_plan::{FileOpener, FileScanConfig, FileSource};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::DisplayFormatType;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use object_store::ObjectStore;

use super::states::States;
use crate::sql::scan::{FloeSource, Opener};

#[derive(Clone)]
pub(super) struct SummarySource {
    rows: FloeSource,
    states: Arc<States>,
    schema: TableSchema,
}

impl SummarySource {
    pub fn new(rows: FloeSource, states: States) -> Self {
        Self { rows, schema: TableSchema::builder(states.schema.clone()).build(), states: Arc::new(states) }
    }
}

impl FileSource for SummarySource {
    fn create_file_opener(
        &self,
        store: Arc<dyn ObjectStore>,
        config: &FileScanConfig,
        partition: usize,
    ) -> Result<Arc<dyn FileOpener>> {
        Ok(Arc::new(Opener::new(self.rows.clone(), store, config, partition, Some(self.states.clone()))?))
    }

    fn table_schema(&self) -> &TableSchema {
        &self.schema
    }

    fn with_batch_size(&self, batch_size: usize) -> Arc<dyn FileSource> {
        Arc::new(Self { rows: FloeSource { batch_size, ..self.rows.clone() }, ..self.clone() })
    }

    fn metrics(&self) -> &ExecutionPlanMetricsSet {
        self.rows.metrics()
    }

    fn file_type(&self) -> &str {
        self.rows.file_type()
    }

    fn fmt_extra(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = self.states.aggregates.iter().map(|aggregate| aggregate.name()).collect::<Vec<_>>().join(", ");
        match format {
            DisplayFormatType::TreeRender => writeln!(f, "from_summaries={names}")?,
            _ => write!(f, ", from_summaries=[{names}]")?,
        }
        self.rows.fmt_extra(format, f)
    }

    fn apply_expressions(
        &self,
        f: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.rows.apply_expressions(f)
    }
}
