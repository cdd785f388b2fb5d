//! [`Folder`] lists, reads, writes and deletes the files of one table.
//!
//! A local folder is listed and read directly. Its store would stat every file, on another thread, which takes longer
//! than a point query does.

use std::fs::DirEntry;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt, PutMode, PutPayload};

use super::Entry;
use super::names::{LOG, LogFile, milliseconds};
use crate::error::{At, Error, LogDamage, Result};
use crate::store::blocking::block_on_maybe_local;
use crate::store::local::{absolute_key, file_system, resolve, sync_folder};
use crate::store::object::{Identity, Object};

const CONCURRENT_REQUESTS: usize = 16;

#[derive(Clone, Debug)]
pub(crate) struct Folder {
    pub store: Arc<dyn ObjectStore>,
    pub prefix: Path,
    pub local: Option<PathBuf>,
}

/// A file beneath the folder.
pub(crate) struct Listed {
    pub path: String,
    pub bytes: u64,
    pub modified: u64,
    /// Whether the file is a symbolic link. Links are not followed.
    pub is_link: bool,
}

/// Converts a "not found" error to `None`.
pub(crate) fn if_exists<T>(result: Result<T, impl Into<Error>>) -> Result<Option<T>> {
    match result.map_err(Into::into) {
        Err(error) if is_missing(&error) => Ok(None),
        other => other.map(Some),
    }
}

pub(crate) fn is_missing(error: &Error) -> bool {
    match error.root() {
        Error::Io(cause) => matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory),
        other => matches!(other, Error::DamagedLog(LogDamage::Missing { .. })),
    }
}

impl Folder {
    pub fn new(store: Arc<dyn ObjectStore>, prefix: Path) -> Self {
        let log = |key: Path| LocalFileSystem::new().path_to_filesystem(&key.join(LOG)).ok();
        let local = absolute_key(store.as_ref(), &prefix).and_then(|key| Some(log(key)?.parent()?.to_owned()));
        Self { store, prefix, local }
    }

    /// Returns the folder at a local path, with any links in the path resolved.
    pub fn at_path(path: &std::path::Path) -> Result<Self> {
        Ok(Self::new(file_system(), Path::from_absolute_path(resolve(path)?).map_err(object_store::Error::from)?))
    }

    /// Waits for requests that upload at most one part.
    pub fn block_on<T>(&self, requests: impl Future<Output = Result<T>>) -> Result<T> {
        block_on_maybe_local(self.local.is_some(), requests)
    }

    pub fn location(&self, path: &str) -> Result<Path> {
        Ok(Path::parse(format!("{}/{path}", self.prefix)).map_err(object_store::Error::from)?)
    }

    /// Returns the name of the file at `path` for error messages.
    pub fn name(&self, path: &str) -> String {
        self.local
            .as_ref()
            .map_or_else(|| format!("{}/{path}", self.prefix), |local| local.join(path).display().to_string())
    }

    /// Returns the object for `entry`. Reading it fails if it is no longer the file that was committed.
    pub fn object(&self, entry: &Entry) -> Result<Object> {
        self.object_at(&entry.path, entry.bytes, Identity::Committed(entry.checksum))
    }

    pub fn object_at(&self, path: &str, size: u64, identity: Identity) -> Result<Object> {
        let meta = ObjectMeta {
            location: self.location(path)?,
            last_modified: Default::default(),
            size,
            e_tag: None,
            version: None,
        };
        Ok(Object { store: self.store.clone(), meta, identity })
    }

    /// Lists the log's files, each with its entity tag if the listing gives one.
    pub async fn log(&self) -> Result<Vec<(LogFile, Option<String>)>> {
        let Some(local) = &self.local else {
            let listed: Vec<ObjectMeta> = self.store.list(Some(&self.location(LOG)?)).try_collect().await?;
            let parse = |meta: ObjectMeta| Some((LogFile::parse(meta.location.filename()?)?, meta.e_tag));
            return Ok(listed.into_iter().filter_map(parse).collect());
        };
        let mut files = Vec::new();
        for entry in if_exists(local.join(LOG).read_dir())?.into_iter().flatten() {
            files.extend(entry?.file_name().to_str().and_then(LogFile::parse).map(|file| (file, None)));
        }
        Ok(files)
    }

    pub async fn read(&self, path: &str) -> Result<Bytes> {
        Ok(match &self.local {
            Some(local) => std::fs::read(local.join(path))?.into(),
            None => self.store.get(&self.location(path)?).await?.bytes().await?,
        })
    }

    /// Lists every file beneath the folder, including hidden ones, sorted by path.
    pub async fn files(&self) -> Result<Vec<Listed>> {
        let listed = |meta: ObjectMeta| Listed {
            path: meta.location.as_ref()[self.prefix.as_ref().len()..].trim_start_matches('/').into(),
            bytes: meta.size,
            modified: milliseconds(SystemTime::from(meta.last_modified)),
            is_link: false,
        };
        let mut files = Vec::new();
        match &self.local {
            Some(local) => walk(local, "", &mut |path, entry| {
                files.extend(entry.metadata().ok().map(|metadata| Listed {
                    path,
                    bytes: metadata.len(),
                    modified: metadata.modified().map_or(u64::MAX, milliseconds),
                    is_link: metadata.is_symlink(),
                }))
            }),
            None => files = self.store.list(Some(&self.prefix)).map_ok(listed).try_collect().await?,
        }
        files.sort_unstable_by(|a, b| a.path.cmp(&b.path));
        Ok(files)
    }

    /// Returns the size of the file at `path`, following links, or `None` if there is no such file.
    pub async fn size(&self, path: &str) -> Result<Option<u64>> {
        match &self.local {
            Some(local) => if_exists(local.join(path).metadata().map(|metadata| metadata.len())),
            None => if_exists(self.store.head(&self.location(path)?).await.map(|meta| meta.size)),
        }
    }

    /// Writes a file durably: once this returns, the file survives a power cut.
    pub async fn put(&self, path: &str, bytes: Bytes, mode: PutMode) -> Result<()> {
        Ok(self.store.put_opts(&self.location(path)?, bytes.into(), mode.into()).await.map(drop)?)
    }

    /// Creates an empty file, without an fsync.
    pub async fn touch(&self, path: &str) -> Result<()> {
        match &self.local {
            Some(local) => drop(std::fs::File::create(local.join(path))?),
            None => drop(self.store.put(&self.location(path)?, PutPayload::new()).await?),
        }
        Ok(())
    }

    /// Fsyncs the log folder, so that other writers' commits survive a power cut.
    pub fn sync_log(&self) -> Result<()> {
        Ok(self.local.iter().try_for_each(|local| sync_folder(&local.join(LOG)))?)
    }

    /// Tries to delete all of `paths`, and returns the first error. A file that is already gone is not an error.
    pub async fn remove(&self, paths: Vec<String>) -> Result<()> {
        let remove = |path: String| async move {
            match &self.local {
                Some(local) => if_exists(std::fs::remove_file(local.join(&path))),
                None => if_exists(self.store.delete(&self.location(&path)?).await),
            }
            .at(self.name(&path))
        };
        let results: Vec<_> =
            futures::stream::iter(paths).map(remove).buffer_unordered(CONCURRENT_REQUESTS).collect().await;
        results.into_iter().try_for_each(|result| result.map(drop))
    }
}

/// Calls `visit` for every file beneath `folder` in `root`. Does not follow links, and skips unreadable folders.
pub(super) fn walk(root: &std::path::Path, folder: &str, visit: &mut dyn FnMut(String, &DirEntry)) {
    for entry in root.join(folder).read_dir().into_iter().flatten().map_while(|entry| entry.ok()) {
        let path = [folder, &entry.file_name().to_string_lossy()].concat();
        match entry.file_type() {
            Ok(kind) if kind.is_dir() => walk(root, &(path + "/"), visit),
            _ => visit(path, &entry),
        }
    }
}
