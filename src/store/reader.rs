//! [`AsyncFile`] and [`AsyncReader`] read a file in an object store, a row group at a time.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use futures::stream::BoxStream;
use futures::{Stream, StreamExt};
use object_store::path::Path;
use object_store::{GetOptions, GetRange, ObjectMeta, ObjectStore};

use super::object::{Fetched, Object, TAIL};
use crate::error::{At, Result};
use crate::file::read::other_metadata;
use crate::file::read::scan::{FileScan, Hooks, Request, Step};
use crate::file::{FileMetadata, FloeFile, ReaderBuilder};

/// An open `.floe` file in an object store. Clones share one cache. A read fails if the object has been replaced since
/// it was opened.
///
/// ```no_run
/// use std::sync::Arc;
///
/// use floe::object_store::{ObjectStore, path::Path};
/// use floe::store::AsyncFile;
/// use futures::TryStreamExt;
///
/// # async fn example(store: Arc<dyn ObjectStore>) -> floe::Result<()> {
/// let file = AsyncFile::open(store, &Path::from("readings.floe")).await?;
/// let mut batches = file.read(|builder| builder.with_columns(["ts", "value"]).with_limit(100))?;
/// while let Some(batch) = batches.try_next().await? {
///     println!("{} rows", batch.num_rows());
/// }
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct AsyncFile {
    object: Object,
    /// The metadata and cache. Its source is empty: each scan supplies the bytes that it fetches.
    file: FloeFile,
}

impl AsyncFile {
    /// Opens the file at `path` and reads its footer, usually in one request.
    pub async fn open(store: Arc<dyn ObjectStore>, path: &Path) -> Result<Self> {
        let open = async {
            let tail = match store.get_opts(path, GetOptions::new().with_range(Some(GetRange::Suffix(TAIL)))).await {
                // Not every store supports suffix ranges.
                Err(object_store::Error::NotSupported { .. }) => {
                    let size = store.get_opts(path, GetOptions::new().with_head(true)).await?.meta.size;
                    store.get_opts(path, GetOptions::new().with_range(Some(size.saturating_sub(TAIL)..size))).await?
                }
                other => other?,
            };
            let object = Object::listed(store, tail.meta.clone());
            let (metadata, _) = object.read_metadata(tail).await?;
            Result::<_>::Ok(Self::new(object, Arc::new(metadata)))
        };
        open.await.at(path)
    }

    /// Opens a file without a request, from the [`object_meta`](Self::object_meta) and
    /// [`shared_metadata`](Self::shared_metadata) of an earlier open. A read fails if the object has been replaced
    /// since then.
    pub fn with_metadata(store: Arc<dyn ObjectStore>, object: ObjectMeta, metadata: Arc<FileMetadata>) -> Result<Self> {
        if object.size != metadata.size() {
            return Err(other_metadata().at(object.location));
        }
        Ok(Self::new(Object::listed(store, object), metadata))
    }

    fn new(object: Object, metadata: Arc<FileMetadata>) -> Self {
        let name = Some(object.meta.location.as_ref().into());
        Self { object, file: FloeFile { name, ..FloeFile::new(Arc::new(Fetched::default()), metadata) } }
    }

    /// Returns the path, size and entity tag that the object had when it was opened.
    pub fn object_meta(&self) -> &ObjectMeta {
        &self.object.meta
    }

    /// Returns the file's metadata as a shared handle, to keep for [`with_metadata`](Self::with_metadata).
    pub fn shared_metadata(&self) -> Arc<FileMetadata> {
        self.file.shared_metadata()
    }

    /// Returns the metadata from the file's footer.
    pub fn metadata(&self) -> &FileMetadata {
        self.file.metadata()
    }

    /// Returns the file's Arrow schema.
    pub fn schema(&self) -> &SchemaRef {
        self.file.schema()
    }

    /// Starts a read, which `describe` configures on a [`ReaderBuilder`]. Fails if an option does not fit the file.
    ///
    /// The read fetches only the chunks that it needs, from the row groups that the footer's statistics cannot prune.
    pub fn read(&self, describe: impl FnOnce(ReaderBuilder) -> ReaderBuilder) -> Result<AsyncReader> {
        let (file, request) = describe(self.file.reader()).into_request()?;
        let schema = request.projection.schema.clone();
        let scan = FileScan::new(file, Request { read_ahead: Some(1..=1), ..request }, ());
        Ok(AsyncReader { schema, batches: stream(scan, self.object.clone()) })
    }
}

/// Runs `scan` as a stream, fetching from `object` the byte ranges that it asks for.
pub(crate) fn stream<H>(scan: FileScan<H>, object: Object) -> BoxStream<'static, Result<RecordBatch, H::Error>>
where
    H: Hooks<Error: Send> + Send + 'static,
{
    let next = |(mut scan, object): (FileScan<H>, Object)| async move {
        let batch = next_batch(&mut scan, &object).await;
        scan.report();
        Ok(batch?.map(|batch| (batch, (scan, object))))
    };
    futures::stream::try_unfold((scan, object), next).boxed()
}

async fn next_batch<H: Hooks>(scan: &mut FileScan<H>, object: &Object) -> Result<Option<RecordBatch>, H::Error> {
    loop {
        let step = scan.step()?;
        match step {
            Step::Batch(batch) => return Ok(Some(batch)),
            Step::Fetch(ranges) => {
                let fetched = object.fetch(ranges).await?;
                let bytes = fetched.bytes;
                scan.supply(Arc::new(fetched), bytes)?;
            }
            Step::Continue => tokio::task::coop::consume_budget().await,
            Step::Done => return Ok(None),
        }
    }
}

/// A stream of record batches. It ends after an error.
pub struct AsyncReader {
    pub(crate) schema: SchemaRef,
    pub(crate) batches: BoxStream<'static, Result<RecordBatch>>,
}

impl AsyncReader {
    /// Returns the schema of the stream's batches.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }
}

impl Stream for AsyncReader {
    type Item = Result<RecordBatch>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.batches.poll_next_unpin(context)
    }
}

impl std::fmt::Debug for AsyncFile {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("AsyncFile").field(&self.file).finish()
    }
}

impl std::fmt::Debug for AsyncReader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("AsyncReader").field("schema", &self.schema).finish_non_exhaustive()
    }
}
