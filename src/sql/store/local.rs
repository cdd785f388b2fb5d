//! Local files that appear only when they are complete, and then survive a power cut. `object_store` syncs nothing.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use async_trait::async_trait;
use object_store::local::LocalFileSystem;
use object_store::{
    MultipartUpload, ObjectStore, PutMode, PutMultipartOptions, PutOptions, PutPayload, PutResult, UploadPart,
};
use tempfile::NamedTempFile;

use super::amended::{Amendment, failure};

/// A file under a hidden name beside its place. Dropping it removes it.
#[derive(Debug)]
pub(crate) struct Partial {
    file: NamedTempFile,
    path: PathBuf,
}

/// How the name of such a file starts and ends.
const PARTIAL: [&str; 2] = [".floe-", ".partial"];

#[cfg(feature = "convert")]
pub(crate) fn is_partial(name: &str) -> bool {
    name.starts_with(PARTIAL[0]) && name.ends_with(PARTIAL[1])
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Makes the names in `folder` survive a power cut. A system that cannot open or sync a folder at all is no failure.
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

/// `path` from the root, without links or `..`, whether or not it exists yet.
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

    /// Syncs it and gives it its name. Unless it `replaces`, a file of that name is an error.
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

/// The local file system, written through [`Partial`] files.
#[derive(Debug, Default)]
pub(crate) struct Synced(LocalFileSystem);

impl Synced {
    /// This in the place of DataFusion's default store for local files. Any other stays.
    pub fn instead_of(store: Arc<dyn ObjectStore>) -> Arc<dyn ObjectStore> {
        if store.to_string() == LocalFileSystem::new().to_string() { Self::default().into_store() } else { store }
    }

    /// Whether `store` is this, or the one that this stands in for.
    pub fn is_whole_file_system(store: &dyn ObjectStore) -> bool {
        let (name, plain) = (store.to_string(), LocalFileSystem::new().to_string());
        name == plain || name == format!("{}({plain})", Self::NAME)
    }

    fn start(&self, location: &object_store::path::Path) -> object_store::Result<Partial> {
        let path = self.0.path_to_filesystem(location)?;
        create_folder(folder_of(&path)).and_then(|()| Partial::create(&path)).map_err(failure)
    }
}

pub(crate) fn write_payload(mut file: &File, payload: &PutPayload) -> object_store::Result<()> {
    payload.iter().try_for_each(|bytes| file.write_all(bytes)).map_err(failure)
}

async fn commit(partial: Partial, replaces: bool) -> object_store::Result<PutResult> {
    let path = partial.path.display().to_string();
    let committed = match tokio::runtime::Handle::try_current() {
        Ok(runtime) => runtime.spawn_blocking(move || partial.commit(replaces)).await?,
        Err(_) => partial.commit(replaces),
    };
    match committed {
        Ok(_) => Ok(PutResult { e_tag: None, version: None }),
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            Err(object_store::Error::AlreadyExists { path, source: error.into() })
        }
        Err(error) => Err(failure(error)),
    }
}

#[async_trait]
impl Amendment for Synced {
    const NAME: &str = "Synced";

    fn store(&self) -> &dyn ObjectStore {
        &self.0
    }

    async fn put(
        &self,
        path: &object_store::path::Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> object_store::Result<PutResult> {
        if let PutMode::Update(_) = options.mode {
            return self.0.put_opts(path, payload, options).await;
        }
        let partial = self.start(path)?;
        write_payload(partial.file(), &payload)?;
        commit(partial, options.mode == PutMode::Overwrite).await
    }

    async fn put_in_parts(
        &self,
        path: &object_store::path::Path,
        _: PutMultipartOptions,
    ) -> object_store::Result<Box<dyn MultipartUpload>> {
        Ok(Box::new(LocalUpload(Some(self.start(path)?))))
    }
}

/// `None` once it is completed or aborted.
#[derive(Debug)]
struct LocalUpload(Option<Partial>);

fn ended() -> object_store::Error {
    failure("the upload has ended")
}

#[async_trait]
impl MultipartUpload for LocalUpload {
    fn put_part(&mut self, payload: PutPayload) -> UploadPart {
        let written = self.0.as_ref().ok_or_else(ended).and_then(|partial| write_payload(partial.file(), &payload));
        Box::pin(std::future::ready(written))
    }

    async fn complete(&mut self) -> object_store::Result<PutResult> {
        commit(self.0.take().ok_or_else(ended)?, true).await
    }

    async fn abort(&mut self) -> object_store::Result<()> {
        self.0 = None;
        Ok(())
    }
}
