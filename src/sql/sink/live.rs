//! Appends a statement's rows to a live table, as one commit.

use std::io::ErrorKind;
use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::common::runtime::SpawnedTask;
use datafusion::datasource::physical_plan::FileSinkConfig;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use futures::StreamExt;

use super::joining;
use crate::error::{At, Error, Result};
use crate::file::WriterOptions;
use crate::live::{AppendOptions, Writer};
use crate::store::blocking::wait;
use crate::store::cleanup::Pending;
use crate::table::log::{Folder, Snapshot};

pub(super) struct Live(Writer, Arc<Snapshot>);

impl Live {
    /// Returns the live table that the statement writes to, or `None` unless its target is a folder with a log.
    pub async fn find(config: &FileSinkConfig, context: &TaskContext) -> Result<Option<Self>> {
        let (url, is_insert) = (&config.table_paths[0], config.original_url.is_empty());
        let is_one_file =
            !is_insert && config.table_partition_cols.is_empty() && config.file_output_mode.single_file_output(url);
        if is_one_file || url.scheme().starts_with("http") {
            return Ok(None);
        }
        let folder = Folder::new(context.runtime_env().object_store(url)?, url.prefix().clone());
        let snapshot = match Snapshot::latest(&folder, None).await {
            // Credentials may allow PUT but not LIST, which a live table needs. Treat that as a plain folder.
            Err(error)
                if !is_insert
                    && matches!(error.root(), Error::Io(cause) if cause.kind() == ErrorKind::PermissionDenied) =>
            {
                None
            }
            other => other?,
        };
        let env = context.session_config().get_extension().unwrap_or_default();
        Ok(snapshot.map(|snapshot| Self(Writer { env, ..Writer::new(folder) }, snapshot)))
    }

    /// Appends `data`, and returns the number of rows added. Commits nothing if the statement is cancelled before the
    /// commit starts.
    pub async fn insert(
        self,
        config: &FileSinkConfig,
        options: WriterOptions,
        mut data: SendableRecordBatchStream,
    ) -> Result<u64> {
        let (Self(mut writer, snapshot), running) = (self, Arc::new(()));
        let statement = Arc::downgrade(&running);
        writer.watch =
            Arc::new(
                move || if statement.strong_count() > 0 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) },
            );
        let partition_by = config.table_partition_cols.iter().map(|(name, _)| name);
        let options = AppendOptions::new().with_writer(options).with_partition_by(partition_by);

        // Only an explicit `None` marks the end of the rows. The channel also closes if the statement is cancelled.
        let (sender, mut receiver) = tokio::sync::mpsc::channel(2);
        let batches = std::iter::from_fn(move || {
            wait(receiver.recv(), &mut || ControlFlow::Continue(()))
                .ok()
                .flatten()
                .unwrap_or(Some(Err(Error::Interrupted)))
        });
        let (schema, pending) = (config.output_schema().clone(), Pending::new());
        let task = SpawnedTask::spawn_blocking(move || {
            let appended = writer.append(Some(snapshot), (schema, Box::new(batches.fuse())), &options);
            drop(pending);
            appended.at(writer.folder.name(""))
        });
        loop {
            let batch = data.next().await.map(|batch| batch.map_err(Error::from));
            let is_last = !matches!(batch, Some(Ok(_)));
            if sender.send(batch).await.is_err() || is_last {
                break;
            }
        }
        drop(sender);
        Ok(task.join_unwind().await.map_err(joining)??.rows)
    }
}
