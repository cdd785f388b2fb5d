//! A scan with the shortcuts that are sound for its plan.
//!
//! DataFusion's own file scan cannot be trusted with an order. Under a limit its partitions take each other's files,
//! and a sort reorders files beneath a limit that depends on their order. So it is kept inside, to read the files and
//! do nothing else.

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

use super::order::file_bounds;
use super::source::{FloeSource, Preference};

type Expr = Arc<dyn PhysicalExpr>;

/// What the plan above a scan allows it, by the names of the table's columns. The default allows nothing.
#[derive(Clone, Debug, Default)]
pub(in crate::sql) struct Shortcuts {
    /// The columns whose order it may declare.
    pub order: BTreeSet<String>,
    /// The columns that a condition may name, for the scan to skip rows by it.
    pub hints: BTreeSet<String>,
}

#[derive(Clone, Debug)]
pub(in crate::sql) struct ShortcutScan {
    /// It has a [`FloeSource`], and declares no order.
    pub config: FileScanConfig,
    /// The order of each group of files, over the table's schema.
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

    /// DataFusion takes a column that is constant beneath a `ROLLUP` for constant above it too. So it is told of constants
    /// only along with an order, which no such plan gets.
    fn tells_constants(&self) -> bool {
        self.order.is_some() || self.source().is_ok_and(|source| source.tells_constants)
    }

    fn properties(&self, tells_constants: bool) -> EquivalenceProperties {
        // Without files, DataFusion takes the order as it is given, and carries it through the filter and projection.
        let mut config = self.config.clone();
        (config.file_groups, config.output_ordering) = (Vec::new(), self.order.iter().cloned().collect());
        if let Ok(source) = self.source() {
            config.file_source = Arc::new(FloeSource { tells_constants, ..source.clone() });
        }
        config.eq_properties()
    }

    /// An expression over the scan's output as one over the table, if the scan may skip rows by it.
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

    /// Any stretch of a sorted group is sorted, but two groups must not meet in one partition.
    fn repartitioned(
        &self,
        partitions: usize,
        least_bytes: usize,
        _order: Option<LexOrdering>,
    ) -> Result<Option<Arc<dyn DataSource>>> {
        let groups = &self.config.file_groups;
        let split = |groups: &[FileGroup], partitions| {
            let partitioner = FileGroupPartitioner::new().with_repartition_file_min_size(least_bytes);
            partitioner.with_target_partitions(partitions).repartition_file_groups(groups)
        };
        let groups = match (&self.order, partitions / groups.len().max(1)) {
            (None, _) => split(groups, partitions),
            (Some(_), ..=1) => None,
            (Some(_), each) => {
                Some(groups.chunks(1).flat_map(|group| split(group, each).unwrap_or_else(|| group.to_vec())).collect())
            }
        };
        Ok(groups.map(|groups| self.changed(|scan| scan.config.file_groups = groups)))
    }

    fn output_partitioning(&self) -> Partitioning {
        self.config.output_partitioning()
    }

    fn eq_properties(&self) -> EquivalenceProperties {
        self.properties(self.tells_constants())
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

    /// Whatever offers a condition goes on applying it.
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

    /// The sort stays. Reading the most promising rows first lets its top-k bound skip the rest.
    fn try_pushdown_sort(&self, order: &[PhysicalSortExpr]) -> Result<SortOrderPushdownResult<Arc<dyn DataSource>>> {
        let properties = self.properties(true);
        let first = order.iter().find(|key| properties.is_expr_constant(&key.expr).is_none());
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
        // The sort may have dropped a key that it was told is constant, so that must outlast the order.
        let tells_constants = self.tells_constants();
        let source = Arc::new(FloeSource { preference: Some(preference), tells_constants, ..self.source()?.clone() });
        let inner = self
            .changed(|scan| (scan.config.file_source, scan.config.file_groups, scan.order) = (source, groups, None));
        Ok(SortOrderPushdownResult::Inexact { inner })
    }

    fn apply_expressions(&self, f: &mut dyn FnMut(&Expr) -> Result<TreeNodeRecursion>) -> Result<TreeNodeRecursion> {
        self.config.apply_expressions(f)
    }
}
