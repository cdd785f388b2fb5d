//! Reads and writes Floe files in any [`object_store`], asynchronously and without DataFusion.
//!
//! ```
//! use std::sync::Arc;
//!
//! use floe::arrow::array::{ArrayRef, Float64Array, RecordBatch};
//! use floe::file::WriterOptions;
//! use floe::object_store::{memory::InMemory, path::Path};
//! use floe::store::{AsyncFile, AsyncWriter};
//! use futures::TryStreamExt;
//!
//! # #[tokio::main] async fn main() -> floe::Result<()> {
//! let (store, path) = (Arc::new(InMemory::new()), Path::from("values.floe"));
//! let batch = RecordBatch::try_from_iter([("value", Arc::new(Float64Array::from(vec![1.5, 2.5])) as ArrayRef)])?;
//!
//! let mut writer = AsyncWriter::try_new(store.clone(), path.clone(), batch.schema(), WriterOptions::new())?;
//! writer.write(&batch).await?;
//! writer.finish().await?;
//!
//! let file = AsyncFile::open(store, &path).await?;
//! assert_eq!(file.read(|all| all)?.try_collect::<Vec<_>>().await?, [batch]);
//! # Ok(()) }
//! ```
//!
//! The reader decodes on the task that polls it, as the `parquet` crate's does. The writer encodes on other threads.
//! Both need a Tokio runtime.

pub mod blocking;
pub(crate) mod cleanup;
mod error;
pub(crate) mod local;
pub(crate) mod object;
pub(crate) mod reader;
#[cfg(feature = "remote")]
pub(crate) mod remote;
pub(crate) mod secrets;
pub(crate) mod upload;
pub(crate) mod url;
pub(crate) mod wrapper;
mod writer;

use std::sync::Arc;

use ::url::Url;
use object_store::ObjectStore;

use crate::error::Result;

pub use reader::{AsyncFile, AsyncReader};
pub use writer::AsyncWriter;

/// What a write does if its output already exists.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Existing {
    /// Fails, and leaves the existing file as it is.
    #[default]
    Keep,
    /// Replaces the existing file once the new one is complete.
    Replace,
}

/// Opens the store that serves `url`: the local file system, S3 or an HTTP server.
pub(crate) fn open(url: &Url) -> Result<Arc<dyn ObjectStore>> {
    match url.scheme() {
        "file" => Ok(local::file_system()),
        #[cfg(feature = "remote")]
        _ => Ok(remote::open(url, Existing::Replace)?.0),
        #[cfg(not(feature = "remote"))]
        other => Err(crate::Error::InvalidArgument(format!(
            "{other}:// needs Floe's feature `remote`; without it, pass a store of your own"
        ))),
    }
}
