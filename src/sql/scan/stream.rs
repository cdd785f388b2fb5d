//! Runs the [scan of one file](crate::file::read::scan) for DataFusion, over the row groups in a byte range.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::error::{DataFusionError, Result};
use futures::StreamExt;
use futures::stream::BoxStream;

use super::files::object_of;
use super::opener::Partition;
use super::plan::FilePlan;
use super::source::Preference;
use super::trim::{footer_of, row_groups, share};
use crate::column::key::Overlap;
use crate::column::zones::ZONE_ROWS;
use crate::file::predicate::Predicate;
use crate::file::read::group::{Depth, End, GroupScan};
use crate::file::read::scan::{FileScan, Hooks, Request};
use crate::file::{FileMetadata, Metrics};
use crate::sql::memory::Memory;
use crate::store::reader::stream;
use crate::table::scan::coalesce::coalesce;

pub(super) async fn open(
    partition: Arc<Partition>,
    file: PartitionedFile,
) -> Result<BoxStream<'static, Result<RecordBatch>>> {
    let Partition { source, output_schema, limit, threads, .. } = partition.as_ref();
    let object = object_of(&partition.store, &file);
    let footer = match footer_of(&file) {
        Some(footer) => footer.clone(),
        None => source.env.files.footer(&object).await?,
    };
    let metadata = footer.metadata.as_ref();
    let plan = FilePlan::new(source, &file, metadata, output_schema)?;

    // Whole row groups would leave partitions with very unequal work. A file of one row group keeps its rows in order.
    let reads_all =
        source.filters.is_empty() && source.hints.is_empty() && limit.is_none() && partition.stage.is_none();
    let (mut groups, mut rows) = (Vec::from_iter(row_groups(&file, metadata).map(|(number, _)| number)), None);
    if reads_all && footer.is_local() && metadata.row_groups().len() > 1 {
        let shares = metadata.row_groups().iter().map(|group| share(&file, group)).enumerate();
        let (numbers, shares) = shares.filter(|(_, rows)| !rows.is_empty()).unzip();
        (groups, rows) = (numbers, Some(shares));
    }
    let all = groups.len();
    groups.retain(|&number| plan.predicate.overlap(&metadata.row_groups()[number]) != Overlap::None);
    partition.record(Metrics { row_groups_skipped: (all - groups.len()) as u64, ..Metrics::default() });
    if groups.is_empty() {
        return Ok(futures::stream::empty().boxed());
    }

    let (batch_size, first_batch_size) = (source.batch_size, limit.or(plan.is_dynamic().then_some(ZONE_ROWS / 4)));
    let request = Request {
        end: source.preference.as_ref().map_or(End::Front, |preference| prefer(preference, metadata, &mut groups)),
        groups: groups.into(),
        tested: plan.tested.iter().copied().collect(),
        rows,
        batch_size,
        first_batch_size,
        threads: *threads,
        ..Request::new(metadata, plan.decoded.clone(), plan.predicate.clone())
    };
    let (opened, memory) = (source.env.files.open(&object, &footer)?, Memory::new("FloeScan", &source.pool));
    let scan = FileScan::new(
        opened,
        if footer.is_local() { request } else { request.remote() },
        Query { partition, plan, memory },
    );
    Ok(if first_batch_size.is_some() { stream(scan, object) } else { coalesce(stream(scan, object), batch_size) })
}

/// The DataFusion-specific hooks for the scan of one file.
struct Query {
    partition: Arc<Partition>,
    plan: FilePlan,
    memory: Memory,
}

impl Hooks for Query {
    type Error = DataFusionError;

    const COUNTS_MEMORY: bool = true;

    fn tighten(&mut self) -> Result<Option<Predicate>> {
        Ok(self.plan.tighten()?.then(|| self.plan.predicate.clone()))
    }

    fn start_group(&mut self, group: &mut GroupScan) -> Result<Option<RecordBatch>> {
        for condition in &self.plan.text_conditions {
            if let Some(predicate) = group.distinct_text(condition.node)?.and_then(|values| condition.judge(&values)) {
                group.filter(&predicate, Depth::Values)?;
            }
        }
        self.partition.stage.as_ref().map_or(Ok(None), |stage| stage.shortcut(&self.plan, group))
    }

    fn finish_batch(&mut self, batch: RecordBatch) -> Result<RecordBatch> {
        let batch = self.plan.finish(self.partition.source.categories.apply(batch)?)?;
        match &self.partition.stage {
            Some(stage) => stage.process(&batch),
            None => Ok(batch),
        }
    }

    fn reserve(&mut self, bytes: usize) -> Result<()> {
        self.memory.need(bytes)
    }

    fn try_reserve(&mut self, bytes: usize) -> bool {
        self.memory.ask(bytes)
    }

    fn has_room_for(&self, bytes: usize) -> bool {
        self.memory.is_ample(bytes)
    }

    fn record(&mut self, metrics: Metrics) {
        self.partition.record(metrics);
    }
}

/// Sorts the row groups by their bounds, most promising first, and returns the end from which to read each.
fn prefer(preference: &Preference, metadata: &FileMetadata, groups: &mut [usize]) -> End {
    let Ok(column) = metadata.schema().index_of(&preference.column) else { return End::Front };
    let bounds = |group: &usize| metadata.row_groups()[*group].chunks()[column].bounds.as_ref();
    if preference.descending {
        groups.sort_by_key(|group| bounds(group).map(|bounds| bounds.end()));
        groups.reverse();
        End::Back
    } else {
        groups.sort_by_key(|group| bounds(group).map(|bounds| bounds.start()));
        End::Front
    }
}
