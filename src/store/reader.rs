//! Reads a file in a store, a row group at a time.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use futures::stream::BoxStream;
use futures::{Stream, StreamExt};
use object_store::path::Path;
use object_store::{GetOptions, GetRange, ObjectStore};

use super::object::{Fetched, Object, TAIL};
use crate::error::{At, Result};
use crate::file::{FileMetadata, FloeFile, FloeReader, ReaderBuilder};

/// An open file in a store. Clones share what it has cached. A read fails if the object has been replaced since.
#[derive(Clone)]
pub struct AsyncFile {
    object: Object,
    /// It has no bytes of its own.
    file: FloeFile,
}

impl AsyncFile {
    /// Reads the footer, most often in one request.
    pub async fn open(store: Arc<dyn ObjectStore>, path: &Path) -> Result<Self> {
        let open = async {
            let tail = match store.get_opts(path, GetOptions::new().with_range(Some(GetRange::Suffix(TAIL)))).await {
                // Not every store takes a range from the end.
                Err(object_store::Error::NotSupported { .. }) => {
                    let size = store.get_opts(path, GetOptions::new().with_head(true)).await?.meta.size;
                    store.get_opts(path, GetOptions::new().with_range(Some(size.saturating_sub(TAIL)..size))).await?
                }
                other => other?,
            };
            let object = Object { store, meta: tail.meta.clone() };
            let (metadata, _) = object.read_metadata(tail).await?;
            let file =
                FloeFile { name: Some(path.as_ref().into()), ..FloeFile::new(Arc::new(Fetched::default()), metadata) };
            Result::<_>::Ok(Self { object, file })
        };
        open.await.at(path)
    }

    /// What its footer says.
    pub fn metadata(&self) -> &FileMetadata {
        self.file.metadata()
    }

    /// Its schema.
    pub fn schema(&self) -> &SchemaRef {
        self.file.schema()
    }

    /// Starts the read that `describe` makes of a builder. It fetches only the chunks that it needs, of the row groups that the
    /// footer cannot rule out.
    pub fn read(&self, describe: impl FnOnce(ReaderBuilder) -> ReaderBuilder) -> Result<AsyncReader> {
        let reader = describe(self.file.reader()).build()?;
        let schema = arrow::array::RecordBatchReader::schema(&reader);
        let next = |(mut reader, object): (FloeReader, Object)| async move {
            loop {
                if let Some(batch) = reader.next_of_group()? {
                    return Ok(Some((batch, (reader, object))));
                }
                let Some(number) = reader.next_group() else { return Ok(None) };
                let fetched = object.fetch(reader.byte_ranges(number)).await?;
                reader.start_from(Arc::new(fetched), number)?;
            }
        };
        Ok(AsyncReader { schema, batches: futures::stream::try_unfold((reader, self.object.clone()), next).boxed() })
    }
}

/// A stream of record batches. It ends after an error.
pub struct AsyncReader {
    schema: SchemaRef,
    batches: BoxStream<'static, Result<RecordBatch>>,
}

impl AsyncReader {
    /// The schema of its batches.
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
