//! Writes the files of `COPY` and `INSERT INTO`.

mod commit;
mod encoder;
mod live;
mod metadata;

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::common::runtime::{JoinSet, SpawnedTask};
use datafusion::common::{exec_err, not_impl_err, plan_err};
use datafusion::datasource::file_format::write::demux::DemuxedStreamReceiver;
use datafusion::datasource::file_format::write::get_writer_schema;
use datafusion::datasource::physical_plan::{FileSink, FileSinkConfig};
use datafusion::datasource::sink::DataSink;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::physical_expr::LexRequirement;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType};
use futures::StreamExt;
use object_store::ObjectStore;
use tokio::sync::mpsc::Receiver;

use super::memory::{Buffers, Held};
use super::settings::{Settings, writer_options};
use crate::Error;
use crate::error::At;
use crate::file::{FloeWriter, WriterOptions};
use crate::store::local::Synced;
use crate::store::upload::{UPLOAD_BYTES, Upload};
use crate::table::TableEnv;
use crate::table::log::owner;

pub(crate) use encoder::{Encoder, Foreign};
pub(super) use metadata::schema_of_result;

#[derive(Debug)]
pub(super) struct FloeSink {
    config: FileSinkConfig,
    options: WriterOptions,
    foreign: Option<Foreign>,
    #[cfg(feature = "proto")]
    pub settings: Settings,
}

impl FloeSink {
    pub fn try_new(config: FileSinkConfig, settings: Settings, order: Option<&LexRequirement>) -> Result<Self> {
        if config.insert_op != InsertOp::Append {
            return not_impl_err!("Floe tables take INSERT INTO, and not {}", config.insert_op);
        }
        if config.table_paths.iter().any(|path| path.get_glob().is_some()) && !config.original_url.is_empty() {
            return plan_err!("{:?} has *, ? or [, which make it a pattern and no place to write", config.original_url);
        }
        if config.table_paths.iter().any(|path| path.get_url().fragment().is_some()) {
            return plan_err!("DataFusion cuts {:?} at its #; write %23 for that", config.original_url);
        }
        let schema = get_writer_schema(&config);
        let keys = order.into_iter().flat_map(|order| order.iter()).map_while(|key| key.expr.downcast_ref::<Column>());
        let options = writer_options(&settings)?
            .with_expected_order(keys.map(Column::name).filter(|name| schema.index_of(name).is_ok()));
        options.check(&schema)?;
        Ok(Self {
            config,
            options,
            foreign: None,
            #[cfg(feature = "proto")]
            settings,
        })
    }

    pub fn with_foreign(self, foreign: Option<Foreign>) -> Self {
        Self { foreign, ..self }
    }

    fn encoder(&self) -> crate::Result<Box<dyn Encoder>> {
        let schema = get_writer_schema(&self.config);
        match self.foreign {
            Some(foreign) => (foreign.open)(&schema),
            None => Ok(Box::new(FloeWriter::try_new(Vec::new(), schema, self.options.clone())?)),
        }
    }

    /// Fails at a null in a partition column, which DataFusion would file under zero or the empty string.
    fn without_null_partitions(&self, data: SendableRecordBatchStream) -> SendableRecordBatchStream {
        let partitions = self.config.table_partition_cols.clone();
        let check = move |batch: Result<RecordBatch>| {
            let batch = batch?;
            let has_nulls = |name: &str| batch.column_by_name(name).is_some_and(|array| array.logical_null_count() > 0);
            match partitions.iter().find(|(name, _)| has_nulls(name)) {
                Some((name, _)) => exec_err!("partition column {name:?} has a null; give it a value with coalesce"),
                None => Ok(batch),
            }
        };
        Box::pin(RecordBatchStreamAdapter::new(data.schema(), data.map(check)))
    }
}

impl DisplayAs for FloeSink {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "FloeSink({})", self.config.table_paths.first().map_or("", |path| path.as_str()))
    }
}

#[async_trait]
impl DataSink for FloeSink {
    fn schema(&self) -> &SchemaRef {
        self.config.output_schema()
    }

    async fn write_all(&self, data: SendableRecordBatchStream, context: &Arc<TaskContext>) -> Result<u64> {
        if self.foreign.is_none()
            && let Some(table) = live::Live::find(&self.config, context).await?
        {
            return Ok(table.insert(&self.config, self.options.clone(), data).await?);
        }
        let url = &self.config.table_paths[0];
        if self.foreign.is_none() && !url.scheme().starts_with("http") {
            owner::check_output(&context.runtime_env().object_store(url)?, url.prefix()).await.at(url.prefix())?;
        }
        // DataFusion would distribute batches round-robin over several files, and so fragment every series.
        let mut config = context.session_config().clone();
        config.options_mut().set("datafusion.execution.minimum_parallel_output_files", "1")?;
        let context = TaskContext::default().with_session_config(config).with_runtime(context.runtime_env());
        let context = Arc::new(context);
        let rows = FileSink::write_all(self, self.without_null_partitions(data), &context).await;
        // The new files may make any table's cached listing stale.
        context.runtime_env().cache_manager.get_list_files_cache().inspect(|listings| listings.clear());
        rows
    }
}

#[async_trait]
impl FileSink for FloeSink {
    fn config(&self) -> &FileSinkConfig {
        &self.config
    }

    async fn spawn_writer_tasks_and_join(
        &self,
        context: &Arc<TaskContext>,
        demux: SpawnedTask<Result<()>>,
        mut files: DemuxedStreamReceiver,
        store: Arc<dyn ObjectStore>,
    ) -> Result<u64> {
        let (mut tasks, buffers) = (JoinSet::new(), Arc::new(Buffers::new(context.memory_pool())));
        let (store, env) =
            (Synced::wrap_if_local(store), context.session_config().get_extension::<TableEnv>().unwrap_or_default());
        while let Some((path, batches)) = files.recv().await {
            let (writer, mut upload) = (self.encoder()?, Upload::new(store.clone(), path));
            let (buffers, env) = (buffers.clone(), env.clone());
            tasks.spawn(async move { (write(writer, batches, &mut upload, &buffers, &env).await, upload) });
        }
        let (mut rows, mut uploads) = (Ok(0), Vec::new());
        while let Some(task) = tasks.join_next().await {
            let (written, upload) = task.map_err(joining)?;
            rows = rows.and_then(|rows| Ok(rows + written?));
            uploads.push(upload);
        }
        // The channels close whether the query failed or finished, so check which before committing any file.
        let demuxed = demux.join_unwind().await.map_err(joining)?;
        let rows = rows.and_then(|rows| demuxed.map(|()| rows));
        match &rows {
            Ok(_) => commit::all_or_none(store, uploads, self.config.table_paths[0].prefix()).await?,
            Err(_) => drop(futures::future::join_all(uploads.iter_mut().map(Upload::abort)).await),
        }
        rows
    }
}

/// Encodes `batches` as one file into `upload`, and returns the row count. Encoders block, so they run on the blocking
/// thread pool.
async fn write(
    mut writer: Box<dyn Encoder>,
    mut batches: Receiver<RecordBatch>,
    upload: &mut Upload,
    buffers: &Buffers,
    env: &TableEnv,
) -> Result<u64> {
    let (mut rows, mut sent, mut held) = (0, 0, Held::default());
    let in_upload = |sent: usize| sent.min(UPLOAD_BYTES);
    while let Some(batch) = batches.recv().await {
        rows += batch.num_rows() as u64;
        let room = buffers.room_for(held);
        let task = SpawnedTask::spawn_blocking(move || {
            writer.write(&batch)?;
            // A shorter row group compresses less well, and is better than a failure.
            if writer.memory_size() > room {
                writer.end_row_group()?;
            }
            Ok::<_, Error>(writer)
        });
        writer = task.join_unwind().await.map_err(joining)??;
        let bytes = writer.take_bytes();
        sent += bytes.len();
        buffers.update(&mut held, Held { rows: writer.memory_size(), upload: in_upload(sent) })?;
        upload.put(bytes.into()).await.at(upload.path())?;
    }
    env.notes.add(writer.notes()?);
    let rest = SpawnedTask::spawn_blocking(move || writer.finish()).join_unwind().await.map_err(joining)??;
    buffers.update(&mut held, Held { rows: 0, upload: in_upload(sent + rest.len()) })?;
    upload.put(rest.into()).await.at(upload.path())?;
    upload.finish().await.at(upload.path())?;
    Ok(rows)
}

fn joining(error: tokio::task::JoinError) -> DataFusionError {
    DataFusionError::ExecutionJoin(Box::new(error))
}
