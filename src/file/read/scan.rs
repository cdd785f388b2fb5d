//! The loop over a file's row groups. Every reader in the crate runs it: blocking, asynchronous, table and SQL.
//!
//! A [`FileScan`] does no network I/O. For a remote file, [`step`](FileScan::step) returns the byte ranges that it
//! needs next, and the caller [supplies](FileScan::supply) them. [`Hooks`] let an engine tighten the filter, answer
//! from zone summaries, and account for memory.

use std::collections::VecDeque;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use arrow::array::RecordBatch;
use bytes::Bytes;

use super::FloeFile;
use super::group::{Depth, End, GroupScan};
use super::projection::Projection;
use crate::column::key::Overlap;
use crate::column::selection::Selection;
use crate::error::Error;
use crate::file::predicate::Predicate;
use crate::file::{FileMetadata, Metrics, Source};

pub(crate) const DEFAULT_BATCH_SIZE: usize = 8192;
/// The most bytes that a scan fetches ahead from a remote store at a time.
pub(crate) const READ_AHEAD: u64 = 16 << 20;
/// About the most bytes that several threads decode ahead.
const DECODED_AHEAD: usize = 16 << 20;

/// What to read of one file.
pub(crate) struct Request {
    pub projection: Arc<Projection>,
    pub predicate: Predicate,
    /// Every node that the predicate, or a later one from [`Hooks`], may test.
    pub tested: Vec<usize>,
    /// The row groups to visit, in this order.
    pub groups: VecDeque<usize>,
    /// The rows to read, as disjoint ascending ranges. `None` reads all.
    pub rows: Option<Vec<Range<u64>>>,
    /// The end of each row group to read from.
    pub end: End,
    /// The most rows to decode.
    pub limit: Option<usize>,
    pub batch_size: usize,
    /// Set if the consumer may stop early. The first batch then has this many rows, and each later one twice as many.
    pub first_batch_size: Option<usize>,
    pub threads: usize,
    /// Set for a remote file: the bytes of row groups to fetch at first, and at most. At least one row group is
    /// fetched.
    pub read_ahead: Option<RangeInclusive<u64>>,
}

impl Request {
    /// Requests every row that passes `predicate`, in the file's order, on the caller's thread.
    pub fn new(file: &FileMetadata, projection: Arc<Projection>, predicate: Predicate) -> Self {
        Self {
            projection,
            tested: predicate.columns(),
            predicate,
            groups: (0..file.row_groups().len()).collect(),
            rows: None,
            end: End::Front,
            limit: None,
            batch_size: DEFAULT_BATCH_SIZE,
            first_batch_size: None,
            threads: 1,
            read_ahead: None,
        }
    }

    /// Fetches from a remote store, starting with a single row group if the consumer may stop early.
    pub fn remote(self) -> Self {
        let may_stop_early = self.limit.is_some() || self.first_batch_size.is_some();
        Self { read_ahead: Some(if may_stop_early { 1 } else { READ_AHEAD }..=READ_AHEAD), ..self }
    }
}

/// The points at which an engine takes part in a scan. Each has a default that does nothing.
pub(crate) trait Hooks {
    type Error: From<Error>;

    /// Whether the scan should work out its memory for [`reserve`](Self::reserve).
    const COUNTS_MEMORY: bool = false;

    /// Returns a tighter predicate if there is one since the last call, as when a top-k bound has moved.
    fn tighten(&mut self) -> Result<Option<Predicate>, Self::Error> {
        Ok(None)
    }

    /// Sees each row group after the predicate has narrowed it, and before any of it is decoded. The hook may narrow it
    /// further, or take zones out of it and return a batch made from [their summaries](GroupScan::take_summaries).
    fn start_group(&mut self, _group: &mut GroupScan) -> Result<Option<RecordBatch>, Self::Error> {
        Ok(None)
    }

    /// Turns a decoded batch into output.
    fn finish_batch(&mut self, batch: RecordBatch) -> Result<RecordBatch, Self::Error> {
        Ok(batch)
    }

    /// Reserves `bytes` in all, which the scan cannot do without.
    fn reserve(&mut self, _bytes: usize) -> Result<(), Self::Error> {
        Ok(())
    }

    /// Reserves `bytes` in all for reading ahead, and returns whether they were granted.
    fn try_reserve(&mut self, _bytes: usize) -> bool {
        true
    }

    /// Returns whether `bytes` are a small part of the memory that the engine has.
    fn has_room_for(&self, _bytes: usize) -> bool {
        true
    }

    /// Receives the work done since the last call of [`FileScan::report`].
    fn record(&mut self, _metrics: Metrics) {}
}

impl Hooks for () {
    type Error = Error;
}

/// The outcome of one [`step`](FileScan::step).
pub(crate) enum Step {
    /// A batch with at least one row.
    Batch(RecordBatch),
    /// The scan needs these bytes of a remote file before its next step.
    Fetch(Vec<Range<u64>>),
    /// The step produced no rows. An asynchronous caller should yield now and then, so that it can be cancelled.
    Continue,
    Done,
}

/// A scan of one file.
pub(crate) struct FileScan<H> {
    file: FloeFile,
    pub request: Request,
    hooks: H,
    group: Option<GroupScan>,
    batch_rows: usize,
    /// How many row groups at the front of the request's queue have been fetched.
    fetched_groups: usize,
    /// The bytes fetched since the last report.
    fetched_bytes: u64,
    /// The stored bytes that are held, and the most bytes that have been decoded at once.
    stored_bytes: usize,
    decoded_bytes: usize,
}

impl<H: Hooks> FileScan<H> {
    pub fn new(file: FloeFile, request: Request, hooks: H) -> Self {
        let batch_rows = request.first_batch_size.unwrap_or(usize::MAX).clamp(1, request.batch_size.max(1));
        Self {
            file,
            request,
            hooks,
            group: None,
            batch_rows,
            fetched_groups: 0,
            fetched_bytes: 0,
            stored_bytes: 0,
            decoded_bytes: 0,
        }
    }

    pub fn file(&self) -> &FloeFile {
        &self.file
    }

    /// Decodes the next batch, or starts the next row group.
    pub fn step(&mut self) -> Result<Step, H::Error> {
        if self.request.limit == Some(0) {
            return Ok(Step::Done);
        }
        if let Some(predicate) = self.hooks.tighten()? {
            self.group.iter_mut().try_for_each(|group| group.filter(&predicate, Depth::Zones))?;
            self.request.predicate = predicate;
        }
        let batch = match self.request.groups.front() {
            _ if self.group.is_some() => self.next_batch()?,
            None => return Ok(Step::Done),
            Some(&number)
                if self.request.read_ahead.is_some() && self.fetched_groups == 0 && self.may_match(number) =>
            {
                // The last fetch is dropped first, so that two are never held together.
                self.file.source = Arc::new(Bytes::new());
                return Ok(Step::Fetch(self.ranges_ahead()));
            }
            Some(&number) => self.start_group(number)?,
        };
        Ok(batch.filter(|batch| batch.num_rows() > 0).map_or(Step::Continue, Step::Batch))
    }

    /// Supplies the ranges of the last [`Step::Fetch`], which took `bytes` to fetch.
    pub fn supply(&mut self, source: Arc<dyn Source>, bytes: u64) -> Result<(), H::Error> {
        self.file.source = source;
        self.fetched_bytes += bytes;
        self.hold(bytes)
    }

    /// Passes the work done since the last call to [`Hooks::record`].
    pub fn report(&mut self) {
        let mut metrics = self.file.counters.take();
        if self.request.read_ahead.is_some() {
            metrics.bytes_read = std::mem::take(&mut self.fetched_bytes);
        }
        self.hooks.record(metrics);
    }

    fn next_batch(&mut self) -> Result<Option<RecordBatch>, H::Error> {
        let Some(group) = &mut self.group else { return Ok(None) };
        let most = self.request.limit.map_or(self.batch_rows, |limit| limit.min(self.batch_rows));
        let Some(batch) = group.next_batch(most, self.request.end)? else {
            self.group = None;
            return Ok(None);
        };
        self.request.limit = self.request.limit.map(|limit| limit - batch.num_rows());
        self.batch_rows = self.request.batch_size.min(self.batch_rows.saturating_mul(2));
        let bytes = if H::COUNTS_MEMORY { batch.get_array_memory_size() + group.memory() } else { 0 };
        if bytes > self.decoded_bytes {
            self.decoded_bytes = bytes;
            self.hooks.reserve(self.stored_bytes + bytes)?;
        }
        self.hooks.finish_batch(batch).map(Some)
    }

    /// Takes the row group `number` off the queue, and narrows it to the wanted rows unless it can be skipped.
    fn start_group(&mut self, number: usize) -> Result<Option<RecordBatch>, H::Error> {
        self.request.groups.pop_front();
        self.fetched_groups = self.fetched_groups.saturating_sub(1);
        if !self.may_match(number) {
            self.file.counters.row_groups_skipped.add(usize::from(self.selected_in(number) != Some(&[])));
            return Ok(None);
        }
        if H::COUNTS_MEMORY && self.request.read_ahead.is_none() {
            self.hold(self.byte_ranges(number).iter().map(|bytes| bytes.end - bytes.start).sum())?;
        }
        let request = &self.request;
        let mut group = GroupScan::new(&self.file, number, &request.projection, request.tested.iter().copied())?;
        if let Some(selected) = self.selected_in(number) {
            let Range { start, end } = group.metadata().rows();
            let local = |row: u64| (row.clamp(start, end) - start) as usize;
            let runs = selected.iter().map(|range| local(range.start)..local(range.end));
            group.restrict(&Selection::of_runs(group.metadata().num_rows(), runs));
        }
        group.filter(&request.predicate, Depth::Values)?;
        let summaries = self.hooks.start_group(&mut group)?;
        if request.limit.is_none() && self.batch_rows == request.batch_size {
            let may_decode_ahead = request.first_batch_size.is_none() && self.hooks.has_room_for(DECODED_AHEAD);
            group.expect_to_finish(if may_decode_ahead { request.threads } else { 1 }, self.batch_rows);
        }
        self.group = Some(group);
        Ok(summaries)
    }

    /// Returns the selected ranges that overlap a row group, or `None` if all rows are selected.
    fn selected_in(&self, number: usize) -> Option<&[Range<u64>]> {
        let (rows, Range { start, end }) = (self.request.rows.as_ref()?, self.file.metadata.groups[number].rows());
        let first = rows.partition_point(|range| range.end <= start);
        Some(&rows[first..rows.partition_point(|range| range.start < end).max(first)])
    }

    /// Returns whether a row group may have a wanted row, going by the footer alone.
    fn may_match(&self, number: usize) -> bool {
        self.selected_in(number) != Some(&[])
            && self.request.predicate.overlap(&self.file.metadata.groups[number]) != Overlap::None
    }

    fn hold(&mut self, stored_bytes: u64) -> Result<(), H::Error> {
        self.stored_bytes = stored_bytes as usize;
        self.hooks.reserve(self.stored_bytes + self.decoded_bytes)
    }

    /// Returns where the chunks and indexes are that the scan needs of a row group.
    fn byte_ranges(&self, number: usize) -> Vec<Range<u64>> {
        let (Request { projection, tested, .. }, tree) = (&self.request, self.file.metadata.tree());
        let group = &self.file.metadata.groups[number];
        let mut ranges = Vec::from_iter(tested.iter().map(|&node| group.chunks[node].index_byte_range()));
        ranges.extend(tested.iter().flat_map(|&node| group.byte_ranges(tree, node)));
        for (place, &column) in projection.columns.iter().enumerate() {
            for part in projection.parts(tree, place) {
                ranges.extend(group.byte_ranges(tree, part));
                // The structs around a chosen field hold their own validity.
                let structs = tree.ancestors(part).filter(|_| part != column);
                ranges.extend(structs.map(|node| group.chunks[node].byte_range()));
            }
        }
        ranges.sort_unstable_by_key(|range| (range.start, range.end));
        ranges.dedup();
        ranges
    }

    /// Returns the ranges that the next row groups need, and counts those row groups as fetched.
    fn ranges_ahead(&mut self) -> Vec<Range<u64>> {
        let (wanted, most) = self.request.read_ahead.clone().map_or((1, 1), RangeInclusive::into_inner);
        let (mut ranges, mut bytes) = (Vec::new(), 0);
        while let Some(&number) = self.request.groups.get(self.fetched_groups).filter(|_| bytes < wanted) {
            if self.may_match(number) {
                let group = self.file.metadata.groups[number].byte_range();
                let with_it = bytes + group.end - group.start;
                if bytes > 0 && !self.hooks.try_reserve(with_it as usize + self.decoded_bytes) {
                    break;
                }
                ranges.extend(self.byte_ranges(number));
                bytes = with_it;
            }
            self.fetched_groups += 1;
        }
        self.request.read_ahead = Some(most.min(2 * bytes.max(wanted))..=most);
        ranges
    }
}
