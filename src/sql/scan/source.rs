//! What has been pushed down into a scan.

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::config::ConfigOptions;
use datafusion::datasource::physical_plan::{FileOpener, FileScanConfig, FileSource};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::physical_expr::expressions::{Column, lit};
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::utils::conjunction_opt;
use datafusion::physical_expr::{DynamicFilterTracking, EquivalenceProperties, PhysicalExpr, PhysicalSortExpr};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::filter_pushdown::{FilterPushdownPropagation, PushedDown};
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion::physical_plan::{DisplayFormatType, SortOrderPushdownResult};
use object_store::ObjectStore;

use super::opener::Opener;
use crate::sql::format::EXTENSION;
use crate::sql::store::Files;
use crate::sql::translate;

type Expr = Arc<dyn PhysicalExpr>;

const DEFAULT_BATCH_SIZE: usize = 8192;

/// The column whose least or greatest values a sort above the scan would like first.
#[derive(Clone, Debug)]
pub(in crate::sql) struct Preference {
    pub column: String,
    pub descending: bool,
}

/// All its expressions are over the whole table's schema.
#[derive(Clone)]
pub(in crate::sql) struct FloeSource {
    pub files: Arc<Files>,
    pub schema: TableSchema,
    pub projection: ProjectionExprs,
    /// Conditions that the scan alone applies.
    pub filters: Vec<Expr>,
    /// Conditions that something above applies, and the scan uses as far as it can. Some tighten as the query runs.
    pub hints: Vec<Expr>,
    pub preference: Option<Preference>,
    pub batch_size: usize,
    pub metrics: ExecutionPlanMetricsSet,
}

impl FloeSource {
    pub fn new(files: Arc<Files>, schema: TableSchema) -> Self {
        let columns: Vec<usize> = (0..schema.table_schema().fields().len()).collect();
        Self {
            files,
            projection: ProjectionExprs::from_indices(&columns, schema.table_schema()),
            schema,
            filters: Vec::new(),
            hints: Vec::new(),
            preference: None,
            batch_size: DEFAULT_BATCH_SIZE,
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }

    /// Adds a condition that the scan alone applies.
    pub fn require(&mut self, filter: Expr) {
        push_new(&mut self.filters, filter);
    }
}

/// DataFusion offers the same filter more than once.
fn push_new(known: &mut Vec<Expr>, expr: Expr) {
    if !known.contains(&expr) {
        known.push(expr);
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
        }
        if config.limit.is_some() || !config.output_ordering.is_empty() {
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

    /// DataFusion takes this to be true of every row returned, and takes `None` to mean that no row is dropped.
    fn filter(&self) -> Option<Expr> {
        conjunction_opt(self.filters.iter().cloned()).or_else(|| (!self.hints.is_empty()).then(|| lit(true)))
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

    fn try_pushdown_filters(
        &self,
        filters: Vec<Expr>,
        config: &ConfigOptions,
    ) -> Result<FilterPushdownPropagation<Arc<dyn FileSource>>> {
        let mut source = self.clone();
        let mut push = |filter: Expr| {
            if translate::exactly(&filter, self.schema.table_schema()).is_some() {
                source.require(filter);
                return PushedDown::Yes;
            }
            // The bound that DataFusion keeps for one `min` or `max` can drop rows that another aggregate needs, and
            // cannot be told from the bound of a sort or a join.
            let doubtful = config.optimizer.enable_aggregate_dynamic_filter_pushdown
                && DynamicFilterTracking::classify(&filter).contains_dynamic_filter();
            if !doubtful && !is_volatile(&filter) {
                push_new(&mut source.hints, filter);
            }
            PushedDown::No
        };
        let answers = filters.into_iter().map(&mut push).collect();
        Ok(FilterPushdownPropagation::with_parent_pushdown_result(answers).with_updated_node(Arc::new(source) as _))
    }

    /// The sort stays. Reading the most promising rows first lets its top-k bound skip the rest.
    fn try_pushdown_sort(
        &self,
        order: &[PhysicalSortExpr],
        properties: &EquivalenceProperties,
    ) -> Result<SortOrderPushdownResult<Arc<dyn FileSource>>> {
        let Some(first) = order.iter().find(|key| properties.is_expr_constant(&key.expr).is_none()) else {
            return Ok(SortOrderPushdownResult::Unsupported);
        };
        let key = self.projection.unproject_expr(&first.expr)?;
        let Some(column) = key.downcast_ref::<Column>() else { return Ok(SortOrderPushdownResult::Unsupported) };
        let preference = Some(Preference { column: column.name().to_owned(), descending: first.options.descending });
        Ok(SortOrderPushdownResult::Inexact { inner: Arc::new(Self { preference, ..self.clone() }) })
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
