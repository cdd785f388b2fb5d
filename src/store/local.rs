//! Atomic, durable writes of local files: a file appears only when it is complete and fsynced. `object_store` never
//! fsyncs.

use std::fs::File;
use std::io;
use std::io::{Seek, SeekFrom, Write};
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};

use async_trait::async_trait;
use object_store::local::LocalFileSystem;
use object_store::path::Path as Key;
use object_store::{
    MultipartUpload, ObjectStore, PutMode, PutMultipartOptions, PutOptions, PutPayload, PutResult, UploadPart,
};
use tempfile::NamedTempFile;
use url::Url;

use super::blocking::unblock;
use super::wrapper::{StoreWrapper, failure};

/// A hidden temporary file in the same folder as its destination. Dropping it deletes it.
#[derive(Debug)]
pub(crate) struct Partial {
    file: NamedTempFile,
    path: PathBuf,
}

/// The prefix and suffix of a [`Partial`] file's name.
const PARTIAL: [&str; 2] = [".floe-", ".partial"];

pub(crate) fn is_partial(name: &str) -> bool {
    name.starts_with(PARTIAL[0]) && name.ends_with(PARTIAL[1])
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Fsyncs `folder`, so that its entries survive a power cut. Succeeds if the system cannot open or fsync folders.
pub(crate) fn sync_folder(folder: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    let synced = match File::open(folder) {
        Err(error) if error.kind() == PermissionDenied => Ok(()),
        opened => opened.and_then(|folder| folder.sync_all()),
    };
    match synced {
        Err(error) if !matches!(error.kind(), InvalidInput | Unsupported) => {
            Err(io::Error::other(format!("fsync of the folder {} failed: {error}", folder.display())))
        }
        _ => Ok(()),
    }
}

fn create_folder(folder: &Path) -> io::Result<()> {
    let missing: Vec<&Path> = folder.ancestors().take_while(|folder| !folder.exists()).collect();
    missing.first().map_or(Ok(()), std::fs::create_dir_all)?;
    missing.into_iter().try_for_each(|made| sync_folder(folder_of(made)))
}

/// Returns `path` as an absolute path without symbolic links or `..`, whether or not it exists yet.
pub(crate) fn resolve(path: &Path) -> io::Result<PathBuf> {
    if let Ok(resolved) = std::fs::canonicalize(path) {
        return Ok(resolved);
    }
    let mut resolved = PathBuf::new();
    for part in std::path::absolute(path)?.components() {
        if part == Component::ParentDir {
            resolved.pop();
        } else {
            resolved.push(part);
            resolved = std::fs::canonicalize(&resolved).unwrap_or(resolved);
        }
    }
    Ok(resolved)
}

impl Partial {
    pub fn create(path: &Path) -> io::Result<Self> {
        // Opened as any new file is, so that it gets the usual permissions rather than private ones.
        let create = |path: &Path| File::create_new(path);
        let file = tempfile::Builder::new().prefix(PARTIAL[0]).suffix(PARTIAL[1]).make_in(folder_of(path), create)?;
        Ok(Self { file, path: path.into() })
    }

    pub fn file(&self) -> &File {
        self.file.as_file()
    }

    /// Fsyncs the file, renames it to its destination, and fsyncs the folder. Fails if the destination exists, unless
    /// `replaces` is set.
    pub fn commit(self, replaces: bool) -> io::Result<File> {
        if let Ok(replaced) = self.path.metadata() {
            self.file().set_permissions(replaced.permissions())?;
        }
        self.file().sync_all()?;
        let named = if replaces { self.file.persist(&self.path) } else { self.file.persist_noclobber(&self.path) };
        let file = named.map_err(|failure| failure.error)?;
        sync_folder(folder_of(&self.path)).map(|()| file)
    }
}

/// Returns the store for the whole local file system.
pub(crate) fn file_system() -> Arc<dyn ObjectStore> {
    // One instance, because footers are cached by the address of their store.
    static STORE: LazyLock<Arc<dyn ObjectStore>> =
        LazyLock::new(|| Synced::wrap_if_local(Arc::new(LocalFileSystem::new())));
    STORE.clone()
}

/// Returns the folder that `store` serves, if it is a `LocalFileSystem` or a [`Synced`] one.
///
/// A `dyn ObjectStore` cannot be downcast, so this goes by how it prints. Both forms are checked, since a wrapper that
/// must not be bypassed may pass `Display` on to the store inside it.
pub(crate) fn root_of(store: &dyn ObjectStore) -> Option<Url> {
    let name = store.to_string();
    let inner = name.strip_prefix(Synced::NAME).and_then(|rest| rest.strip_prefix('(')?.strip_suffix(')'));
    let root = inner.unwrap_or(&name).strip_prefix("LocalFileSystem(")?.strip_suffix(')')?;
    (inner.is_some() || format!("{store:?}").starts_with("LocalFileSystem {")).then(|| root.parse().ok())?
}

/// Returns whether `store` is a `LocalFileSystem` without a prefix, so that its keys are absolute paths.
pub(crate) fn is_whole_file_system(store: &dyn ObjectStore) -> bool {
    root_of(store).is_some_and(|root| root.path() == "/")
}

/// Returns the key that `key` of a local `store` has in the [whole file system](file_system), or `None` for any other
/// store.
pub(crate) fn absolute_key(store: &dyn ObjectStore, key: &Key) -> Option<Key> {
    Some(Key::from_url_path(root_of(store)?.path()).ok()?.parts().chain(key.parts()).collect())
}

/// Wraps a `LocalFileSystem`, with or without a prefix, and writes through [`Partial`] files so that each write is
/// fsynced.
#[derive(Debug)]
pub(crate) struct Synced(Arc<dyn ObjectStore>);

impl Synced {
    /// Wraps `store` if it is a `LocalFileSystem`. Any other store is returned as it is.
    pub fn wrap_if_local(store: Arc<dyn ObjectStore>) -> Arc<dyn ObjectStore> {
        let is_plain = !store.to_string().starts_with(Self::NAME) && root_of(store.as_ref()).is_some();
        if is_plain { Self(store).into_store() } else { store }
    }

    fn path_of(&self, key: &Key) -> object_store::Result<PathBuf> {
        let absolute =
            absolute_key(self.0.as_ref(), key).ok_or_else(|| failure("the store's folder has no valid path"))?;
        LocalFileSystem::new().path_to_filesystem(&absolute)
    }
}

fn start(path: &Path) -> object_store::Result<Partial> {
    create_folder(folder_of(path)).and_then(|()| Partial::create(path)).map_err(failure)
}

/// Runs blocking file operations off the runtime's worker threads.
async fn off_runtime<T: Send + 'static>(
    work: impl FnOnce() -> object_store::Result<T> + Send + 'static,
) -> object_store::Result<T> {
    unblock(work).await.map_err(failure)?
}

pub(crate) fn write_payload(mut file: &File, payload: &PutPayload) -> object_store::Result<()> {
    payload.iter().try_for_each(|bytes| file.write_all(bytes)).map_err(failure)
}

fn commit(partial: Partial, replaces: bool) -> object_store::Result<PutResult> {
    let path = partial.path.display().to_string();
    match partial.commit(replaces) {
        Ok(_) => Ok(PutResult { e_tag: None, version: None }),
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            Err(object_store::Error::AlreadyExists { path, source: error.into() })
        }
        Err(error) => Err(failure(error)),
    }
}

#[async_trait]
impl StoreWrapper for Synced {
    const NAME: &str = "Synced";

    fn store(&self) -> &dyn ObjectStore {
        self.0.as_ref()
    }

    async fn put(&self, path: &Key, payload: PutPayload, options: PutOptions) -> object_store::Result<PutResult> {
        if let PutMode::Update(_) = options.mode {
            return self.0.put_opts(path, payload, options).await;
        }
        let path = self.path_of(path)?;
        off_runtime(move || {
            let partial = start(&path)?;
            write_payload(partial.file(), &payload)?;
            commit(partial, options.mode == PutMode::Overwrite)
        })
        .await
    }

    async fn put_in_parts(&self, path: &Key, _: PutMultipartOptions) -> object_store::Result<Box<dyn MultipartUpload>> {
        let path = self.path_of(path)?;
        let partial = off_runtime(move || start(&path)).await?;
        Ok(Box::new(LocalUpload { partial: Arc::new(Mutex::new(Some(partial))), len: 0 }))
    }
}

#[derive(Debug)]
struct LocalUpload {
    /// `None` once the upload is completed or aborted.
    partial: Arc<Mutex<Option<Partial>>>,
    /// The offset of the next part. Parts may be written in any order.
    len: u64,
}

fn lock(partial: &Mutex<Option<Partial>>) -> MutexGuard<'_, Option<Partial>> {
    partial.lock().unwrap_or_else(PoisonError::into_inner)
}

fn ended() -> object_store::Error {
    failure("the upload has ended")
}

#[async_trait]
impl MultipartUpload for LocalUpload {
    fn put_part(&mut self, payload: PutPayload) -> UploadPart {
        let (partial, offset) = (self.partial.clone(), self.len);
        self.len += payload.content_length() as u64;
        Box::pin(off_runtime(move || {
            let partial = lock(&partial);
            let mut file = partial.as_ref().ok_or_else(ended)?.file();
            file.seek(SeekFrom::Start(offset)).map_err(failure)?;
            write_payload(file, &payload)
        }))
    }

    async fn complete(&mut self) -> object_store::Result<PutResult> {
        let partial = self.partial.clone();
        off_runtime(move || commit(lock(&partial).take().ok_or_else(ended)?, true)).await
    }

    async fn abort(&mut self) -> object_store::Result<()> {
        *lock(&self.partial) = None;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use object_store::ObjectStoreExt;
    use object_store::memory::InMemory;

    use super::*;

    #[tokio::test]
    async fn a_store_with_a_prefix_writes_through_a_partial_file() {
        let folder = tempfile::Builder::new().prefix("a b#").tempdir().unwrap();
        let store = Synced::wrap_if_local(Arc::new(LocalFileSystem::new_with_prefix(folder.path()).unwrap()));
        let names =
            || Vec::from_iter(folder.path().join("x").read_dir().unwrap().map(|entry| entry.unwrap().file_name()));

        let mut upload = store.put_multipart(&"x/t.floe".into()).await.unwrap();
        let (first, second) = (upload.put_part("ab".into()), upload.put_part("c".into()));
        second.await.and(first.await).unwrap();
        assert!(matches!(&names()[..], [name] if is_partial(name.to_str().unwrap())));
        upload.complete().await.unwrap();
        assert_eq!(
            (names(), std::fs::read(folder.path().join("x/t.floe")).unwrap()),
            (vec!["t.floe".into()], b"abc".to_vec())
        );
        assert_eq!(root_of(&InMemory::new()), None);
    }
}
