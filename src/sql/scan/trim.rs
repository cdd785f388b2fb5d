//! Narrows each file to the row groups that its footer cannot rule out, while the plan is made.
//!
//! DataFusion divides a scan by bytes. This gives it the bytes that matter, so a lookup is not divided at all, and a
//! range is divided evenly.

use std::sync::Arc;

use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::FileGroup;
use datafusion::error::Result;
use datafusion::physical_plan::metrics::MetricBuilder;
use object_store::ObjectStore;

use super::source::FloeSource;
use crate::array::key::Overlap;
use crate::file::predicate::Predicate;
use crate::sql::store::Object;
use crate::sql::translate;

/// `groups`, each file with the byte range that the filters of `source` leave. It reads every footer.
pub(in crate::sql) async fn trim(
    source: &FloeSource,
    store: &Arc<dyn ObjectStore>,
    groups: &[FileGroup],
) -> Result<Vec<FileGroup>> {
    let schema = source.schema.file_schema();
    let predicate = Predicate::all(source.filters.iter().map(|filter| translate::at_least(filter, schema)));
    let (mut trimmed, mut skipped) = (Vec::new(), 0);
    for group in groups {
        let mut files: Vec<PartitionedFile> = Vec::new();
        for file in group.iter() {
            let footer = source.files.footer(&Object { store: store.clone(), meta: file.object_meta.clone() }).await?;
            if footer.metadata.schema().fields() != schema.fields() {
                files.push(file.clone());
                continue;
            }
            let row_groups = footer.metadata.row_groups();
            let may_match = |group| predicate.overlap(group) != Overlap::None;
            let start = row_groups.iter().position(may_match).unwrap_or(row_groups.len());
            let kept =
                &row_groups[start..][..row_groups[start..].iter().rposition(may_match).map_or(0, |last| last + 1)];
            skipped += row_groups.len() - kept.len();
            if let Some((first, last)) = kept.first().zip(kept.last()) {
                files.push(file.clone().with_range(first.byte_range().start as i64, last.byte_range().end as i64));
            }
        }
        trimmed.push(FileGroup::new(files));
    }
    source.files.totals.row_groups_skipped.add(skipped);
    MetricBuilder::new(&source.metrics).global_counter("row_groups_skipped").add(skipped);
    Ok(trimmed)
}
