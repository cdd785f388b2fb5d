//! Writes a file to a store as it is made.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use object_store::ObjectStore;
use object_store::path::Path;

use super::upload::Upload;
use crate::error::{At, Error, Result};
use crate::file::{FloeWriter, WriterOptions};

/// Writes record batches as one object, in bounded memory.
///
/// The object appears, or replaces one of its name, only at [`finish`](Self::finish). Dropping the writer aborts the upload.
pub struct AsyncWriter {
    writer: FloeWriter<Vec<u8>>,
    upload: Upload,
    /// Set while bytes are on their way. A call that fails or is dropped then has lost them.
    is_broken: bool,
}

impl AsyncWriter {
    /// Checks `options` against `schema`. Nothing is sent yet.
    pub fn try_new(store: Arc<dyn ObjectStore>, path: Path, schema: SchemaRef, options: WriterOptions) -> Result<Self> {
        Ok(Self {
            writer: FloeWriter::try_new(Vec::new(), schema, options)?,
            upload: Upload::new(store, path),
            is_broken: false,
        })
    }

    /// Appends the rows of `batch`, and sends the row groups that are complete.
    pub async fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.check_intact()?;
        self.writer.write(batch)?;
        self.is_broken = true;
        self.upload.put(std::mem::take(self.writer.inner_mut()).into()).await.at(self.upload.path())?;
        self.is_broken = false;
        Ok(())
    }

    /// Sends the remaining rows and the footer, and makes the object appear.
    pub async fn finish(mut self) -> Result<()> {
        self.check_intact()?;
        self.upload.put(self.writer.finish()?.into()).await.at(self.upload.path())?;
        self.upload.commit().await.at(self.upload.path())
    }

    fn check_intact(&self) -> Result<()> {
        if self.is_broken {
            Err(Error::InvalidArgument("an earlier write failed or was dropped".into()))
        } else {
            Ok(())
        }
    }
}

impl std::fmt::Debug for AsyncWriter {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("AsyncWriter").field("path", self.upload.path()).finish_non_exhaustive()
    }
}
