//! Object stores, for code that blocks.

mod bucket;
mod client;
mod profile;
mod source;
mod web;

use std::fmt;
use std::io;
use std::sync::Arc;

use bucket::Bucket;
use datafusion::execution::cache::cache_manager::CacheManagerConfig;
use datafusion::execution::object_store::{DefaultObjectStoreRegistry, ObjectStoreRegistry, ObjectStoreUrl};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use futures::TryStreamExt;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt, RetryConfig};
pub(super) use source::{BlockCache, Buffered, Direct};
use url::{Position, Url};
use web::Web;

use super::Existing;
use crate::error::{Error, Result};
use crate::file::Source;
use crate::sql::blocking::block_on;
use crate::sql::live::Folder;
use crate::sql::location::{check_url, find_url, parse_url};
use crate::sql::store::amended::Amendment;
use crate::sql::store::find::Found;
use crate::sql::store::local::Synced;
use crate::sql::store::{Object, Upload};

/// Somebody is waiting, so give up in seconds rather than minutes.
fn retry() -> RetryConfig {
    RetryConfig { max_retries: 5, ..RetryConfig::default() }
}

/// The environment that `floe sql` runs in. It makes a store for each `s3://`, `https://` or `http://` URL when that is
/// first used, with S3 configured by the `AWS_*` environment variables. It caches no listings, so that a query sees the
/// files that a folder has gained. Local files are synced when they are written.
pub fn runtime_env() -> Result<Arc<RuntimeEnv>> {
    let stores = StoresFromEnv::default();
    stores.register_store(ObjectStoreUrl::local_filesystem().as_ref(), Synced::default().into_store());
    let environment = RuntimeEnvBuilder::new()
        .with_object_store_registry(Arc::new(stores))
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
            let (store, _) = store_for(url, Existing::Replace)?;
            self.0.register_store(url, store.clone());
            Ok(store)
        })
    }
}

/// The store, and the server if it is a plain one.
fn store_for(url: &Url, existing: Existing) -> Result<(Arc<dyn ObjectStore>, Option<Web>)> {
    check_url(url)?;
    match url.scheme() {
        "s3" => Ok((Bucket::open(&url[..Position::BeforePath], existing)?.into_store(), None)),
        "https" | "http" => {
            let mut origin = url.clone();
            origin.set_path("");
            origin.set_fragment(None);
            Web::open(origin, existing).map(|web| (web.clone().into_store(), Some(web)))
        }
        other => Err(Error::InvalidArgument(format!("{other}:// is not supported; s3://, https:// and http:// are"))),
    }
}

/// An object, or a prefix of objects.
#[derive(Clone, Debug)]
pub(super) struct Remote {
    origin: String,
    store: Arc<dyn ObjectStore>,
    web: Option<Arc<Web>>,
    pub path: Path,
    /// The object as it was, if it has been listed or looked up.
    meta: Option<ObjectMeta>,
    pub is_folder: bool,
}

impl Remote {
    /// `existing` is what a write to it does.
    pub fn parse(location: &str, existing: Existing) -> Result<Self> {
        let (store, web) = store_for(&parse_url(location)?, existing)?;
        let url = block_on(find_url(location, store.as_ref()))?;
        Ok(Self {
            origin: url[..Position::BeforePath].to_owned(),
            store,
            web: web.map(Arc::new),
            path: Path::from_url_path(url.path()).map_err(object_store::Error::from)?,
            meta: None,
            is_folder: url.path().ends_with('/') || url.path().is_empty(),
        })
    }

    /// The objects under this prefix, or only those directly under it.
    pub fn list(&self, is_shallow: bool) -> Result<Vec<Found<Self>>> {
        let objects: Vec<_> = match is_shallow {
            true => block_on(self.store.list_with_delimiter(Some(&self.path)))?.objects,
            false => block_on(self.store.list(Some(&self.path)).try_collect())?,
        };
        let found = |meta: ObjectMeta| Found {
            names: meta
                .location
                .prefix_match(&self.path)
                .into_iter()
                .flatten()
                .map(|part| part.as_ref().to_owned())
                .collect(),
            size: meta.size,
            file: Self { path: meta.location.clone(), meta: Some(meta), is_folder: false, ..self.clone() },
        };
        Ok(objects.into_iter().map(found).collect())
    }

    pub fn as_folder(&self) -> Folder {
        Folder::new(self.store.clone(), self.path.clone())
    }

    /// Whether it is on a plain HTTP server, which is asked nothing that it need not be.
    pub fn is_web(&self) -> bool {
        self.web.is_some()
    }

    /// Its size, if it is an object.
    pub fn look_up(&mut self) -> Result<Option<u64>> {
        match self.source() {
            Ok(Direct(object)) => Ok(Some(self.meta.insert(object.meta).size)),
            Err(Error::Io(error)) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub fn source(&self) -> Result<Direct> {
        let meta = self.meta.clone().map_or_else(|| block_on(self.store.head(&self.path)), Ok)?;
        Ok(Direct(Object { meta, store: self.store.clone() }))
    }

    /// The object, to be read by range through `blocks`. `None` if the server gives only the whole, which is then in `copy`.
    pub fn buffered(&self, blocks: &BlockCache, copy: &mut impl io::Write) -> Result<Option<Buffered>> {
        let buffered = self.source().map(|object| Buffered { object, blocks: blocks.clone() });
        let Some(web) = &self.web else { return buffered.map(Some) };
        match buffered {
            Ok(buffered) if buffered.read(0..1).is_ok() => Ok(Some(buffered)),
            _ => block_on(web.download(&self.path, copy)).map(|()| None),
        }
    }

    /// Starts to write the object. It fails now if the server is known to take no uploads.
    pub fn upload(&self) -> Result<Upload> {
        self.web.iter().try_for_each(|web| block_on(web.check_writable(&self.path)))?;
        Ok(Upload::new(self.store.clone(), self.path.clone()))
    }
}

impl fmt::Display for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.origin, self.path)
    }
}
