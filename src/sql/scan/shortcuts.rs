//! A data source that adds sort pushdown and dynamic filters to a scan, where they are sound for its plan.
//!
//! DataFusion's own file scan does not reliably keep an ordering. Under a limit its partitions steal each other's
//! files, and a sort reorders files beneath a limit that depends on their order. So [`ShortcutScan`] wraps that scan,
//! and uses it only to read the files.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Statistics, internal_datafusion_err};
use datafusion::config::ConfigOptions;
use datafusion::datasource::physical_plan::{FileGroup, FileGroupPartitioner, FileScanConfig};
use datafusion::datasource::source::DataSource;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{EquivalenceProperties, LexOrdering, Partitioning, PhysicalExpr, PhysicalSortExpr};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::execution_plan::SchedulingType;
use datafusion::physical_plan::filter_pushdown::{FilterPushdownPropagation, PushedDown};
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion::physical_plan::{DisplayFormatType, SortOrderPushdownResult};

use super::order::{file_bounds, sorted_groups};
use super::source::{FloeSource, Preference};

type Expr = Arc<dyn PhysicalExpr>;

/// The optimisations that the plan above a scan allows. The default allows none.
#[derive(Clone, Debug, Default)]
pub(in crate::sql) struct Shortcuts {
    /// Whether there may be a sort above the scan.
    pub may_replace_sort: bool,
    /// Whether an operator above the scan may combine rows of several batches into one.
    pub combines_batches: bool,
    /// The names of the table columns that a pushed-down predicate may reference, if the scan is to prune by it.
    pub hints: BTreeSet<String>,
}

#[derive(Clone, Debug)]
pub(in crate::sql) struct ShortcutScan {
    /// The wrapped scan, which has a [`FloeSource`] and declares no ordering.
    pub config: FileScanConfig,
    /// The keys of the sort that the scan has replaced, over the table's schema. While this is `None`, the planner sees
    /// no ordering.
    pub order: Option<LexOrdering>,
    /// See [`Shortcuts::hints`].
    pub hint_columns: BTreeSet<String>,
}

impl ShortcutScan {
    pub fn source(&self) -> Result<&FloeSource> {
        self.config.file_source.downcast_ref().ok_or_else(|| internal_datafusion_err!("a Floe scan has another source"))
    }

    fn changed(&self, change: impl FnOnce(&mut Self)) -> Arc<dyn DataSource> {
        let mut scan = self.clone();
        change(&mut scan);
        Arc::new(scan)
    }

    /// Returns the table column that a sort key refers to, or `None` if the key is not a plain column.
    fn sorted_column(&self, key: &PhysicalSortExpr) -> Option<Column> {
        self.source().ok()?.projection.unproject_expr(&key.expr).ok()?.downcast_ref::<Column>().cloned()
    }

    /// Returns this scan with each partition ordered by `keys`, or `None` unless the footers prove that order.
    fn in_order(&self, keys: &[PhysicalSortExpr]) -> Option<Arc<dyn DataSource>> {
        let source = self.source().ok().filter(|source| self.config.limit.is_none() && source.preference.is_none())?;
        let (columns, constants) =
            (keys.iter().map(|key| self.sorted_column(key)).collect::<Option<Vec<_>>>()?, source.constants());
        // A column of a file's sort key has no nulls, so their place in the order does not matter.
        let varying = columns.iter().zip(keys).filter(|(column, _)| !constants.contains(&column.name()));
        let names: Vec<&str> =
            varying.map(|(column, key)| (!key.options.descending).then(|| column.name())).collect::<Option<_>>()?;
        let groups = sorted_groups(&self.config.file_groups, &names, source.schema.file_schema(), &constants)?;
        let order =
            columns.iter().zip(keys).map(|(column, key)| PhysicalSortExpr::new(Arc::new(column.clone()), key.options));
        Some(self.changed(|scan| (scan.config.file_groups, scan.order) = (groups, LexOrdering::new(order))))
    }

    /// Rewrites an expression over the scan's output as one over the table. Returns `None` if the scan may not prune by
    /// it.
    fn hint(&self, expr: &Expr) -> Option<Expr> {
        // Under a limit, dropping or reordering rows would change which ones are returned.
        let expr = self.source().ok()?.projection.unproject_expr(expr).ok().filter(|_| self.config.limit.is_none())?;
        let columns = collect_columns(&expr);
        let allowed = !columns.is_empty() && columns.iter().all(|column| self.hint_columns.contains(column.name()));
        (allowed && !is_volatile(&expr)).then_some(expr)
    }
}

impl DataSource for ShortcutScan {
    fn open(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        self.config.open(partition, context)
    }

    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        DataSource::fmt_as(&self.config, format, f)?;
        self.order.as_ref().map_or(Ok(()), |order| match format {
            DisplayFormatType::TreeRender => writeln!(f, "output_ordering={order}"),
            _ => write!(f, ", output_ordering=[{order}]"),
        })
    }

    fn repartitioned(
        &self,
        partitions: usize,
        least_bytes: usize,
        _order: Option<LexOrdering>,
    ) -> Result<Option<Arc<dyn DataSource>>> {
        let partitioner =
            FileGroupPartitioner::new().with_repartition_file_min_size(least_bytes).with_target_partitions(partitions);
        let groups = partitioner.repartition_file_groups(&self.config.file_groups).filter(|_| self.order.is_none());
        Ok(groups.map(|groups| self.changed(|scan| scan.config.file_groups = groups)))
    }

    fn output_partitioning(&self) -> Partitioning {
        self.config.output_partitioning()
    }

    fn eq_properties(&self) -> EquivalenceProperties {
        // Without files, DataFusion accepts the ordering unchecked, and carries it through the projection.
        let mut config = self.config.clone();
        (config.file_groups, config.output_ordering) = (Vec::new(), self.order.iter().cloned().collect());
        config.eq_properties()
    }

    fn scheduling_type(&self) -> SchedulingType {
        self.config.scheduling_type()
    }

    fn partition_statistics(&self, partition: Option<usize>) -> Result<Arc<Statistics>> {
        self.config.partition_statistics(partition)
    }

    fn with_fetch(&self, limit: Option<usize>) -> Option<Arc<dyn DataSource>> {
        Some(self.changed(|scan| scan.config.limit = limit))
    }

    fn fetch(&self) -> Option<usize> {
        self.config.limit
    }

    fn metrics(&self) -> ExecutionPlanMetricsSet {
        self.config.metrics()
    }

    fn try_swapping_with_projection(&self, projection: &ProjectionExprs) -> Result<Option<Arc<dyn DataSource>>> {
        let projected = self.config.try_swapping_with_projection(projection)?;
        let config = projected.as_ref().and_then(|config| config.downcast_ref::<FileScanConfig>());
        Ok(config.map(|config| self.changed(|scan| scan.config = config.clone())))
    }

    /// Keeps filters as hints, but reports them as not pushed down, so that their operators still apply them.
    fn try_pushdown_filters(
        &self,
        filters: Vec<Expr>,
        _options: &ConfigOptions,
    ) -> Result<FilterPushdownPropagation<Arc<dyn DataSource>>> {
        let answer = FilterPushdownPropagation::with_parent_pushdown_result(vec![PushedDown::No; filters.len()]);
        let mut source = self.source()?.clone();
        let known = source.hints.len();
        for hint in filters.iter().filter_map(|filter| self.hint(filter)) {
            // DataFusion offers the same filter more than once.
            if !source.hints.contains(&hint) {
                source.hints.push(hint);
            }
        }
        if source.hints.len() == known {
            return Ok(answer);
        }
        Ok(answer.with_updated_node(self.changed(|scan| scan.config.file_source = Arc::new(source))))
    }

    /// DataFusion calls this after it has placed every sort, window and limit, so the result cannot move any of them.
    ///
    /// If the files have the order, the scan replaces the sort. Otherwise the sort stays, and reading the most
    /// promising rows first lets its top-k bound skip the rest.
    fn try_pushdown_sort(&self, order: &[PhysicalSortExpr]) -> Result<SortOrderPushdownResult<Arc<dyn DataSource>>> {
        if let Some(inner) = self.in_order(order) {
            return Ok(SortOrderPushdownResult::Exact { inner });
        }
        let constants = self.source()?.constants();
        let varies =
            |key: &&PhysicalSortExpr| self.sorted_column(key).is_none_or(|column| !constants.contains(&column.name()));
        let first = order.iter().find(varies).filter(|_| self.order.is_none());
        let preference = first.and_then(|first| {
            let column = self.hint(&first.expr)?.downcast_ref::<Column>()?.name().to_owned();
            Some(Preference { column, descending: first.options.descending })
        });
        let Some(preference) = preference else { return Ok(SortOrderPushdownResult::Unsupported) };
        let arrange = |group: &FileGroup| {
            let (mut files, bounds) = (group.files().to_vec(), |file: &_| file_bounds(file, &preference.column));
            match preference.descending {
                true => files.sort_by_cached_key(|file| Reverse(bounds(file).map(|bounds| bounds.into_inner().1))),
                false => files.sort_by_cached_key(|file| bounds(file).map(|bounds| bounds.into_inner().0)),
            }
            FileGroup::new(files)
        };
        let groups = self.config.file_groups.iter().map(arrange).collect();
        let source = Arc::new(FloeSource { preference: Some(preference), ..self.source()?.clone() });
        let inner = self.changed(|scan| (scan.config.file_source, scan.config.file_groups) = (source, groups));
        Ok(SortOrderPushdownResult::Inexact { inner })
    }

    fn apply_expressions(&self, f: &mut dyn FnMut(&Expr) -> Result<TreeNodeRecursion>) -> Result<TreeNodeRecursion> {
        self.config.apply_expressions(f)
    }
}
