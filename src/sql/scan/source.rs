//! The `FileSource`, which holds the projection, filters and hints that have been pushed down into a scan.

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::physical_plan::{FileOpener, FileScanConfig, FileSource};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::execution::memory_pool::{MemoryPool, UnboundedMemoryPool};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{BinaryExpr, Column, Literal, lit};
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::utils::{conjunction_opt, split_conjunction};
use datafusion::physical_plan::DisplayFormatType;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use object_store::ObjectStore;

use super::categories::SharedCategories;
use super::opener::Opener;
use crate::file::read::scan::DEFAULT_BATCH_SIZE;
use crate::sql::EXTENSION;
use crate::table::TableEnv;

type Expr = Arc<dyn PhysicalExpr>;

/// The column whose least or greatest values a scan should read first, for a top-k above it.
#[derive(Clone, Debug)]
pub(in crate::sql) struct Preference {
    pub column: String,
    pub descending: bool,
}

/// Where a table's column types came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::sql) enum Types {
    /// Inferred from the files when the table was opened. A later file is rejected if a cast would change a value.
    Inferred,
    /// Declared by the user, which counts as a request to cast.
    Declared,
}

/// Floe's `FileSource`. All its expressions are over the whole table's schema.
#[derive(Clone)]
pub(in crate::sql) struct FloeSource {
    pub env: Arc<TableEnv>,
    pub pool: Arc<dyn MemoryPool>,
    pub schema: TableSchema,
    pub types: Types,
    pub projection: ProjectionExprs,
    /// The exact filters, which only the scan applies.
    pub filters: Vec<Expr>,
    /// Predicates that an operator above applies, and that the scan uses for pruning. Some are dynamic filters, which
    /// tighten as the query runs.
    pub hints: Vec<Expr>,
    pub preference: Option<Preference>,

    pub categories: Arc<SharedCategories>,
    pub batch_size: usize,
    /// The number of threads that all the scan's partitions may use together.
    pub threads: usize,
    /// The number of row groups to read, if known. At most this many partitions have any work.
    pub row_groups: Option<usize>,
    pub metrics: ExecutionPlanMetricsSet,
}

impl FloeSource {
    pub fn new(env: Arc<TableEnv>, schema: TableSchema) -> Self {
        let columns: Vec<usize> = (0..schema.table_schema().fields().len()).collect();
        Self {
            env,
            pool: Arc::new(UnboundedMemoryPool::default()),
            types: Types::Declared,
            projection: ProjectionExprs::from_indices(&columns, schema.table_schema()),
            schema,
            filters: Vec::new(),
            hints: Vec::new(),
            preference: None,
            categories: Arc::default(),
            batch_size: DEFAULT_BATCH_SIZE,
            threads: 1,
            row_groups: None,
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }

    /// Returns the columns that an equality filter fixes to one value. Floats never count, since -0.0 equals 0.0.
    pub fn constants(&self) -> Vec<&str> {
        let equalities = self.filters.iter().flat_map(split_conjunction).filter_map(|part| part.downcast_ref());
        let pinned = equalities
            .filter(|binary: &&BinaryExpr| *binary.op() == Operator::Eq && binary.right().is::<Literal>())
            .filter_map(|binary| binary.left().downcast_ref::<Column>());
        let is_exact = |column: &&Column| {
            let data_type = self.schema.table_schema().field(column.index()).data_type();
            !data_type.is_floating()
        };
        pinned.filter(is_exact).map(Column::name).collect()
    }
}

impl FileSource for FloeSource {
    fn create_file_opener(
        &self,
        store: Arc<dyn ObjectStore>,
        config: &FileScanConfig,
        partition: usize,
    ) -> Result<Arc<dyn FileOpener>> {
        let mut source = self.clone();
        // Under a limit, dropping or reordering rows would change which ones are returned.
        if config.limit.is_some() {
            source.hints.clear();
            source.preference = None;
        }
        Ok(Arc::new(Opener::new(source, store, config, partition, None)?))
    }

    fn table_schema(&self) -> &TableSchema {
        &self.schema
    }

    fn with_batch_size(&self, batch_size: usize) -> Arc<dyn FileSource> {
        Arc::new(Self { batch_size, ..self.clone() })
    }

    /// Returns a placeholder if the scan may drop rows, since DataFusion takes `None` to mean that it drops none. The
    /// real filters are withheld, because DataFusion would treat a column that they fix as constant above a `ROLLUP`
    /// too.
    fn filter(&self) -> Option<Expr> {
        (!self.filters.is_empty() || !self.hints.is_empty()).then(|| lit(true))
    }

    fn projection(&self) -> Option<&ProjectionExprs> {
        Some(&self.projection)
    }

    fn metrics(&self) -> &ExecutionPlanMetricsSet {
        &self.metrics
    }

    fn file_type(&self) -> &str {
        EXTENSION
    }

    fn fmt_extra(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut item = |name: &str, value: &dyn fmt::Display| match format {
            DisplayFormatType::TreeRender => writeln!(f, "{name}={value}"),
            _ => write!(f, ", {name}={value}"),
        };
        for (name, exprs) in [("filter", &self.filters), ("skip_unless", &self.hints)] {
            conjunction_opt(exprs.iter().cloned()).map_or(Ok(()), |expr| item(name, &expr))?;
        }
        self.preference.as_ref().map_or(Ok(()), |Preference { column, descending }| {
            item(if *descending { "greatest_first" } else { "least_first" }, column)
        })
    }

    fn try_pushdown_projection(&self, projection: &ProjectionExprs) -> Result<Option<Arc<dyn FileSource>>> {
        Ok(Some(Arc::new(Self { projection: self.projection.try_merge(projection)?, ..self.clone() })))
    }

    fn apply_expressions(&self, f: &mut dyn FnMut(&Expr) -> Result<TreeNodeRecursion>) -> Result<TreeNodeRecursion> {
        let projected = self.projection.iter().map(|column| &column.expr);
        for expr in self.filters.iter().chain(&self.hints).chain(projected) {
            if f(expr)? == TreeNodeRecursion::Stop {
                return Ok(TreeNodeRecursion::Stop);
            }
        }
        Ok(TreeNodeRecursion::Continue)
    }
}
