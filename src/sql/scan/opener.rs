//! The `FileOpener`, which opens each file of a DataFusion partition as a stream of batches.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileOpenFuture, FileOpener, FileScanConfig};
use datafusion::error::Result;
use datafusion::physical_plan::metrics::{Count, MetricBuilder};
use futures::FutureExt;
use object_store::ObjectStore;

use super::plan::FilePlan;
use super::source::FloeSource;
use super::stream;
use crate::file::Metrics;
use crate::file::read::group::GroupScan;

/// An operator fused into a scan, which sees each row group before any of it is decoded.
pub(in crate::sql) trait Stage: Send + Sync {
    /// Removes from `scan` the rows that need no decoding, and returns the output for them, if any.
    fn shortcut(&self, plan: &FilePlan, scan: &mut GroupScan) -> Result<Option<RecordBatch>>;
    /// Returns the output for a batch of the remaining rows.
    fn process(&self, batch: &RecordBatch) -> Result<RecordBatch>;
}

/// Opens the files of one partition.
pub(in crate::sql) struct Opener(Arc<Partition>);

/// What the scans of one partition's files share.
pub(super) struct Partition {
    pub source: FloeSource,
    pub store: Arc<dyn ObjectStore>,
    pub output_schema: SchemaRef,
    pub limit: Option<usize>,
    /// This partition's share of the scan's threads.
    pub threads: usize,
    pub stage: Option<Arc<dyn Stage>>,
    /// One counter for each item of [`Metrics::iter`].
    counts: Vec<Count>,
}

impl Opener {
    pub fn new(
        source: FloeSource,
        store: Arc<dyn ObjectStore>,
        config: &FileScanConfig,
        partition: usize,
        stage: Option<Arc<dyn Stage>>,
    ) -> Result<Self> {
        let count = |(name, _)| MetricBuilder::new(&source.metrics).counter(name, partition);
        let busy = config.file_groups.len().min(source.row_groups.unwrap_or(usize::MAX));
        Ok(Self(Arc::new(Partition {
            output_schema: Arc::new(source.projection.project_schema(source.schema.table_schema())?),
            counts: Metrics::default().iter().map(count).collect(),
            limit: config.limit,
            threads: source.threads / busy.max(1),
            source,
            store,
            stage,
        })))
    }
}

impl Partition {
    pub fn record(&self, metrics: Metrics) {
        self.source.env.files.metrics.add(metrics);
        self.counts.iter().zip(metrics.iter()).for_each(|(count, (_, value))| count.add(value as usize));
    }
}

impl FileOpener for Opener {
    fn open(&self, file: PartitionedFile) -> Result<FileOpenFuture> {
        Ok(stream::open(self.0.clone(), file).boxed())
    }
}
