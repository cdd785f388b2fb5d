//! [`Remote`], a blocking handle to an object or a prefix in a remote store.

use std::sync::Arc;
use std::{fmt, io};

use futures::TryStreamExt;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use url::Position;

use super::buffered::{BlockCache, Buffered};
use super::open;
use super::web::Web;
use crate::error::{Error, Result};
use crate::file::Source;
use crate::store::Existing;
use crate::store::blocking::block_on;
use crate::store::object::{Direct, Object};
use crate::store::upload::Upload;
use crate::store::url::{find_url, parse_url};

/// An object, or a prefix of objects.
#[derive(Clone, Debug)]
pub(crate) struct Remote {
    origin: String,
    pub store: Arc<dyn ObjectStore>,
    web: Option<Arc<Web>>,
    pub path: Path,
    /// The object's metadata, if it has been listed or looked up.
    meta: Option<ObjectMeta>,
    pub is_folder: bool,
}

impl Remote {
    /// Opens a handle to the URL `location`. `existing` says whether a write may replace an existing object.
    pub fn parse(location: &str, existing: Existing) -> Result<Self> {
        let (store, web) = open(&parse_url(location)?, existing)?;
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

    /// Lists the objects under this prefix with their sizes. If `is_shallow`, lists only its direct children.
    pub fn list(&self, is_shallow: bool) -> Result<Vec<(Self, u64)>> {
        let objects: Vec<_> = match is_shallow {
            true => block_on(self.store.list_with_delimiter(Some(&self.path)))?.objects,
            false => block_on(self.store.list(Some(&self.path)).try_collect())?,
        };
        let handle = |meta: ObjectMeta| {
            let size = meta.size;
            (Self { path: meta.location.clone(), meta: Some(meta), is_folder: false, ..self.clone() }, size)
        };
        Ok(objects.into_iter().map(handle).collect())
    }

    /// Returns whether the location is on a plain HTTP server, to which no unnecessary request is sent.
    pub fn is_web(&self) -> bool {
        self.web.is_some()
    }

    /// Looks up the object and returns its size, or `None` if there is no such object.
    pub fn look_up(&mut self) -> Result<Option<u64>> {
        match self.source() {
            Ok(Direct(object)) => Ok(Some(self.meta.insert(object.meta).size)),
            Err(Error::Io(error)) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub fn source(&self) -> Result<Direct> {
        let meta = self.meta.clone().map_or_else(|| block_on(self.store.head(&self.path)), Ok)?;
        Ok(Direct(Object::listed(self.store.clone(), meta)))
    }

    /// Returns a source that reads the object by range through `blocks`. If the server does not support ranges,
    /// downloads the whole object to `copy` and returns `None`.
    pub fn buffered(&self, blocks: &BlockCache, copy: &mut impl io::Write) -> Result<Option<Buffered>> {
        let buffered = self.source().map(|object| Buffered { object, blocks: blocks.clone() });
        let Some(web) = &self.web else { return buffered.map(Some) };
        match buffered {
            Ok(buffered) if buffered.read(0..1).is_ok() => Ok(Some(buffered)),
            _ => block_on(web.download(&self.path, copy)).map(|()| None),
        }
    }

    /// Starts an upload of the object. Fails at once if the server is known not to accept uploads.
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
