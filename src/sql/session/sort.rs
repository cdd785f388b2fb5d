//! Replaces DataFusion's sort with Floe's external sort. DataFusion's fails at the memory limit when it merges its
//! spill files.

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use arrow::row::{RowConverter, SortField};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{LexOrdering, PhysicalExpr, PhysicalSortExpr};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::make_cooperative;
use datafusion::physical_plan::limit::LocalLimitExec;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet, RecordOutput};
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::{StreamExt, TryStreamExt};

use crate::column::walk::leaves;
use crate::sort::Sorter;
use crate::sql::memory::Memory;
use crate::thresholds::Threshold;

/// The sorts of one plan together use at most the memory pool divided by this number.
const POOL_PARTS: Threshold<usize> = Threshold { normal: 3, tiny: usize::MAX };
const LEAST_BUDGET: Threshold<usize> = Threshold { normal: 1 << 20, tiny: 32 << 10 };

/// DataFusion's top-k cannot spill, so a sort with a larger limit than this is done in full.
const MOST_TOP_ROWS: Threshold<usize> = Threshold { normal: 100_000, tiny: 100 };

/// Replaces `SortExec` nodes, as the last physical rule. A sort with a small limit stays DataFusion's top-k.
#[derive(Debug)]
pub(super) struct ReplaceSorts;

fn replaceable(plan: &Arc<dyn ExecutionPlan>) -> Option<&SortExec> {
    let sort =
        plan.downcast_ref::<SortExec>().filter(|sort| sort.fetch().is_none_or(|rows| rows > MOST_TOP_ROWS.get()))?;
    let field = |key: &PhysicalSortExpr| key.expr.data_type(&plan.schema()).ok().map(SortField::new);
    RowConverter::supports_fields(&sort.expr().iter().map(field).collect::<Option<Vec<_>>>()?).then_some(sort)
}

/// Returns a single sort to replace a merge of sorted partitions, if merging their dictionaries in Arrow could overflow
/// the keys.
fn as_one_sort(plan: &Arc<dyn ExecutionPlan>) -> Option<SortExec> {
    let merge = plan.downcast_ref::<SortPreservingMergeExec>()?;
    let is_narrow =
        |leaf: &Field| matches!(leaf.data_type(), DataType::Dictionary(keys, _) if keys.primitive_width() < Some(4));
    plan.schema().fields().iter().flat_map(|field| leaves(field)).any(is_narrow).then_some(())?;
    let sort = replaceable(merge.input()).filter(|sort| sort.expr() == merge.expr())?;
    let (rows, fetch) = (sort.input().clone(), merge.fetch().or(sort.fetch()));
    Some(SortExec::new(merge.expr().clone(), Arc::new(CoalescePartitionsExec::new(rows))).with_fetch(fetch))
}

impl PhysicalOptimizerRule for ReplaceSorts {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _config: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let mut sorts = 0;
        plan.apply(|node| {
            sorts += replaceable(node).map_or(0, |sort| sort.properties().partitioning.partition_count());
            Ok(TreeNodeRecursion::Continue)
        })?;
        let bounded = |sort: SortExec| {
            let (fetch, sort) = (sort.fetch(), sort.with_fetch(None));
            let sorted: Arc<dyn ExecutionPlan> = Arc::new(BoundedSortExec { sort, sorts, metrics: Default::default() });
            Transformed::yes(fetch.into_iter().fold(sorted, |sorted, rows| Arc::new(LocalLimitExec::new(sorted, rows))))
        };
        plan.transform_down(|node| {
            Ok(as_one_sort(&node).or_else(|| replaceable(&node).cloned()).map_or(Transformed::no(node), bounded))
        })
        .data()
    }

    fn name(&self) -> &str {
        "floe_replace_sorts"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

#[derive(Debug)]
struct BoundedSortExec {
    /// The replaced sort, which is never executed.
    sort: SortExec,
    /// The number of sort partitions in the whole plan, which share the memory budget.
    sorts: usize,
    metrics: ExecutionPlanMetricsSet,
}

impl DisplayAs for BoundedSortExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if format != DisplayFormatType::TreeRender {
            f.write_str("Bounded")?;
        }
        self.sort.fmt_as(format, f)
    }
}

impl ExecutionPlan for BoundedSortExec {
    fn name(&self) -> &str {
        Self::static_name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.sort.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![self.sort.input()]
    }

    fn apply_expressions(
        &self,
        f: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.sort.apply_expressions(f)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        let sort = SortExec::new(self.sort.expr().clone(), children.swap_remove(0));
        let sort = sort.with_preserve_partitioning(self.sort.preserve_partitioning());
        Ok(Arc::new(Self { sort, sorts: self.sorts, metrics: Default::default() }))
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let limit =
            if let MemoryLimit::Finite(limit) = context.memory_pool().memory_limit() { limit } else { usize::MAX };
        let budget = (limit / POOL_PARTS.get() / self.sorts.max(1)).max(LEAST_BUDGET.get());
        let (memory, metrics) =
            (Memory::new("FloeSort", context.memory_pool()), BaselineMetrics::new(&self.metrics, partition));
        let (mut input, schema) = (self.sort.input().execute(partition, context)?, self.schema());
        let keyed = Keyed::new(&schema, self.sort.expr())?;
        let sorted = async move {
            let mut sorter = Sorter::new(&keyed.schema, &keyed.key, budget)?;
            while let Some(batch) = input.try_next().await? {
                let _timer = metrics.elapsed_compute().timer();
                sorter.push(&keyed.add_keys(batch)?)?;
                memory.need(sorter.memory())?;
            }
            let schema = input.schema();
            drop(input);
            let sorted = sorter.finish(schema)?.map(move |batch| {
                let _reserved = &memory;
                Ok::<_, DataFusionError>(batch?.record_output(&metrics))
            });
            Ok::<_, DataFusionError>(futures::stream::iter(sorted))
        };
        Ok(make_cooperative(Box::pin(RecordBatchStreamAdapter::new(
            schema,
            futures::stream::once(sorted).try_flatten().boxed(),
        ))))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}

/// The sort's working schema: the input's columns, followed by the sort keys that must be computed.
struct Keyed {
    schema: SchemaRef,
    computed: Vec<Arc<dyn PhysicalExpr>>,
    key: Vec<(usize, SortOptions)>,
}

impl Keyed {
    fn new(input: &Schema, order: &LexOrdering) -> Result<Self> {
        let (mut fields, mut computed, mut key) = (input.fields().to_vec(), Vec::new(), Vec::new());
        for part in order {
            let column = part.expr.downcast_ref().map(Column::index);
            key.push((column.unwrap_or(fields.len()), part.options));
            if column.is_none() {
                fields.push(Arc::new(Field::new("", part.expr.data_type(input)?, true)));
                computed.push(part.expr.clone());
            }
        }
        Ok(Self { schema: Arc::new(Schema::new(fields)), computed, key })
    }

    fn add_keys(&self, batch: RecordBatch) -> Result<RecordBatch> {
        let keys = self.computed.iter().map(|expr| expr.evaluate(&batch)?.into_array(batch.num_rows()));
        let columns = batch.columns().iter().cloned().map(Ok).chain(keys).collect::<Result<_>>()?;
        Ok(RecordBatch::try_new(self.schema.clone(), columns)?)
    }
}
