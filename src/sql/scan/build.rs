//! Makes the physical plan that reads a table's files.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::stats::Precision;
use datafusion::common::{Constraints, Statistics};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfig, FileScanConfigBuilder};
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::Result;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;

use super::categories::SharedCategories;
use super::shortcuts::{ShortcutScan, Shortcuts};
use super::source::FloeSource;
use super::trim::{Trimmed, footer_of, trim};
use crate::sql::statistics;
use crate::table::scan::FEW_FILES;

/// The inputs to the planning of one table scan.
pub(in crate::sql) struct ScanRequest {
    pub store: ObjectStoreUrl,
    pub files: Vec<PartitionedFile>,
    /// The number of rows in `files`, if a live table's log records it.
    pub logged_rows: Option<u64>,
    /// The file source, with its projection and filters already set.
    pub source: FloeSource,
    pub limit: Option<usize>,
    pub constraints: Constraints,
    pub shortcuts: Shortcuts,
}

impl ScanRequest {
    pub async fn plan(mut self, state: &dyn Session) -> Result<Arc<dyn ExecutionPlan>> {
        let table = self.source.schema.table_schema().clone();
        let statistics = match self.logged_rows.filter(|_| !self.gains_by_footers()) {
            _ if !state.config().collect_statistics() => Statistics::new_unknown(&table),
            Some(rows) if self.source.filters.is_empty() => {
                statistics::estimated(rows as usize, &table).with_num_rows(Precision::Exact(rows as usize))
            }
            Some(rows) => statistics::estimated(rows as usize, &table),
            None => self.read_footers(state).await?,
        };
        if self.files.is_empty() {
            return Ok(Arc::new(EmptyExec::new(Arc::new(self.source.projection.project_schema(&table)?))));
        }
        if self.shortcuts.combines_batches {
            let footers = Vec::from_iter(self.files.iter().filter_map(footer_of).map(|footer| &*footer.metadata));
            self.source.categories = Arc::new(SharedCategories::new(self.source.schema.file_schema(), &footers)?);
        }
        let partitions = state.config().target_partitions().max(1);
        self.source.threads = partitions;
        let groups = self
            .files
            .chunks(self.files.len().div_ceil(partitions))
            .map(|files| FileGroup::new(files.to_vec()))
            .collect();
        let config = FileScanConfigBuilder::new(self.store, Arc::new(self.source))
            .with_file_groups(groups)
            .with_statistics(statistics)
            .with_constraints(self.constraints)
            .with_limit(self.limit)
            .build();
        if !self.shortcuts.may_replace_sort && self.shortcuts.hints.is_empty() {
            return Ok(plain_scan(config));
        }
        Ok(DataSourceExec::from_data_source(ShortcutScan { config, order: None, hint_columns: self.shortcuts.hints }))
    }

    /// Returns whether to read the footers during planning, although the log has already pruned the files. Footers let
    /// a few files be partitioned evenly, order the files for a top-k, and show how few files a limit needs.
    fn gains_by_footers(&self) -> bool {
        self.files.len() <= FEW_FILES.get() || self.limit.is_some() || !self.shortcuts.hints.is_empty()
    }

    /// Prunes files and row groups by their footers, and returns the statistics of what remains.
    async fn read_footers(&mut self, state: &dyn Session) -> Result<Statistics> {
        let (source, store) = (&self.source, state.runtime_env().object_store(&self.store)?);
        let enough = self.limit.filter(|_| source.filters.is_empty()).unwrap_or(usize::MAX);
        let concurrency = state.config_options().execution.meta_fetch_concurrency.get();
        let Trimmed { files, rows, row_groups } =
            trim(source, &store, std::mem::take(&mut self.files), enough, concurrency).await?;
        (self.files, self.source.row_groups) = (files, Some(row_groups));

        let source = &self.source;
        let table = source.schema.table_schema();
        if self.limit.is_some() || !source.filters.is_empty() {
            return Ok(statistics::estimated(rows, table));
        }
        let files: Vec<_> = self.files.iter().filter_map(footer_of).map(|footer| &*footer.metadata).collect();
        let in_files = source.schema.file_schema().fields().len();
        let columns = source.projection.column_indices().into_iter().filter(|&column| column < in_files);
        Ok(statistics::exact(&files, table, columns))
    }
}

/// Returns a scan that declares no ordering, and accepts no filter or sort pushdown from the physical plan.
///
/// Each partition reads only its own files, unless DataFusion adds a limit. Partitions that share a work queue of files
/// return no rows when a plan is executed again.
pub(in crate::sql) fn plain_scan(config: FileScanConfig) -> Arc<dyn ExecutionPlan> {
    let builder = FileScanConfigBuilder::from(config).with_output_ordering(Vec::new());
    DataSourceExec::from_data_source(builder.with_preserve_order(true).build())
}
