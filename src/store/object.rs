//! Range requests that are pinned to one version of an object.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use object_store::{GetOptions, GetResult, ObjectMeta, ObjectStore, coalesce_ranges};

use super::blocking::block_on;
use crate::error::{At, Error, Result};
use crate::file::frame::{SIGNATURE_LEN, check_signature, locate_footer};
use crate::file::{FileMetadata, Source};

/// The number of bytes prefetched from a file's end, in the hope that they hold the footer.
pub(crate) const TAIL: u64 = 64 << 10;
/// Ranges closer than this are fetched in one request.
const GAP: u64 = 512 << 10;

/// One version of an object. A read fails if the object has been replaced.
#[derive(Clone)]
pub(crate) struct Object {
    pub store: Arc<dyn ObjectStore>,
    pub meta: ObjectMeta,
    pub identity: Identity,
}

/// What identifies a version of an object, besides its size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum Identity {
    /// The entity tag and modification time from a listing.
    #[default]
    Listed,
    /// The checksum of the file's footer, which a live table's log records.
    Committed(u32),
    /// No identity: a live table's file whose checksum is not known yet.
    Unchecked,
}

pub(crate) fn replaced() -> Error {
    io::Error::other("the file was replaced while it was being read").into()
}

pub(crate) fn not_as_committed() -> Error {
    Error::InvalidInput("it is not the file that the table's log has; `floe recover` saves what is intact".into())
}

impl Object {
    pub fn listed(store: Arc<dyn ObjectStore>, meta: ObjectMeta) -> Self {
        Self { store, meta, identity: Identity::Listed }
    }

    /// Requests `range`, and fails if the object has been replaced.
    pub(crate) async fn get(&self, range: Range<u64>) -> Result<GetResult> {
        let result = self.store.get_opts(&self.meta.location, GetOptions::new().with_range(Some(range))).await?;
        // Some stores quote a tag in a response and not in a listing.
        let tags = [&result.meta, &self.meta].map(|meta| meta.e_tag.as_deref().map(|tag| tag.trim_matches('"')));
        let is_listed = self.identity == Identity::Listed;
        if result.meta.size != self.meta.size || is_listed && matches!(tags, [Some(now), Some(then)] if now != then) {
            return Err(if is_listed { replaced() } else { not_as_committed() });
        }
        Ok(result)
    }

    pub async fn bytes(&self, range: Range<u64>) -> Result<Bytes> {
        if range.is_empty() {
            return Ok(Bytes::new());
        }
        let bytes = self.get(range.clone()).await?.bytes().await?;
        if bytes.len() as u64 == range.end - range.start {
            Ok(bytes)
        } else {
            Err(io::Error::from(io::ErrorKind::UnexpectedEof).into())
        }
    }

    /// Reads the footer, given the end of the file. Also returns the number of bytes read.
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
            // The signature distinguishes a foreign or newer file from a damaged one. A valid file needs no such
            // request.
            check_signature(&self.bytes(0..size.min(SIGNATURE_LEN)).await?)?;
        }
        result
    }

    /// Fetches `ranges`, merging those that are near each other into one request.
    ///
    /// `ObjectStore::get_ranges` would not tell which version of the object it read.
    pub async fn fetch(&self, mut ranges: Vec<Range<u64>>) -> Result<Fetched> {
        ranges.retain(|range| !range.is_empty());
        ranges.sort_unstable_by_key(|range| range.start);
        let mut bytes = 0;
        let request = |range: Range<u64>| {
            bytes += range.end - range.start;
            self.bytes(range)
        };
        let parts = coalesce_ranges(&ranges, request, GAP).await.at(&self.meta.location)?;
        Ok(Fetched { size: self.meta.size, bytes, parts: ranges.iter().map(|range| range.start).zip(parts).collect() })
    }
}

/// Parts of a file that have been fetched into memory.
#[derive(Default)]
pub(crate) struct Fetched {
    size: u64,
    /// The bytes that were transferred, including the gaps between parts.
    pub bytes: u64,
    /// Each part with its offset in the file, in ascending order.
    parts: Vec<(u64, Bytes)>,
}

impl Source for Fetched {
    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        let before = &self.parts[..self.parts.partition_point(|(offset, _)| *offset <= range.start)];
        let covering = before.iter().rfind(|(offset, bytes)| offset + bytes.len() as u64 >= range.end);
        let (offset, bytes) = covering.ok_or(io::ErrorKind::UnexpectedEof)?;
        bytes.read(range.start - offset..range.end - offset)
    }
}

/// An object as a blocking [`Source`], where each read is one request.
pub(crate) struct Direct(pub Object);

impl Source for Direct {
    fn size(&self) -> io::Result<u64> {
        Ok(self.0.meta.size)
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        block_on(self.0.bytes(range)).map_err(|error| match error {
            Error::Io(error) => error,
            other => io::Error::other(other),
        })
    }
}
