//! Object stores, for code that blocks.

use std::fmt;
use std::fs::File;
use std::io::{self, Seek, Write};
use std::ops::Range;
use std::sync::{Arc, LazyLock, mpsc};

use bytes::Bytes;
use datafusion::execution::cache::cache_manager::CacheManagerConfig;
use datafusion::execution::object_store::{DefaultObjectStoreRegistry, ObjectStoreRegistry};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use futures::TryStreamExt;
use object_store::aws::AmazonS3Builder;
use object_store::buffered::BufWriter;
use object_store::http::HttpBuilder;
use object_store::path::Path;
use object_store::{ClientOptions, ObjectStore, ObjectStoreExt, RetryConfig};

use tokio::runtime::Runtime;
use url::{Position, Url};

use crate::error::{Error, Result};
use crate::file::Source;
use crate::sql::store::{Object, check_url, complete};

const RETRIES: usize = 5;
const UPLOAD_STEP: u64 = 8 << 20;

/// The environment that `floe sql` runs in. It makes a store for each `s3://`, `https://` or `http://` URL when that is
/// first used, with S3 configured by the `AWS_*` environment variables. It caches no listings, so that a query sees the
/// files that a folder has gained.
pub fn runtime_env() -> Result<Arc<RuntimeEnv>> {
    let environment = RuntimeEnvBuilder::new()
        .with_object_store_registry(Arc::new(StoresFromEnv::default()))
        .with_cache_manager(CacheManagerConfig::default().with_list_files_cache_limit(0));
    Ok(environment.build_arc()?)
}

#[derive(Debug, Default)]
struct StoresFromEnv(DefaultObjectStoreRegistry);

impl ObjectStoreRegistry for StoresFromEnv {
    fn register_store(&self, url: &Url, store: Arc<dyn ObjectStore>) -> Option<Arc<dyn ObjectStore>> {
        self.0.register_store(url, store)
    }

    fn get_store(&self, url: &Url) -> datafusion::error::Result<Arc<dyn ObjectStore>> {
        self.0.get_store(url).or_else(|_| {
            let store = store_for(url)?;
            self.0.register_store(url, store.clone());
            Ok(store)
        })
    }
}

fn store_for(url: &Url) -> Result<Arc<dyn ObjectStore>> {
    check_url(url)?;
    let origin = &url[..Position::BeforePath];
    // Somebody is waiting, so give up in seconds rather than minutes.
    let retry = RetryConfig { max_retries: RETRIES, ..RetryConfig::default() };
    match url.scheme() {
        "s3" => Ok(Arc::new(AmazonS3Builder::from_env().with_url(origin).with_retry(retry).build()?)),
        "https" | "http" => {
            let options = ClientOptions::new().with_allow_http(url.scheme() == "http");
            Ok(Arc::new(HttpBuilder::new().with_url(origin).with_client_options(options).with_retry(retry).build()?))
        }
        other => Err(Error::InvalidArgument(format!("{other}:// is not supported; s3://, https:// and http:// are"))),
    }
}

/// Runs `work` on a runtime of our own, so that the caller may be inside another or inside none.
pub(super) fn block_on<T: Send + 'static>(work: impl Future<Output = Result<T>> + Send + 'static) -> Result<T> {
    static RUNTIME: LazyLock<io::Result<Runtime>> = LazyLock::new(Runtime::new);
    let (sender, receiver) = mpsc::channel();
    RUNTIME
        .as_ref()
        .map_err(|error| io::Error::from(error.kind()))?
        .spawn(async move { drop(sender.send(work.await)) });
    receiver.recv().map_err(|_| io::Error::other("a background task panicked"))?
}

/// An object, or a prefix of objects.
#[derive(Clone, Debug)]
pub(super) struct Remote {
    origin: String,
    store: Arc<dyn ObjectStore>,
    path: Path,
    pub is_folder: bool,
}

impl Remote {
    pub fn parse(url: &str) -> Result<Self> {
        let url = Url::parse(url).map_err(|error| Error::InvalidArgument(format!("a URL is malformed: {error}")))?;
        let store = store_for(&url)?;
        let path = Path::from_url_path(url.path()).map_err(object_store::Error::from)?;
        Ok(Self {
            origin: url[..Position::BeforePath].to_owned(),
            store,
            path,
            is_folder: url.path().ends_with('/') || url.path().is_empty(),
        })
    }

    /// The objects under this prefix, each with the rest of its path.
    pub fn list(&self) -> Result<Vec<(Self, Vec<String>)>> {
        let (store, prefix) = (self.store.clone(), self.path.clone());
        let objects: Vec<_> = block_on(async move { Ok(store.list(Some(&prefix)).try_collect().await?) })?;
        let entry = |path: Path| {
            let rest =
                path.prefix_match(&self.path).into_iter().flatten().map(|part| part.as_ref().to_owned()).collect();
            (Self { path, is_folder: false, ..self.clone() }, rest)
        };
        Ok(objects.into_iter().map(|object| entry(object.location)).collect())
    }

    pub fn source(&self) -> Result<impl Source> {
        let Self { store, path, .. } = self.clone();
        block_on(async move { Ok(Blocking(Object { meta: store.head(&path).await?, store })) })
    }

    pub fn exists(&self) -> Result<bool> {
        match self.source() {
            Err(Error::Io(error)) if error.kind() == io::ErrorKind::NotFound => Ok(false),
            other => other.map(|_| true),
        }
    }

    /// A temporary copy.
    pub fn download(&self) -> Result<File> {
        let (Self { store, path, .. }, mut copy) = (self.clone(), tempfile::tempfile()?);
        block_on(async move {
            let mut stream = store.get(&path).await?.into_stream();
            while let Some(bytes) = stream.try_next().await? {
                copy.write_all(&bytes)?;
            }
            copy.rewind()?;
            Ok(copy)
        })
    }

    /// Stores `file` as this object, which appears only when it is complete.
    pub fn upload(&self, file: File) -> Result<()> {
        let mut upload = BufWriter::new(self.store.clone(), self.path.clone());
        block_on(async move {
            let size = file.size()?;
            for start in (0..size).step_by(UPLOAD_STEP as usize) {
                let step = async { Ok(upload.put(file.read(start..size.min(start + UPLOAD_STEP))?).await?) };
                if let Err(error) = step.await {
                    drop(upload.abort().await);
                    return Err(error);
                }
            }
            complete(upload).await
        })
    }
}

impl fmt::Display for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.origin, self.path)
    }
}

struct Blocking(Object);

impl Source for Blocking {
    fn size(&self) -> io::Result<u64> {
        Ok(self.0.meta.size)
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        let object = self.0.clone();
        block_on(async move { object.bytes(range).await }).map_err(io::Error::other)
    }
}
