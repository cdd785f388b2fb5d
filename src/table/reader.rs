//! [`TableReader`], an open table.

use std::ffi::OsStr;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore};

use super::listing::Listing;
use super::location::TableLocation;
use super::log::commits::ReadContext;
use super::open::{CONCURRENT_FOOTERS, Survey, TableColumns};
use super::{Commit, ScanBuilder, TableEnv};
use crate::error::{Error, Result};
use crate::file::Metrics;
use crate::store::blocking::{block_on_maybe_local, block_on_store};
use crate::store::url::is_url;

/// A `.floe` file, a folder of them with or without Hive partitions, or a live table, open for reading.
///
/// ```no_run
/// use floe::table::TableReader;
///
/// let table = TableReader::open("logs/2026-*/*.floe")?;
/// let batches = table.scan().plan()?.reader();
/// let rows: usize = batches.map(|batch| batch.map(|batch| batch.num_rows())).sum::<Result<_, _>>()?;
/// println!("{rows} rows of {}", table.schema());
/// # Ok::<(), floe::Error>(())
/// ```
///
/// The schema is fixed when the table is opened: it is the merge of the files' schemas, with the partition columns
/// last. Each scan reads the files that are there when it is planned, which for a live table are those of its newest
/// commit.
///
/// Clones share one cache of footers and chunk metadata. Each method that blocks has an `_async` twin, which needs a
/// Tokio runtime.
#[derive(Clone, Debug)]
pub struct TableReader {
    pub(crate) location: TableLocation,
    pub(crate) env: Arc<TableEnv>,
    pub(crate) columns: TableColumns,
    /// The file as it was when it was opened, if the table is a single file.
    pub(crate) file: Option<ObjectMeta>,
    /// Whether the table had a log when it was opened.
    pub(crate) was_live: bool,
    pub(crate) pinned: Option<Commit>,
}

impl TableReader {
    /// Opens a path, a glob pattern, or with the feature `remote` an `s3://` or `https://` URL.
    ///
    /// Reads the log of a live table, or else every footer. Fails if there is no Floe file, or if the schemas cannot be
    /// merged.
    pub fn open(location: impl AsRef<OsStr>) -> Result<Self> {
        let is_local = !location.as_ref().to_str().is_some_and(is_url);
        block_on_maybe_local(is_local, Self::open_async(location))
    }

    /// Opens the file, folder or live table at `path` in any store. See [`open`](Self::open).
    pub fn open_in(store: Arc<dyn ObjectStore>, path: &Path) -> Result<Self> {
        block_on_store(store.clone().as_ref(), Self::open_in_async(store, path))
    }

    /// Like [`open`](Self::open), without blocking.
    pub async fn open_async(location: impl AsRef<OsStr>) -> Result<Self> {
        let location = location.as_ref();
        let location =
            location.to_str().ok_or_else(|| Error::InvalidArgument(format!("the path {location:?} is not UTF-8")))?;
        Self::of(TableLocation::resolve(location, crate::store::open).await?, location).await
    }

    /// Like [`open_in`](Self::open_in), without blocking.
    pub async fn open_in_async(store: Arc<dyn ObjectStore>, path: &Path) -> Result<Self> {
        Self::of(TableLocation::in_store(store, path)?, path.as_ref()).await
    }

    async fn of(location: TableLocation, name: &str) -> Result<Self> {
        let env = Arc::<TableEnv>::default();
        let listing = Listing { read_context: ReadContext { statement: None, is_opening: true }, ..Listing::all(&env) };
        let survey = Survey::new(vec![location.clone()], &listing).await?;
        if survey.first_empty().is_some() {
            return Err(location.not_found().at(name));
        }
        let columns = survey.infer(&env, &[], CONCURRENT_FOOTERS).await?;
        Ok(Self { location, env, columns, file: survey.named_file(), was_live: survey.live.is_some(), pinned: None })
    }

    /// Returns the table's schema.
    pub fn schema(&self) -> &SchemaRef {
        &self.columns.schema
    }

    /// Starts to describe a scan. By default it reads every row and column.
    pub fn scan(&self) -> ScanBuilder {
        ScanBuilder::new(self.clone())
    }

    /// Returns the commit that a scan would read now, or `None` if this is not a live table.
    pub fn commit(&self) -> Result<Option<Commit>> {
        block_on_store(self.location.store.as_ref(), self.commit_async())
    }

    /// Like [`commit`](Self::commit), without blocking.
    pub async fn commit_async(&self) -> Result<Option<Commit>> {
        if self.pinned.is_some() || self.file.is_some() || !self.location.may_be_live() {
            return Ok(self.pinned.clone());
        }
        Ok(self.env.commit(&self.location.folder(), ReadContext::default()).await?.map(Commit))
    }

    /// Returns a reader that stays at one [`commit`](Self::commit) of this live table, with that commit's schema.
    ///
    /// A scan fails with "no such file" once compaction has deleted one of the commit's files, after its grace period.
    pub fn at(&self, commit: Commit) -> Result<Self> {
        if self.file.is_some() || !self.location.may_be_live() {
            return Err(Error::InvalidArgument("only a live table has commits".into()).at(self.location.name()));
        }
        Ok(Self { columns: TableColumns::of_commit(&commit.0)?, pinned: Some(commit), ..self.clone() })
    }

    /// Returns the work that this reader and its clones have done so far, including the reading of footers.
    pub fn metrics(&self) -> Metrics {
        self.env.files.metrics.get()
    }

    /// Returns the warnings since the last call, such as that an empty file in the folder was left out.
    pub fn take_notes(&self) -> Vec<String> {
        self.env.notes.take()
    }
}
