//! Live tables: folders that keep growing, with atomic appends from any number of processes, and concurrent compaction.
//!
//! ```
//! use std::sync::Arc;
//!
//! use floe::arrow::array::{ArrayRef, Float64Array, RecordBatch, RecordBatchIterator};
//! use floe::live::{AppendOptions, CompactOptions, Table};
//!
//! let folder = tempfile::tempdir()?;
//! let table = Table::at(folder.path().join("readings"))?;
//! for (day, values) in [("monday", vec![20.5, 21.0]), ("tuesday", vec![19.5])] {
//!     let batch = RecordBatch::try_from_iter([("value", Arc::new(Float64Array::from(values)) as ArrayRef)])?;
//!     let rows = RecordBatchIterator::new([Ok(batch.clone())], batch.schema());
//!     table.append(rows, &AppendOptions::new().with_batch(day))?;
//! }
//! assert_eq!(table.compact(&CompactOptions::new())?.files_written, 1);
//! assert_eq!(table.describe()?.rows(), 3);
//! # Ok::<(), floe::Error>(())
//! ```
//!
//! [`TableReader`](crate::table::TableReader) and SQL read a live table by the name of its folder. Every call in this
//! module blocks.

// Committing.
mod adopt;
mod append;
mod commit;
mod drift;
mod stage;

// Compaction.
mod clean;
mod compact;
mod plan;

// Checking and recovery.
mod candidates;
mod check;
mod lineage;
mod recover;

use std::ffi::OsStr;
use std::ops::ControlFlow;
use std::sync::Arc;

use arrow::array::RecordBatchReader;
use arrow::datatypes::SchemaRef;
use object_store::ObjectStore;
use object_store::path::Path;

use crate::error::{At, Error, Result};
use crate::store::blocking::block_on;
use crate::store::url::{find_url, is_url, parse_url};
use crate::table::batches::Batches;
use crate::table::log::names::DataName;
use crate::table::log::{Folder, Snapshot, owner};
use crate::table::schema::labels;
use crate::table::schema::labels::Purpose;

pub use append::{AppendOptions, Appended};
pub use check::{DataFile, Description};
pub(crate) use commit::Writer;
pub use compact::{CompactOptions, Compacted};
pub use recover::Recovered;

/// A handle for writing to a live table, which need not exist yet. See the [module's example](self).
///
/// A handle holds no lock, so any number of them, in any number of processes, may write to one table at once.
#[derive(Clone)]
pub struct Table {
    pub(crate) writer: Writer,
    name: String,
}

impl std::fmt::Debug for Table {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Table").field(&self.name).finish()
    }
}

impl Table {
    /// Returns a handle for the table at a local path, or with the feature `remote` at an `s3://` URL.
    pub fn at(location: impl AsRef<OsStr>) -> Result<Self> {
        let location = location.as_ref();
        let unusable = || Error::InvalidArgument("a live table is a local folder, or on S3".into());
        let (folder, name) = match location.to_str() {
            Some("-") => return Err(unusable().at("-")),
            Some(text) if is_url(text) => {
                let store = crate::store::open(&parse_url(text)?)?;
                let url = block_on(find_url(text, store.as_ref()))?;
                let prefix = Path::from_url_path(url.path()).map_err(object_store::Error::from)?;
                let name = format!("{}/{prefix}", &url[..url::Position::BeforePath]);
                (
                    Some(Folder::new(store, prefix)).filter(|_| !url.scheme().starts_with("http")).ok_or_else(unusable),
                    name,
                )
            }
            _ => (Folder::at_path(location.as_ref()), location.display().to_string()),
        };
        Ok(Self { writer: Writer::new(folder.at(&name)?), name })
    }

    /// Returns a handle for the table beneath `prefix` in `store`, which must support conditional writes
    /// (`PutMode::Create`).
    ///
    /// Writes to a `LocalFileSystem`, with or without a prefix, are fsynced.
    pub fn in_store(store: Arc<dyn ObjectStore>, prefix: Path) -> Self {
        Self { name: prefix.to_string(), writer: Writer::new(Folder::new(store, prefix)) }
    }

    /// Sets a cancellation callback, which long calls poll several times a second.
    ///
    /// On `Break` the call returns [`Error::Interrupted`]. A commit is never left half made.
    pub fn with_watch(mut self, watch: impl Fn() -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        self.writer.watch = Arc::new(watch);
        self
    }

    /// Adds the rows of `reader` as one commit, which survives a power cut once this call returns.
    ///
    /// Creates the table if it is new. A plain folder of Floe files becomes a live table, and keeps its rows.
    pub fn append(&self, reader: impl RecordBatchReader + Send + 'static, options: &AppendOptions) -> Result<Appended> {
        let (schema, batches) = labels::of_reader(Box::new(reader), Purpose::Sort);
        self.append_batches(self.named(self.writer.latest())?, schema, batches, options)
    }

    pub(crate) fn append_batches(
        &self,
        snapshot: Option<Arc<Snapshot>>,
        schema: SchemaRef,
        batches: Batches,
        options: &AppendOptions,
    ) -> Result<Appended> {
        let appended = self.named(self.writer.append(snapshot, (schema, batches), options))?;
        Ok(Appended { notes: self.writer.env.notes.take(), ..appended })
    }

    /// Returns the newest snapshot, or fails if there is no table or its log is lost.
    fn snapshot(&self) -> Result<Arc<Snapshot>> {
        match self.writer.latest()? {
            Some(snapshot) => Ok(snapshot),
            None if self
                .writer
                .wait(self.writer.folder.files())?
                .iter()
                .any(|file| DataName::parse(&file.path).is_some()) =>
            {
                Err(owner::lost_log(&self.writer.folder))
            }
            None => Err(no_table()),
        }
    }

    pub(crate) fn named<T>(&self, result: Result<T>) -> Result<T> {
        result.map_err(|error| match error.root() {
            Error::Interrupted => Error::Interrupted,
            _ => error.at(&self.name),
        })
    }
}

fn no_table() -> Error {
    std::io::Error::new(std::io::ErrorKind::NotFound, "there is no table here").into()
}
