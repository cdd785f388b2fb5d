//! [`FileCache`] opens a table's files, and caches their footers and parsed chunk metadata.
//!
//! A store that hands out an operating-system file is read in place, a page at a time. From any other store, whole
//! chunks are fetched ahead in a few large requests, because there a round trip costs more than a megabyte does.

use std::fs::File;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::SystemTime;

use bytes::Bytes;
use object_store::{GetResultPayload, ObjectMeta, ObjectStore};

use crate::error::{At, Error, Result};
use crate::file::cache::{Cache, CacheKey};
use crate::file::frame::END_LEN;
use crate::file::read::read_metadata;
use crate::file::{Counters, FileMetadata, FloeFile, Source};
use crate::store::object::{Fetched, Identity, Object, TAIL, not_as_committed, replaced};

const CACHE_BYTES: usize = 512 << 20;

/// Returns the cache key of an object's footer, or `None` if nothing reliably tells its version.
///
/// A modification time in whole seconds, or a weak entity tag, can be the same for two versions.
fn footer_key(object: &Object) -> Option<CacheKey> {
    let ObjectMeta { location, size, last_modified, e_tag, .. } = &object.meta;
    let e_tag = e_tag.as_ref().filter(|tag| !tag.starts_with("W/"));
    // The store's name is not unique: every HTTP store is called `HttpStore`.
    let store = Arc::as_ptr(&object.store).addr();
    (e_tag.is_some() || matches!(object.identity, Identity::Committed(_)))
        .then(|| CacheKey::of("footer", (store, location, size, last_modified, e_tag, object.identity)))
}

pub(crate) struct Footer {
    pub metadata: Arc<FileMetadata>,
    /// A number that is unique to each footer that the session has read.
    pub id: u64,
    pub name: Arc<str>,
    local: Option<LocalFile>,
    /// Keeps the store's address, which is in this footer's cache key, from being reused.
    _store: Weak<dyn ObjectStore>,
}

impl Footer {
    /// Returns whether the store hands out an operating-system file.
    pub fn is_local(&self) -> bool {
        self.local.is_some()
    }
}

struct LocalFile {
    path: PathBuf,
    /// The file's last bytes, which hold the footer's checksum. A file that is overwritten in place can keep its size
    /// and modification time.
    end: Bytes,
}

impl LocalFile {
    /// Reopens the file, and fails if it has been replaced. Going through the store would cost a trip to its thread
    /// pool, which is much of a point query's time.
    fn open(&self, object: &Object) -> Result<File> {
        let listed = &object.meta;
        let file = File::open(&self.path)?;
        let now = file.metadata()?;
        let same = now.len() == listed.size
            && (object.identity != Identity::Listed || now.modified()? == SystemTime::from(listed.last_modified));
        if same && read_end(&file, listed.size)? == self.end { Ok(file) } else { Err(replaced()) }
    }
}

fn read_end(file: &File, size: u64) -> std::io::Result<Bytes> {
    file.read(size.saturating_sub(END_LEN)..size)
}

/// Opens files, and caches their parsed metadata within one memory budget.
#[derive(Debug)]
pub(crate) struct FileCache {
    pub cache: Arc<Cache>,
    next_id: AtomicU64,
    /// The work of every read through this cache.
    pub metrics: Counters,
}

impl Default for FileCache {
    fn default() -> Self {
        Self { cache: Arc::new(Cache::new(CACHE_BYTES)), next_id: AtomicU64::new(0), metrics: Counters::default() }
    }
}

impl FileCache {
    pub async fn footer(&self, object: &Object) -> Result<Arc<Footer>> {
        let key = footer_key(object);
        let is_current = |footer: &Arc<Footer>| footer.local.as_ref().is_none_or(|file| file.open(object).is_ok());
        if let Some(footer) = key.as_ref().and_then(|key| self.cache.get(key)).filter(is_current) {
            return Ok(footer);
        }
        let footer = Arc::new(self.read_footer(object).await?);
        if let Some(key) = key {
            self.cache.insert(key, &footer, footer.metadata.memory());
        }
        Ok(footer)
    }

    /// Reads a footer, bypassing the cache.
    pub async fn read_footer(&self, object: &Object) -> Result<Footer> {
        let (location, size) = (&object.meta.location, object.meta.size);
        if size == 0 {
            return Err(Error::Empty).at(location);
        }
        let tail = object.get(size.saturating_sub(TAIL)..size).await.at(location)?;
        let (name, local, read) = match tail.payload {
            GetResultPayload::File(file, path) => {
                let name = path.display().to_string();
                let end = read_end(&file, size).at(&name)?;
                (name, Some(LocalFile { path, end }), read_metadata(&file))
            }
            GetResultPayload::Stream(_) => (location.to_string(), None, object.read_metadata(tail).await),
        };
        let (metadata, bytes_read) = read.at(&name)?;
        if matches!(object.identity, Identity::Committed(checksum) if checksum != metadata.checksum) {
            return Err(not_as_committed().at(name));
        }
        self.metrics.bytes_read.add(bytes_read);
        let id = self.next_id.fetch_add(1, Ordering::Relaxed);
        Ok(Footer { metadata: Arc::new(metadata), id, name: name.into(), local, _store: Arc::downgrade(&object.store) })
    }

    /// Opens the file with at least the bytes of one column of one row group available.
    pub async fn open_chunk(&self, object: &Object, footer: &Footer, group: usize, column: usize) -> Result<FloeFile> {
        let mut file = self.open(object, footer)?;
        if !footer.is_local() {
            let ranges = footer.metadata.row_groups()[group].byte_ranges(footer.metadata.tree(), column).collect();
            file.source = Arc::new(object.fetch(ranges).await?);
        }
        Ok(file)
    }

    /// Opens the file. A remote file has an empty source, until the caller supplies [fetched](Object::fetch) bytes.
    pub fn open(&self, object: &Object, footer: &Footer) -> Result<FloeFile> {
        let source: Arc<dyn Source> = match &footer.local {
            Some(file) => Arc::new(file.open(object).at(&footer.name)?),
            None => Arc::new(Fetched::default()),
        };
        let (name, metadata) = (Some(footer.name.clone()), footer.metadata.clone());
        Ok(FloeFile { name, source, metadata, cache: self.cache.clone(), id: footer.id, counters: Arc::default() })
    }
}
