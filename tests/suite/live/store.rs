//! A store in memory that counts its requests, and lets a test step in at each.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::prelude::SessionContext;
use floe::live::Table;
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt, TryFutureExt, TryStreamExt};
use object_store::memory::InMemory;
use object_store::path::Path;
use object_store::*;

use crate::support::sql::session;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    Succeeds,
    Fails,
    LosesItsReply,
}

/// It is given each request's number and path.
type Script = Box<dyn FnMut(usize, &str) -> Fate + Send>;

#[derive(Clone)]
pub struct Scripted {
    pub memory: Arc<InMemory>,
    requests: Arc<AtomicUsize>,
    script: Arc<Mutex<Script>>,
}

pub fn table_in(store: Arc<dyn ObjectStore>) -> Table {
    Table::in_store(store, "t".into())
}

/// A session in which `'mem:///t'` is the table.
pub fn session_over(store: Arc<dyn ObjectStore>) -> SessionContext {
    let session = session(2);
    session.register_object_store(ObjectStoreUrl::parse("mem://").unwrap().as_ref(), store);
    session
}

impl Scripted {
    pub fn new(memory: Arc<InMemory>, script: impl FnMut(usize, &str) -> Fate + Send + 'static) -> Arc<Self> {
        Arc::new(Self { memory, requests: Arc::default(), script: Arc::new(Mutex::new(Box::new(script))) })
    }

    pub fn requests(&self) -> usize {
        self.requests.load(SeqCst)
    }

    async fn send<T>(&self, path: &Path, request: impl Future<Output = Result<T>>) -> Result<T> {
        let fate = self.script.lock().unwrap()(self.requests.fetch_add(1, SeqCst), path.as_ref());
        let reply = if fate == Fate::Fails { None } else { Some(request.await) };
        reply
            .filter(|_| fate == Fate::Succeeds)
            .unwrap_or(Err(Error::Generic { store: "test", source: "timed out".into() }))
    }
}

impl std::fmt::Display for Scripted {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Scripted")
    }
}

impl std::fmt::Debug for Scripted {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self, f)
    }
}

#[async_trait::async_trait]
impl ObjectStore for Scripted {
    async fn put_opts(&self, path: &Path, payload: PutPayload, options: PutOptions) -> Result<PutResult> {
        self.send(path, self.memory.put_opts(path, payload, options)).await
    }

    async fn put_multipart_opts(&self, path: &Path, options: PutMultipartOptions) -> Result<Box<dyn MultipartUpload>> {
        self.send(path, self.memory.put_multipart_opts(path, options)).await
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        self.send(path, self.memory.get_opts(path, options)).await
    }

    fn delete_stream(&self, paths: BoxStream<'static, Result<Path>>) -> BoxStream<'static, Result<Path>> {
        let store = self.clone();
        let delete =
            |store: Self, path: Path| async move { store.send(&path, store.memory.delete(&path)).await.map(|()| path) };
        paths.and_then(move |path| delete(store.clone(), path)).boxed()
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        let (store, prefix) = (self.clone(), prefix.cloned().unwrap_or_default());
        async move { store.send(&prefix, async { Ok(store.memory.list(Some(&prefix))) }).await }
            .boxed()
            .try_flatten_stream()
            .boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.send(prefix.unwrap(), self.memory.list_with_delimiter(prefix)).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.send(to, self.memory.copy_opts(from, to, options)).await
    }
}
