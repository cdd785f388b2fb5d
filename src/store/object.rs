//! Requests for one version of one object.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use object_store::{GetOptions, GetResult, ObjectMeta, ObjectStore};

use crate::error::{At, Error, Result};
use crate::file::frame::{SIGNATURE_LEN, check_signature, locate_footer};
use crate::file::{FileMetadata, Source};

/// How much of a file's end is fetched in the hope that it holds the footer.
pub(crate) const TAIL: u64 = 64 << 10;
/// Ranges closer than this are fetched in one request.
const GAP: u64 = 512 << 10;
const CONCURRENT_REQUESTS: usize = 8;

/// An object as it was when it was listed.
#[derive(Clone)]
pub(crate) struct Object {
    pub store: Arc<dyn ObjectStore>,
    pub meta: ObjectMeta,
}

/// A live table's log knows a file by its footer's checksum, which then stands in for its entity tag and its time.
#[cfg(feature = "sql")]
pub(crate) fn logged_tag(checksum: u32) -> String {
    format!("{UNLOGGED}{checksum:08x}")
}

/// The tag of a live table's file that has only just been written.
pub(crate) const UNLOGGED: &str = "floe footer ";

pub(crate) fn is_of_a_log(meta: &ObjectMeta) -> bool {
    meta.e_tag.as_ref().is_some_and(|tag| tag.starts_with(UNLOGGED))
}

pub(crate) fn replaced() -> Error {
    io::Error::other("the file was replaced while it was being read").into()
}

pub(crate) fn not_as_committed() -> Error {
    Error::InvalidInput("it is not the file that the table's log has; `floe recover` saves what is intact".into())
}

impl Object {
    /// Fails if the object is no longer the one that was listed.
    pub(crate) async fn get(&self, range: Range<u64>) -> Result<GetResult> {
        let result = self.store.get_opts(&self.meta.location, GetOptions::new().with_range(Some(range))).await?;
        // Some stores quote a tag in a response and not in a listing.
        let tags = [&result.meta, &self.meta].map(|meta| meta.e_tag.as_deref().map(|tag| tag.trim_matches('"')));
        if result.meta.size != self.meta.size
            || matches!(tags, [Some(now), Some(then)] if now != then && !is_of_a_log(&self.meta))
        {
            return Err(if is_of_a_log(&self.meta) { not_as_committed() } else { replaced() });
        }
        Ok(result)
    }

    pub async fn bytes(&self, range: Range<u64>) -> Result<Bytes> {
        if range.is_empty() { Ok(Bytes::new()) } else { Ok(self.get(range).await?.bytes().await?) }
    }

    /// Reads the footer, given the end of the file. Also tells how many bytes that took.
    pub(crate) async fn read_metadata(&self, tail: GetResult) -> Result<(FileMetadata, usize)> {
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

    /// Fetches `ranges`, those that are near each other together. `ObjectStore::get_ranges` merges ranges too, but does not tell
    /// which version of the object it read.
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

#[cfg(feature = "sql")]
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
