//! [`StoreWrapper`] wraps an `ObjectStore`, overriding `put` and `delete` and delegating everything else.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::BoxStream;
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore, PutMultipartOptions,
    PutOptions, PutPayload, PutResult, RenameOptions, Result,
};

pub(crate) type Paths = BoxStream<'static, Result<Path>>;

#[async_trait]
pub(crate) trait StoreWrapper: fmt::Debug + Send + Sync + 'static {
    /// The wrapper's name in `Display` output.
    const NAME: &str;

    fn store(&self) -> &dyn ObjectStore;

    async fn put(&self, path: &Path, payload: PutPayload, options: PutOptions) -> Result<PutResult> {
        self.store().put_opts(path, payload, options).await
    }

    async fn put_in_parts(&self, path: &Path, options: PutMultipartOptions) -> Result<Box<dyn MultipartUpload>> {
        self.store().put_multipart_opts(path, options).await
    }

    fn delete(&self, paths: Paths) -> Paths {
        self.store().delete_stream(paths)
    }

    fn into_store(self) -> Arc<dyn ObjectStore>
    where
        Self: Sized,
    {
        Arc::new(Wrapped(self))
    }
}

/// Wraps `cause` in a generic `object_store` error.
pub(crate) fn failure(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> object_store::Error {
    object_store::Error::Generic { store: "storage", source: cause.into() }
}

#[derive(Debug)]
struct Wrapped<A>(A);

impl<A: StoreWrapper> fmt::Display for Wrapped<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}({})", A::NAME, self.0.store())
    }
}

#[async_trait]
impl<A: StoreWrapper> ObjectStore for Wrapped<A> {
    async fn put_opts(&self, path: &Path, payload: PutPayload, options: PutOptions) -> Result<PutResult> {
        self.0.put(path, payload, options).await
    }

    async fn put_multipart_opts(&self, path: &Path, options: PutMultipartOptions) -> Result<Box<dyn MultipartUpload>> {
        self.0.put_in_parts(path, options).await
    }

    fn delete_stream(&self, paths: Paths) -> Paths {
        self.0.delete(paths)
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        self.0.store().get_opts(path, options).await
    }

    async fn get_ranges(&self, path: &Path, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        self.0.store().get_ranges(path, ranges).await
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.0.store().list(prefix)
    }

    fn list_with_offset(&self, prefix: Option<&Path>, offset: &Path) -> BoxStream<'static, Result<ObjectMeta>> {
        self.0.store().list_with_offset(prefix, offset)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.0.store().list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.0.store().copy_opts(from, to, options).await
    }

    async fn rename_opts(&self, from: &Path, to: &Path, options: RenameOptions) -> Result<()> {
        self.0.store().rename_opts(from, to, options).await
    }
}
