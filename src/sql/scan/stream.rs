//! The stream of one file's rows, or of the part of them that a byte range stands for.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use bytes::Bytes;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::error::Result;

use super::opener::Partition;
use super::plan::FilePlan;
use super::source::Preference;
use super::trim::{footer_of, row_groups, share};
use crate::column::key::Overlap;
use crate::column::selection::Selection;
use crate::column::zones::ZONE_ROWS;
use crate::file::read::scan::{Depth, End, GroupScan};
use crate::file::{FileMetadata, FloeFile, Metrics};
use crate::sql::memory::Memory;
use crate::sql::store::{Footer, Object};

/// The most that is fetched ahead from a remote store at a time.
const READ_AHEAD: u64 = 16 << 20;
/// About the most that several threads decode ahead.
const DECODED_AHEAD: usize = 16 << 20;

pub(super) struct FileScan {
    partition: Arc<Partition>,
    object: Object,
    footer: Arc<Footer>,
    plan: FilePlan,
    /// Opened when the first row group needs it.
    file: Option<FloeFile>,
    /// The row groups still to visit, and how many at the front have been fetched from a remote store.
    groups: VecDeque<usize>,
    fetched: usize,
    /// The file's byte range, if that takes only its [`share`] of the row groups that it cuts.
    shared: Option<PartitionedFile>,
    scan: Option<GroupScan>,
    end: End,
    /// A scan that may stop early starts with small steps, and doubles them.
    pub may_stop_early: bool,
    batch_rows: usize,
    read_ahead: u64,
    memory: Memory,
    /// What `memory` is for: the stored bytes that may be held at once, and the most that were decoded at once.
    stored_bytes: usize,
    batch_bytes: usize,
}

impl FileScan {
    pub async fn open(partition: Arc<Partition>, file: PartitionedFile) -> Result<Self> {
        let Partition { source, output_schema, limit, .. } = partition.as_ref();
        let object = Object { store: partition.store.clone(), meta: file.object_meta.clone() };
        let footer = match footer_of(&file) {
            Some(footer) => footer.clone(),
            None => source.files.footer(&object).await?,
        };
        let metadata = footer.metadata.as_ref();
        let plan = FilePlan::new(source, &file, metadata, output_schema)?;

        // Whole row groups would leave partitions with very different work. A file of one keeps its rows in order.
        let reads_all =
            source.filters.is_empty() && source.hints.is_empty() && limit.is_none() && partition.stage.is_none();
        let shared = (reads_all && footer.is_local() && metadata.row_groups().len() > 1).then(|| file.clone());
        let mut groups: Vec<usize> = match shared {
            Some(_) => (0..)
                .zip(metadata.row_groups())
                .filter(|(_, group)| !share(&file, group).is_empty())
                .map(|(number, _)| number)
                .collect(),
            None => row_groups(&file, metadata).map(|(number, _)| number).collect(),
        };
        let all = groups.len();
        groups.retain(|&number| plan.predicate.overlap(&metadata.row_groups()[number]) != Overlap::None);
        partition.record(Metrics { row_groups_skipped: (all - groups.len()) as u64, ..Metrics::default() });

        let end = source.preference.as_ref().map_or(End::Front, |preference| prefer(preference, metadata, &mut groups));
        let (batch_rows, read_ahead) = match limit {
            Some(limit) => (source.batch_size.min(*limit).max(1), 1),
            None if plan.is_dynamic() => (source.batch_size.min(ZONE_ROWS / 4), 1),
            None => (source.batch_size, READ_AHEAD),
        };
        let (groups, may_stop_early) = (groups.into(), read_ahead < READ_AHEAD);
        Ok(Self {
            memory: Memory::new("FloeScan", &source.pool),
            stored_bytes: 0,
            batch_bytes: 0,
            partition,
            object,
            footer,
            plan,
            file: None,
            groups,
            shared,
            fetched: 0,
            scan: None,
            end,
            may_stop_early,
            batch_rows,
            read_ahead,
        })
    }

    pub fn record(&self) {
        let Some(file) = &self.file else { return };
        let metrics = file.counters.take();
        // What is read from a remote store is counted when it is fetched.
        self.partition.record(if self.footer.is_local() { metrics } else { Metrics { bytes_read: 0, ..metrics } });
    }

    pub async fn next(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            let tightened = self.plan.tighten()?;
            let batch = match &mut self.scan {
                Some(scan) => {
                    if tightened {
                        scan.filter(&self.plan.predicate, Depth::Zones)?;
                    }
                    self.next_batch()?
                }
                None if self.groups.is_empty() => return Ok(None),
                None => self.start_group().await?,
            };
            match batch {
                Some(batch) if batch.num_rows() > 0 => return Ok(Some(batch)),
                // Skipping can go on for long, and a query must stay cancellable.
                _ => tokio::task::coop::consume_budget().await,
            }
        }
    }

    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let next = |scan: &mut GroupScan| scan.next_batch(self.batch_rows, self.end).transpose();
        let Some(batch) = self.scan.as_mut().and_then(next).transpose()? else {
            self.scan = None;
            return Ok(None);
        };
        self.batch_rows = self.partition.source.batch_size.min(self.batch_rows.saturating_mul(2));
        let bytes = batch.get_array_memory_size() + self.scan.as_ref().map_or(0, GroupScan::memory);
        if bytes > self.batch_bytes {
            self.batch_bytes = bytes;
            self.memory.need(self.stored_bytes + bytes)?;
        }
        let batch = self.plan.finish(self.partition.source.categories.apply(batch)?)?;
        match &self.partition.stage {
            Some(stage) => stage.process(&batch).map(Some),
            None => Ok(Some(batch)),
        }
    }

    fn may_match(&self, group: usize) -> bool {
        self.plan.predicate.overlap(&self.footer.metadata.row_groups()[group]) != Overlap::None
    }

    /// Starts on the next row group. Returns what the stage makes of it without decoding, if anything.
    async fn start_group(&mut self) -> Result<Option<RecordBatch>> {
        let Some(&group) = self.groups.front() else { return Ok(None) };
        let file = if self.may_match(group) { Some(self.file(group).await?) } else { None };
        self.groups.pop_front();
        self.fetched = self.fetched.saturating_sub(1);
        let Some(file) = file else {
            self.partition.record(Metrics { row_groups_skipped: 1, ..Metrics::default() });
            return Ok(None);
        };

        let scan =
            self.scan.insert(GroupScan::new(&file, group, &self.plan.decoded, self.plan.tested.iter().copied())?);
        if let Some(range) = &self.shared {
            scan.restrict(&Selection::of_runs(scan.metadata().num_rows(), [share(range, scan.metadata())]));
        }
        scan.filter(&self.plan.predicate, Depth::Values)?;
        for condition in &self.plan.text_conditions {
            if let Some(predicate) = scan.distinct_text(condition.node)?.and_then(|values| condition.judge(&values)) {
                scan.filter(&predicate, Depth::Values)?;
            }
        }
        let shortcut = self.partition.stage.as_ref().map(|stage| stage.shortcut(&self.plan, scan)).transpose()?;
        if self.batch_rows == self.partition.source.batch_size {
            let may_read_ahead = !self.may_stop_early && self.memory.is_ample(DECODED_AHEAD);
            scan.expect_to_finish(if may_read_ahead { self.partition.threads } else { 1 }, self.batch_rows);
        }
        Ok(shortcut.flatten())
    }

    /// The file, with at least the bytes of `group`, the next row group, within reach.
    async fn file(&mut self, group: usize) -> Result<FloeFile> {
        let mut file = match self.file.take() {
            Some(file) => file,
            None => self.partition.source.files.open(&self.object, &self.footer)?,
        };
        if self.footer.is_local() {
            self.hold(self.chunks(group).iter().map(|bytes| bytes.end - bytes.start).sum())?;
        } else if self.fetched == 0 {
            // What was fetched before goes first, so that the two are not held together.
            file.source = Arc::new(Bytes::new());
            let ranges = self.ranges_ahead();
            let fetched = self.object.fetch(ranges).await?;
            self.hold(fetched.bytes())?;
            self.partition.record(Metrics { bytes_read: fetched.bytes(), ..Metrics::default() });
            file.source = Arc::new(fetched);
        }
        Ok(self.file.insert(file).clone())
    }

    fn hold(&mut self, stored_bytes: u64) -> Result<()> {
        self.stored_bytes = stored_bytes as usize;
        self.memory.need(self.stored_bytes + self.batch_bytes)
    }

    /// Where the chunks and indexes are that the scan needs of a row group.
    fn chunks(&self, group: usize) -> Vec<Range<u64>> {
        let (metadata, tested) = (&self.footer.metadata, &self.plan.tested);
        let group = &metadata.row_groups()[group];
        let nodes = self.plan.decoded.columns.iter().chain(tested);
        let mut ranges: Vec<_> = nodes.flat_map(|&node| group.byte_ranges(metadata.tree(), node)).collect();
        ranges.extend(tested.iter().map(|&node| group.chunks[node].index_byte_range()));
        ranges.sort_unstable_by_key(|range| (range.start, range.end));
        ranges.dedup();
        ranges
    }

    /// The chunks that the next row groups need, which then count as fetched. Any after the first must fit the pool.
    fn ranges_ahead(&mut self) -> Vec<Range<u64>> {
        let (mut ranges, mut bytes) = (Vec::new(), 0);
        while let Some(&number) = self.groups.get(self.fetched).filter(|_| bytes < self.read_ahead) {
            if self.may_match(number) {
                let group = self.footer.metadata.row_groups()[number].byte_range();
                let with_it = bytes + group.end - group.start;
                if bytes > 0 && !self.memory.ask(with_it as usize + self.batch_bytes) {
                    break;
                }
                ranges.extend(self.chunks(number));
                bytes = with_it;
            }
            self.fetched += 1;
        }
        self.read_ahead = READ_AHEAD.min(2 * bytes.max(self.read_ahead));
        ranges
    }
}

/// Puts the row groups whose bounds promise most first, and tells from which end to read each.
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
