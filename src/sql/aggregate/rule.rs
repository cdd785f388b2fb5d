//! The physical rule that pushes a partial aggregate into its scan, if the files' summaries, dictionaries or storage
//! order make that faster.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfig, FileScanConfigBuilder};
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::Result;
use datafusion::physical_expr::expressions::{CastExpr, Column};
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::projection::ProjectionExec;

use super::measure::Measure;
use super::source::SummarySource;
use super::states::States;
use crate::column::layout::Layout;
use crate::column::series::OWN_ZONES;
use crate::column::shape::Origin;
use crate::column::write::Series;
use crate::file::{ChunkMetadata, FileMetadata, TextForm};
use crate::sql::fields::Flattened;
use crate::sql::scan::{FloeSource, footer_of, has_one_value, sort_key};

/// One `GROUP BY` expression.
#[derive(Clone, Debug)]
pub(in crate::sql) struct GroupKey {
    /// The table column that the key is computed from.
    pub column: String,
    /// Whether the key is the column itself, rather than a monotonically non-decreasing function of it.
    pub is_column: bool,
}

/// Pushes down the partial aggregate that groups by `keys`. Runs on that aggregate's plan, before repartitioning.
#[derive(Debug)]
pub(super) struct SummariseScans {
    pub keys: Vec<GroupKey>,
}

impl PhysicalOptimizerRule for SummariseScans {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _config: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let rewrite = |plan: Arc<dyn ExecutionPlan>| {
            let scan = plan.downcast_ref().and_then(|aggregate| summarise(aggregate, &self.keys));
            Ok(scan.map_or(Transformed::no(plan), Transformed::yes))
        };
        plan.transform_down(rewrite).data()
    }

    fn name(&self) -> &str {
        "floe_summarise_scans"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// Returns the Floe scan in `plan`, with any projections above it merged in. Returns `None` for any other plan, or if
/// the scan has a limit.
fn scan_of(plan: &Arc<dyn ExecutionPlan>) -> Option<(&FileScanConfig, FloeSource)> {
    if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        let (config, source) = scan_of(projection.input())?;
        let projection = source.projection.try_merge(&ProjectionExprs::new(projection.expr().iter().cloned())).ok()?;
        return Some((config, FloeSource { projection, ..source }));
    }
    let (config, source) = plan.downcast_ref::<DataSourceExec>()?.downcast_to_file_source::<FloeSource>()?;
    config.limit.is_none().then(|| (config, source.clone()))
}

fn summarise(aggregate: &AggregateExec, keys: &[GroupKey]) -> Option<Arc<dyn ExecutionPlan>> {
    let (config, source) = scan_of(aggregate.input()).filter(|_| *aggregate.mode() == AggregateMode::Partial)?;
    let files = || config.file_groups.iter().flat_map(FileGroup::iter);
    let varying = |file| varying_keys(keys, &source, metadata_of(file));
    let in_runs = |file| come_in_runs(varying(file), &source, metadata_of(file));
    let states = States {
        keys: aggregate.group_expr().input_exprs(),
        in_runs: files().all(in_runs),
        aggregates: aggregate.aggr_expr().to_vec(),
        schema: aggregate.schema(),
    };
    let table = source.schema.table_schema();
    let flattened = Flattened::of_table(table);
    let outputs = source.projection.clone().try_map_exprs(|expr| flattened.rewrite(expr)).ok()?;
    let measures = Vec::from_iter(states.aggregates.iter().map(|own| Measure::of(own, &outputs, &flattened.schema)));
    if states.schema.fields().is_empty()
        || !keys.is_empty() && !states.aggregates.iter().all(|own| own.groups_accumulator_supported())
    {
        return None;
    }
    let footers = || files().filter_map(metadata_of);
    let helps = match (keys, measures.iter().all(Option::is_some)) {
        ([], true) => true,
        ([], false) => footers().flat_map(FileMetadata::row_groups).any(|group| group.series.is_some()),
        _ => {
            let has_few_groups = |file| name_series(&varying_keys(keys, &source, Some(file)), file);
            states.in_runs
                || footers().any(has_few_groups)
                || footers().count() > 0
                    && footers().all(|file| are_few_texts(&varying_keys(keys, &source, Some(file)), file))
        }
    };
    if !helps {
        return None;
    }
    let source = if states.in_runs { source } else { with_keys_as_dictionaries(source, &states)? };
    let builder =
        FileScanConfigBuilder::new(config.object_store_url.clone(), Arc::new(SummarySource::new(source, states)));
    let builder = builder.with_file_groups(config.file_groups.clone()).with_preserve_order(true);
    Some(DataSourceExec::from_data_source(builder.build()))
}

/// Returns `source`, changed to read as dictionaries the text columns that `states` uses only as group keys.
fn with_keys_as_dictionaries(source: FloeSource, states: &States) -> Option<FloeSource> {
    let (keys, others): (Vec<_>, Vec<_>) = states.keys.iter().cloned().partition(|key| key.is::<Column>());
    let others = others.into_iter().chain(states.aggregates.iter().flat_map(|aggregate| aggregate.expressions()));
    let places =
        |exprs: Vec<_>| BTreeSet::from_iter(exprs.iter().flat_map(collect_columns).map(|column| column.index()));
    let (keys, others) = (places(keys), places(others.collect()));
    let mut outputs = source.projection.as_ref().to_vec();
    for &place in keys.difference(&others) {
        let output = &mut outputs.get_mut(place)?.expr;
        let field = output.return_field(source.schema.table_schema()).ok()?;
        if Layout::of(&field) == Layout::Text {
            *output = Arc::new(CastExpr::new(output.clone(), TextForm::Dictionaries.type_of(&field), None));
        }
    }
    Some(FloeSource { projection: ProjectionExprs::new(outputs), ..source })
}

fn metadata_of(file: &PartitionedFile) -> Option<&FileMetadata> {
    footer_of(file).map(|footer| &*footer.metadata)
}

/// Whether `column` may have more than one value in the rows that `source` takes from `file`.
fn varies(column: &str, source: &FloeSource, file: Option<&FileMetadata>) -> bool {
    source.schema.file_schema().index_of(column).is_ok()
        && !source.constants().contains(&column)
        && !file.is_some_and(|file| has_one_value(file, column))
}

fn varying_keys<'a>(keys: &'a [GroupKey], source: &FloeSource, file: Option<&FileMetadata>) -> Vec<&'a GroupKey> {
    keys.iter().filter(|key| varies(&key.column, source, file)).collect()
}

/// Returns whether rows with equal `keys` are contiguous in `file`.
///
/// Rows are contiguous if the keys come from a prefix of the sort key, and each column of the prefix but the last is
/// itself a key, rather than only the argument of one.
fn come_in_runs(mut keys: Vec<&GroupKey>, source: &FloeSource, file: Option<&FileMetadata>) -> bool {
    let sort_key = file.map(|file| sort_key(file, source.schema.file_schema())).unwrap_or_default();
    for column in sort_key.into_iter().filter(|column| varies(column, source, file)) {
        let is_key = keys.iter().any(|key| key.column == column && key.is_column);
        keys.retain(|key| key.column != column);
        if !is_key {
            break;
        }
    }
    keys.is_empty()
}

/// Returns whether some regrouped row group has all of `keys` in its series key, and series long enough to fill zones.
fn name_series(keys: &[&GroupKey], file: &FileMetadata) -> bool {
    let nodes = keys.iter().map(|key| file.schema().index_of(&key.column).ok().filter(|_| key.is_column));
    let Some(nodes) = nodes.collect::<Option<Vec<_>>>() else { return false };
    file.row_groups().iter().any(|group| {
        let has_zones = |series: &&Series| series.count * OWN_ZONES <= group.num_rows();
        group.series.iter().filter(has_zones).any(|series| nodes.iter().all(|node| series.key.contains(node)))
    })
}

/// Returns whether `keys` are all text of low cardinality, judging by their stored bits per row. A batch then has far
/// fewer groups than rows.
fn are_few_texts(keys: &[&GroupKey], file: &FileMetadata) -> bool {
    const MOST_BITS: u64 = 9;
    let bytes = |key: &&GroupKey| {
        let (column, _) =
            file.schema().column_with_name(&key.column).filter(|(_, field)| Layout::of(field) == Layout::Text)?;
        // Size does not show cardinality for interleaved series or for a copy of another column: both take few bits.
        let tells = |chunk: &&ChunkMetadata| !chunk.is_regrouped() && chunk.shape.origin == Origin::Own;
        let chunks = file.row_groups().iter().map(|group| Some(&group.chunks()[column]).filter(tells));
        chunks.map(|chunk| chunk.map(|chunk| chunk.byte_range().end - chunk.byte_range().start)).sum::<Option<u64>>()
    };
    keys.iter().map(bytes).sum::<Option<u64>>().is_some_and(|bytes| 8 * bytes <= MOST_BITS * file.num_rows())
}
