//! Plan-time pruning: narrows each file's byte range to the row groups that its footer cannot rule out.
//!
//! DataFusion partitions a scan by bytes. With only the relevant bytes left, a point lookup is not partitioned at all,
//! and a range is partitioned evenly.

use std::ops::Range;
use std::sync::Arc;

use datafusion::datasource::listing::PartitionedFile;
use datafusion::error::Result;
use datafusion::physical_plan::metrics::MetricBuilder;
use futures::{StreamExt, TryStreamExt};
use object_store::ObjectStore;

use super::adapter::Adapter;
use super::files::object_of;
use super::source::FloeSource;
use crate::column::key::Overlap;
use crate::column::zones::ZONE_ROWS;
use crate::file::predicate::Predicate;
use crate::file::{FileMetadata, RowGroupMetadata};
use crate::sql::translate;
use crate::table::files::Footer;

/// Returns the footer that was read during planning. `None` if the session collects no statistics, or if the plan was
/// made in another process.
pub(in crate::sql) fn footer_of(file: &PartitionedFile) -> Option<&Arc<Footer>> {
    file.extension()
}

/// Returns the row groups in the file's byte range, with their indices. A row group belongs to the range that holds its
/// midpoint.
pub(super) fn row_groups<'a>(
    file: &PartitionedFile,
    metadata: &'a FileMetadata,
) -> impl Iterator<Item = (usize, &'a RowGroupMetadata)> + use<'a> {
    let (start, end) = file.range();
    let is_ours = move |bytes: Range<u64>| (start..end).contains(&bytes.start.midpoint(bytes.end));
    metadata.row_groups().iter().enumerate().filter(move |(_, group)| is_ours(group.byte_range()))
}

/// Returns the rows of `group` that belong to the file's byte range, when ranges split a row group in proportion to its
/// bytes. Rows are numbered from the start of the file.
pub(super) fn share(file: &PartitionedFile, group: &RowGroupMetadata) -> Range<u64> {
    let (bytes, rows) = (group.byte_range(), group.num_rows());
    let row_at = |byte: u64| match byte {
        _ if byte <= bytes.start => 0,
        _ if byte >= bytes.end => rows,
        _ => {
            let row = rows as u128 * u128::from(byte - bytes.start) / u128::from(bytes.end - bytes.start);
            row as usize / ZONE_ROWS * ZONE_ROWS
        }
    };
    let [start, end] = <[u64; 2]>::from(file.range()).map(|byte| group.rows().start + row_at(byte) as u64);
    start..end
}

pub(super) struct Trimmed {
    /// The remaining files, each with its footer and its pruned byte range.
    pub files: Vec<PartitionedFile>,
    /// The number of rows in those ranges.
    pub rows: usize,
    pub row_groups: usize,
}

/// Reads the footers of `files`, `concurrency` at a time, and prunes each file. Stops once `enough` rows remain.
pub(super) async fn trim(
    source: &FloeSource,
    store: &Arc<dyn ObjectStore>,
    files: Vec<PartitionedFile>,
    enough: usize,
    concurrency: usize,
) -> Result<Trimmed> {
    let read = |file: PartitionedFile| async move {
        source.env.files.footer(&object_of(store, &file)).await.map(|f| (file, f))
    };
    let mut footers = futures::stream::iter(files).map(read).buffered(concurrency);
    let (mut trimmed, mut skipped) = (Trimmed { files: Vec::new(), rows: 0, row_groups: 0 }, 0);
    while trimmed.rows < enough
        && let Some((file, footer)) = footers.try_next().await?
    {
        let adapter = Adapter::new(&source.schema, &file, &footer.metadata)?;
        let part = |filter| Ok(translate::at_least(&adapter.adapt(Arc::clone(filter))?, adapter.schema()));
        let predicate = Predicate::all(source.filters.iter().map(part).collect::<Result<Vec<_>>>()?);

        let groups = footer.metadata.row_groups();
        let may_match = |group| predicate.overlap(group) != Overlap::None;
        let rest = &groups[groups.iter().position(may_match).unwrap_or(groups.len())..];
        let kept = &rest[..rest.iter().rposition(may_match).map_or(0, |last| last + 1)];
        skipped += groups.len() - kept.len();
        trimmed.row_groups += kept.len();
        if let Some((first, last)) = kept.first().zip(kept.last()) {
            trimmed.rows += (last.rows().end - first.rows().start) as usize;
            let file = file.with_range(first.byte_range().start as i64, last.byte_range().end as i64);
            trimmed.files.push(file.with_extension(footer));
        }
    }
    source.env.files.metrics.row_groups_skipped.add(skipped);
    if skipped > 0 {
        MetricBuilder::new(&source.metrics).global_counter("row_groups_skipped").add(skipped);
    }
    Ok(trimmed)
}
