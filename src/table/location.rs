//! [`TableLocation`]: where a table is, resolved from the path, URL or glob pattern that a user wrote.

use std::borrow::Cow;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use futures::TryStreamExt;
use glob::Pattern;
use object_store::path::Path as Key;
use object_store::{ObjectStore, ObjectStoreExt};
use url::Url;

use super::find::split_pattern;
use super::log::Folder;
use super::schema::partitions;
use crate::error::{Error, Result};
use crate::store::local::resolve;
use crate::store::url::{find_url, is_url, parse_url};

const WILDCARDS: [char; 3] = ['*', '?', '['];

/// A file, a folder, or a folder with a pattern for the paths beneath it, in a store.
#[derive(Clone, Debug)]
pub(crate) struct TableLocation {
    pub store: Arc<dyn ObjectStore>,
    /// Ends with a slash if the location is known to be a folder.
    pub url: Url,
    /// The URL's path as a key of `store`.
    pub prefix: Key,
    pub pattern: Option<Pattern>,
}

impl TableLocation {
    pub fn new(store: Arc<dyn ObjectStore>, url: Url, pattern: Option<Pattern>) -> Result<Self> {
        Ok(Self { store, prefix: Key::from_url_path(url.path()).map_err(object_store::Error::from)?, url, pattern })
    }

    /// Locates `prefix` in a store that has no URL. The location gets one that no other store shares.
    pub fn in_store(store: Arc<dyn ObjectStore>, prefix: &Key) -> Result<Self> {
        let mut url = parse_url(&format!("floe://store-{:x}/", Arc::as_ptr(&store).addr()))?;
        url.path_segments_mut().into_iter().for_each(|mut path| _ = path.pop_if_empty().extend(prefix.parts()));
        Self::new(store, url, None)
    }

    /// Resolves a path or URL, taking its store from `open`. It is a pattern only if no file or folder has that very
    /// name.
    pub async fn resolve(text: &str, open: impl FnOnce(&Url) -> Result<Arc<dyn ObjectStore>>) -> Result<Self> {
        if !is_url(text) {
            let (url, pattern) = local_url(text)?;
            return Self::new(open(&url)?, url, pattern);
        }
        let store = open(&parse_url(text)?)?;
        let literal = Self::new(store.clone(), find_url(text, store.as_ref()).await?, None)?;
        if !literal.prefix.as_ref().contains(WILDCARDS) || literal.exists().await? {
            return Ok(literal);
        }
        let Some((folder, pattern)) = split_pattern(text)? else { return Ok(literal) };
        Self::new(store.clone(), find_url(folder, store.as_ref()).await?, Some(pattern))
    }

    async fn exists(&self) -> Result<bool> {
        match self.is_folder() {
            true => Ok(self.store.list(Some(&self.prefix)).try_next().await?.is_some()),
            false => Ok(self.store.head(&self.prefix).await.is_ok()),
        }
    }

    pub fn is_folder(&self) -> bool {
        self.url.path().ends_with('/')
    }

    /// Returns whether the location is on a plain HTTP server, which may not list folders.
    pub fn is_web(&self) -> bool {
        self.url.scheme().starts_with("http")
    }

    pub fn may_be_live(&self) -> bool {
        self.pattern.is_none() && !self.is_web()
    }

    /// Returns the location as the folder of a live table.
    pub fn folder(&self) -> Folder {
        Folder::new(self.store.clone(), self.prefix.clone())
    }

    /// Returns the folders between this location and the file at `path`, and then the file's name.
    pub fn names<'a>(&self, path: &'a Key) -> Vec<&'a str> {
        let mut names = path.as_ref().split('/');
        let is_inside = self.prefix.parts().all(|part| names.next() == Some(part.as_ref()));
        if is_inside { names.collect() } else { Vec::new() }
    }

    /// Returns the column and value of each Hive partition between this location and the file at `path`.
    pub fn partitions<'a>(
        &self,
        path: &'a Key,
    ) -> impl Iterator<Item = (Cow<'a, str>, Option<Cow<'a, str>>)> + use<'a> {
        let mut folders = self.names(path);
        folders.pop();
        folders.into_iter().filter_map(partitions::parse)
    }

    /// Returns the location's name for error messages.
    pub fn name(&self) -> String {
        self.url
            .to_file_path()
            .ok()
            .filter(|_| self.url.scheme() == "file")
            .map_or_else(|| self.prefix.to_string(), |path| path.display().to_string())
    }

    /// Returns the error for a location that has no Floe file.
    pub fn not_found(&self) -> Error {
        let reason = match (&self.pattern, self.is_folder()) {
            (Some(_), _) => {
                "no Floe file matches it; * stays within a folder, and ** goes into folders; a pattern for folders ends with /"
            }
            (None, true) => "there is no .floe file in it",
            (None, false) => "no such file or object",
        };
        std::io::Error::new(std::io::ErrorKind::NotFound, reason).into()
    }
}

impl fmt::Display for TableLocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.url.fmt(f)
    }
}

fn local_url(text: &str) -> Result<(Url, Option<Pattern>)> {
    let (path, pattern) = match Path::new(text).exists() {
        true => (text, None),
        false => split_pattern(text)?.map_or((text, None), |(folder, pattern)| (folder, Some(pattern))),
    };
    let (is_folder, path) = (path.ends_with(std::path::is_separator), resolve(path.as_ref())?);
    let url = if path.is_dir() || is_folder && !path.is_file() {
        Url::from_directory_path(path)
    } else {
        Url::from_file_path(path)
    };
    Ok((url.map_err(|()| Error::InvalidArgument(format!("{text:?} is not a path")))?, pattern))
}

/// Returns whether a name in a query can stand for files. A bare word does so only if the working directory has it.
pub(crate) fn may_name_files(name: &str) -> bool {
    name.contains(['/', '\\', '.']) || name.contains(WILDCARDS) || Path::new(name).exists()
}
