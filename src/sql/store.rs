//! Opens files in object stores.
//!
//! The file layer reads synchronously. A store that hands out an operating-system file is read in place, a page at a
//! time. From any other, whole chunks are fetched ahead in a few large requests, since there a round trip costs more
//! than a megabyte does.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use bytes::Bytes;
use datafusion::common::Statistics;
use futures::{StreamExt, TryStreamExt};
use object_store::buffered::BufWriter;
use object_store::{GetOptions, GetResult, GetResultPayload, ObjectMeta, ObjectStore};
use tokio::io::AsyncWriteExt;
use url::Url;

use crate::error::{At, Error, Result};
use crate::file::cache::Cache;
use crate::file::frame::{SIGNATURE_LEN, check_signature, locate_footer};
use crate::file::read::{PartKey, read_metadata};
use crate::file::{Counters, FileMetadata, FloeFile, Source};

const FOOTER_CACHE_BYTES: usize = 256 << 20;
const PART_CACHE_BYTES: usize = 256 << 20;
/// How much of a remote file's end is fetched in the hope that it holds the footer.
const TAIL: u64 = 64 << 10;
/// Ranges closer than this are fetched in one request.
const GAP: u64 = 512 << 10;
const CONCURRENT_REQUESTS: usize = 8;

/// Environment variables whose values a server may quote in its reply.
const SECRETS: [&str; 3] = ["AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_ACCESS_KEY_ID"];
/// A value shorter than this is no real secret, and may be an ordinary word.
const SHORTEST_SECRET: usize = 8;

/// A store's message without the credentials in it.
pub(super) fn redact(message: &str) -> String {
    let secrets = SECRETS.iter().filter_map(|name| std::env::var(name).ok()).filter(|s| s.len() >= SHORTEST_SECRET);
    secrets.fold(message.to_owned(), |message, secret| message.replace(&secret, "[secret]"))
}

/// Messages name URLs, so a URL must not hold a secret.
pub(crate) fn check_url(url: &Url) -> Result<()> {
    if url.password().is_some() || !url.username().is_empty() || url.query().is_some() {
        return Err(Error::InvalidArgument("a URL cannot have a user, a password or a query".into()));
    }
    Ok(())
}

/// Makes what was sent to `upload` appear.
pub(crate) async fn complete(mut upload: BufWriter) -> Result<()> {
    upload.shutdown().await.map_err(|error| error.downcast::<object_store::Error>().map_or_else(Error::Io, Error::from))
}

/// One version of one object.
#[derive(PartialEq, Eq, Hash)]
struct ObjectKey {
    store: String,
    path: String,
    size: u64,
    modified: Option<i64>,
    e_tag: Option<String>,
}

pub(crate) struct Footer {
    pub metadata: Arc<FileMetadata>,
    id: u64,
    name: Arc<str>,
    /// Where the operating-system file is, if the store hands one out.
    path: Option<PathBuf>,
    /// Its statistics for its own schema, once they have been asked for.
    pub statistics: OnceLock<Statistics>,
}

impl Footer {
    pub fn is_local(&self) -> bool {
        self.path.is_some()
    }
}

/// What the tables of a session share.
#[derive(Debug)]
pub(crate) struct Files {
    footers: Cache<ObjectKey>,
    parts: Arc<Cache<PartKey>>,
    next_id: AtomicU64,
    pub totals: Counters,
}

impl Default for Files {
    fn default() -> Self {
        let (footers, parts) = (Cache::new(FOOTER_CACHE_BYTES), Arc::new(Cache::new(PART_CACHE_BYTES)));
        Self { footers, parts, next_id: AtomicU64::new(0), totals: Counters::default() }
    }
}

/// An object as it was when it was listed.
#[derive(Clone)]
pub(crate) struct Object {
    pub store: Arc<dyn ObjectStore>,
    pub meta: ObjectMeta,
}

impl Files {
    pub async fn footer(&self, object: &Object) -> Result<Arc<Footer>> {
        let ObjectMeta { location, size, last_modified, e_tag, .. } = &object.meta;
        let key = ObjectKey {
            store: object.store.to_string(),
            path: location.to_string(),
            size: *size,
            modified: last_modified.timestamp_nanos_opt(),
            e_tag: e_tag.clone(),
        };
        if let Some(footer) = self.footers.get(&key) {
            return Ok(footer);
        }
        let footer = Arc::new(self.read_footer(object).await?);
        self.footers.insert(key, &footer, footer.metadata.memory());
        Ok(footer)
    }

    async fn read_footer(&self, object: &Object) -> Result<Footer> {
        let (location, size) = (&object.meta.location, object.meta.size);
        if size == 0 {
            return Err(Error::Empty).at(location);
        }
        let tail = object.get(size.saturating_sub(TAIL)..size).await.at(location)?;
        let (name, path, read) = match tail.payload {
            GetResultPayload::File(file, path) => (path.display().to_string(), Some(path), read_metadata(&file)),
            GetResultPayload::Stream(_) => (location.to_string(), None, object.read_metadata(tail).await),
        };
        let (metadata, bytes_read) = read.at(&name)?;
        self.totals.bytes_read.add(bytes_read);
        let id = self.next_id.fetch_add(1, Ordering::Relaxed);
        Ok(Footer { metadata: Arc::new(metadata), id, name: name.into(), path, statistics: OnceLock::new() })
    }

    /// The file, if it is local. Otherwise it has no bytes until it is given some that were [fetched](Object::fetch).
    pub fn open(&self, object: &Object, footer: &Footer) -> Result<FloeFile> {
        let source: Arc<dyn Source> = match &footer.path {
            Some(path) => Arc::new(object.open_local(path).at(&footer.name)?),
            None => Arc::new(Fetched::default()),
        };
        let (name, metadata) = (Some(footer.name.clone()), footer.metadata.clone());
        Ok(FloeFile { name, source, metadata, cache: self.parts.clone(), id: footer.id, counters: Arc::default() })
    }
}

fn replaced() -> Error {
    io::Error::other("the file was replaced while it was being read").into()
}

impl Object {
    /// Asking the store again would cost a trip to its pool of threads, which is much of a lookup's time.
    fn open_local(&self, path: &Path) -> Result<File> {
        let file = File::open(path)?;
        let now = file.metadata()?;
        let same = now.len() == self.meta.size && now.modified()? == SystemTime::from(self.meta.last_modified);
        if same { Ok(file) } else { Err(replaced()) }
    }

    /// Fails if the object is no longer the one that was listed.
    async fn get(&self, range: Range<u64>) -> Result<GetResult> {
        let result = self.store.get_opts(&self.meta.location, GetOptions::new().with_range(Some(range))).await?;
        // Some stores quote a tag in a response and not in a listing.
        let tags = [&result.meta, &self.meta].map(|meta| meta.e_tag.as_deref().map(|tag| tag.trim_matches('"')));
        if result.meta.size != self.meta.size || matches!(tags, [Some(now), Some(then)] if now != then) {
            return Err(replaced());
        }
        Ok(result)
    }

    pub async fn bytes(&self, range: Range<u64>) -> Result<Bytes> {
        if range.is_empty() { Ok(Bytes::new()) } else { Ok(self.get(range).await?.bytes().await?) }
    }

    /// Reads the footer, given the end of the file. Also tells how many bytes that took.
    async fn read_metadata(&self, tail: GetResult) -> Result<(FileMetadata, usize)> {
        let (size, tail_start) = (self.meta.size, tail.range.start);
        let tail = tail.bytes().await?;
        let read = async {
            let footer = locate_footer(size, &tail)?;
            let before = self.bytes(footer.start.min(tail_start)..tail_start).await?;
            let rest = tail.read(footer.start.saturating_sub(tail_start)..footer.end - tail_start)?;
            Ok((FileMetadata::decode(&[&before[..], &rest].concat().into(), size)?, before.len() + tail.len()))
        };
        let result: Result<_> = read.await;
        if result.is_err() {
            // The file's start tells a foreign or newer file from a damaged one. A sound file saves the request.
            check_signature(&self.bytes(0..size.min(SIGNATURE_LEN)).await?)?;
        }
        result
    }

    /// Fetches `ranges`, those that are near each other together.
    pub async fn fetch(&self, mut ranges: Vec<Range<u64>>) -> Result<Fetched> {
        ranges.retain(|range| !range.is_empty());
        ranges.sort_unstable_by_key(|range| range.start);
        ranges.dedup_by(|next, kept| {
            let near = next.start <= kept.end + GAP;
            kept.end = if near { kept.end.max(next.end) } else { kept.end };
            near
        });
        let requests =
            ranges.into_iter().map(|range| async move { Ok::<_, Error>((range.start, self.bytes(range).await?)) });
        let stretches = futures::stream::iter(requests).buffered(CONCURRENT_REQUESTS).try_collect().await;
        Ok(Fetched { size: self.meta.size, stretches: stretches.at(&self.meta.location)? })
    }
}

/// Some stretches of a file, each with its offset, in order.
#[derive(Default)]
pub(crate) struct Fetched {
    size: u64,
    stretches: Vec<(u64, Bytes)>,
}

impl Fetched {
    pub fn bytes(&self) -> u64 {
        self.stretches.iter().map(|(_, bytes)| bytes.len() as u64).sum()
    }
}

impl Source for Fetched {
    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        let before = &self.stretches[..self.stretches.partition_point(|(offset, _)| *offset <= range.start)];
        let (offset, bytes) = before.last().ok_or(io::ErrorKind::UnexpectedEof)?;
        bytes.read(range.start - offset..range.end - offset)
    }
}
