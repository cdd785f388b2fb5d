//! [`AsyncWriter`], which uploads a file while it is being encoded.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use object_store::ObjectStore;
use object_store::path::Path;

use super::blocking::unblock;
use super::local::Synced;
use super::upload::Upload;
use crate::error::{At, Error, Result};
use crate::file::{FloeWriter, WriterOptions};

/// Writes record batches as one object, in bounded memory. See the [module's example](super).
///
/// The object appears, or replaces one of the same name, only at [`finish`](Self::finish). Dropping the writer aborts
/// the upload. Encoding runs on other threads, so it never blocks the runtime. A file in a `LocalFileSystem` is fsynced
/// before it appears.
pub struct AsyncWriter {
    /// `None` while a write is under way. If that write fails or is dropped, rows are lost, and the writer stays
    /// unusable.
    writer: Option<FloeWriter<Vec<u8>>>,
    upload: Upload,
}

impl AsyncWriter {
    /// Creates a writer, or fails if `options` do not fit `schema`. Nothing is sent yet.
    pub fn try_new(store: Arc<dyn ObjectStore>, path: Path, schema: SchemaRef, options: WriterOptions) -> Result<Self> {
        let writer = FloeWriter::try_new(Vec::new(), schema, options)?;
        Ok(Self { writer: Some(writer), upload: Upload::new(Synced::wrap_if_local(store), path) })
    }

    /// Appends the rows of `batch`, and uploads the row groups that are complete.
    pub async fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let (mut writer, batch) = (self.take_writer()?, batch.clone());
        let (written, mut writer) = unblock(move || (writer.write(&batch), writer)).await?;
        self.upload.put(std::mem::take(writer.inner_mut()).into()).await.at(self.upload.path())?;
        self.writer = Some(writer);
        written
    }

    /// Uploads the remaining rows and the footer, and makes the object appear.
    pub async fn finish(mut self) -> Result<()> {
        let writer = self.take_writer()?;
        let rest = unblock(move || writer.finish()).await??;
        self.upload.put(rest.into()).await.at(self.upload.path())?;
        self.upload.commit().await.at(self.upload.path())
    }

    fn take_writer(&mut self) -> Result<FloeWriter<Vec<u8>>> {
        self.writer.take().ok_or_else(|| Error::InvalidArgument("an earlier write failed or was dropped".into()))
    }
}

impl std::fmt::Debug for AsyncWriter {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("AsyncWriter").field("path", self.upload.path()).finish_non_exhaustive()
    }
}
