//! What a session remembers of the files that it has read, and when it may use that again.

use std::fs::File;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::SystemTime;

use bytes::Bytes;
use object_store::{GetResultPayload, ObjectMeta, ObjectStore};

use crate::error::{At, Error, Result};
use crate::file::cache::Cache;
use crate::file::frame::END_LEN;
use crate::file::read::{PartKey, read_metadata};
use crate::file::{Counters, FileMetadata, FloeFile, Source};
use crate::sql::live::commits::Commits;
use crate::store::object::{Fetched, Object, TAIL, UNLOGGED, is_of_a_log, logged_tag, not_as_committed, replaced};

const FOOTER_CACHE_BYTES: usize = 256 << 20;
const PART_CACHE_BYTES: usize = 256 << 20;
const KEY_WIDTH_CACHE_BYTES: usize = 4 << 20;
/// A program may never ask for the notes.
const MOST_NOTES: usize = 100;

/// One version of one object of one store.
#[derive(PartialEq, Eq, Hash)]
struct ObjectKey {
    /// The store's address in memory. Its name will not do: every HTTP store is called `HttpStore`.
    store: usize,
    path: String,
    size: u64,
    modified: Option<i64>,
    e_tag: String,
}

impl ObjectKey {
    /// `None` without a strong entity tag. A time in whole seconds, or a weak tag, can be the same for two versions.
    fn of(object: &Object) -> Option<Self> {
        let ObjectMeta { location, size, last_modified, e_tag, .. } = &object.meta;
        Some(Self {
            e_tag: e_tag.clone().filter(|tag| !tag.starts_with("W/"))?,
            store: Arc::as_ptr(&object.store).addr(),
            path: location.to_string(),
            size: *size,
            modified: last_modified.timestamp_nanos_opt(),
        })
    }
}

pub(crate) struct Footer {
    pub metadata: Arc<FileMetadata>,
    /// Differs for each footer that the session has read.
    pub id: u64,
    name: Arc<str>,
    local: Option<LocalFile>,
    /// Keeps another store from getting the address in this footer's key.
    _store: Weak<dyn ObjectStore>,
}

impl Footer {
    /// Whether the store hands out an operating-system file.
    pub fn is_local(&self) -> bool {
        self.local.is_some()
    }
}

struct LocalFile {
    path: PathBuf,
    /// Its last bytes, which hold the footer's checksum. A file that is overwritten in place can keep its size and time.
    end: Bytes,
}

impl LocalFile {
    /// Asking the store again would cost a trip to its pool of threads, which is much of a lookup's time.
    fn open(&self, listed: &ObjectMeta) -> Result<File> {
        let file = File::open(&self.path)?;
        let now = file.metadata()?;
        let same = now.len() == listed.size
            && (is_of_a_log(listed) || now.modified()? == SystemTime::from(listed.last_modified));
        if same && read_end(&file, listed.size)? == self.end { Ok(file) } else { Err(replaced()) }
    }
}

fn read_end(file: &File, size: u64) -> std::io::Result<Bytes> {
    file.read(size.saturating_sub(END_LEN)..size)
}

/// What the tables of a session share.
#[derive(Debug)]
pub(crate) struct Files {
    footers: Cache<ObjectKey>,
    parts: Arc<Cache<PartKey>>,
    /// Whether a dictionary column outgrows its keys, by the ids of a table's footers and the column's name.
    pub outgrown: Cache<(Vec<u64>, String)>,
    next_id: AtomicU64,
    pub totals: Counters,
    pub commits: Commits,
    /// What the user has yet to hear of.
    notes: Mutex<Vec<String>>,
}

impl Default for Files {
    fn default() -> Self {
        Self {
            footers: Cache::new(FOOTER_CACHE_BYTES),
            parts: Arc::new(Cache::new(PART_CACHE_BYTES)),
            outgrown: Cache::new(KEY_WIDTH_CACHE_BYTES),
            next_id: AtomicU64::new(0),
            totals: Counters::default(),
            commits: Commits::default(),
            notes: Mutex::default(),
        }
    }
}

impl Files {
    pub fn note(&self, more: impl IntoIterator<Item = String>) {
        let mut notes = self.notes.lock().unwrap_or_else(PoisonError::into_inner);
        for note in more {
            if notes.len() < MOST_NOTES && !notes.contains(&note) {
                notes.push(note);
            }
        }
    }

    pub fn take_notes(&self) -> Vec<String> {
        std::mem::take(&mut self.notes.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub async fn footer(&self, object: &Object) -> Result<Arc<Footer>> {
        let key = ObjectKey::of(object);
        let is_current =
            |footer: &Arc<Footer>| footer.local.as_ref().is_none_or(|file| file.open(&object.meta).is_ok());
        if let Some(footer) = key.as_ref().and_then(|key| self.footers.get(key)).filter(is_current) {
            return Ok(footer);
        }
        let footer = Arc::new(self.read_footer(object).await?);
        if let Some(key) = key {
            self.footers.insert(key, &footer, footer.metadata.memory());
        }
        Ok(footer)
    }

    /// The same without the cache.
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
        let is_expected = |tag: &String| tag == UNLOGGED || *tag == logged_tag(metadata.checksum);
        if is_of_a_log(&object.meta) && !object.meta.e_tag.as_ref().is_some_and(is_expected) {
            return Err(not_as_committed().at(name));
        }
        self.totals.bytes_read.add(bytes_read);
        let id = self.next_id.fetch_add(1, Ordering::Relaxed);
        Ok(Footer { metadata: Arc::new(metadata), id, name: name.into(), local, _store: Arc::downgrade(&object.store) })
    }

    /// The file, with at least the bytes of one column of one row group.
    pub async fn open_chunk(&self, object: &Object, footer: &Footer, group: usize, column: usize) -> Result<FloeFile> {
        let mut file = self.open(object, footer)?;
        if !footer.is_local() {
            let ranges = footer.metadata.row_groups()[group].byte_ranges(footer.metadata.tree(), column).collect();
            file.source = Arc::new(object.fetch(ranges).await?);
        }
        Ok(file)
    }

    /// The file, if it is local. Otherwise it has no bytes until it is given some that were [fetched](Object::fetch).
    pub fn open(&self, object: &Object, footer: &Footer) -> Result<FloeFile> {
        let source: Arc<dyn Source> = match &footer.local {
            Some(file) => Arc::new(file.open(&object.meta).at(&footer.name)?),
            None => Arc::new(Fetched::default()),
        };
        let (name, metadata) = (Some(footer.name.clone()), footer.metadata.clone());
        Ok(FloeFile { name, source, metadata, cache: self.parts.clone(), id: footer.id, counters: Arc::default() })
    }
}
