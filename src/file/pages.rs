//! Checksummed parts and pages. A descriptor holds a head's checksum, and a head holds its pages' checksums, so no read
//! can mix the bytes of two files.
//!
//! ```text
//! head: a CRC-32 for each page │ the codec's or index's own head
//! body: page │ page │ … │ last page, perhaps shorter
//! ```

use std::cell::Cell;
use std::ops::Range;

use bytes::Bytes;

use super::limits::MAX_PART_BYTES;
use crate::array::checksum::{self, Checksum};
use crate::codec;
use crate::codec::body::{Body, Segment};
use crate::codec::coder::{Parts, push_run};
use crate::codec::wire::{Cursor, Put};
use crate::error::{At, Result, within};

pub(super) const PAGE: usize = 4096;
const CHECKSUM: usize = size_of::<Checksum>();

/// Fetches a range of the file.
pub(super) type Fetch<'a> = &'a dyn Fn(Range<u64>) -> Result<Bytes>;

fn checked_len(len: u64) -> Result<usize> {
    within("the size of a part of a chunk, in bytes,", len, MAX_PART_BYTES)
}

/// Bytes that are read and checked whole.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Part {
    pub offset: u64,
    len: usize,
    checksum: Checksum,
}

impl Part {
    /// Appends `bytes` to `out`.
    pub fn write(bytes: &[u8], out: &mut Vec<u8>) -> Result<Self> {
        let part =
            Self { offset: out.len() as u64, len: checked_len(bytes.len() as u64)?, checksum: checksum::of(bytes) };
        out.extend_from_slice(bytes);
        Ok(part)
    }

    pub fn read(self, fetch: Fetch<'_>) -> Result<Bytes> {
        let bytes = fetch(self.offset..self.offset + self.len as u64)?;
        checksum::check(&bytes, &self.checksum).map(|()| bytes)
    }

    pub fn encode(self, out: &mut Vec<u8>) {
        out.put_len(self.len);
        out.extend(self.checksum);
    }

    /// Parses the descriptor of the part at `offset`, and moves `offset` past the part.
    pub fn decode(cursor: &mut Cursor, offset: &mut u64) -> Result<Self> {
        let part = Self { offset: *offset, len: checked_len(cursor.varint()?)?, checksum: cursor.array()? };
        *offset += part.len as u64;
        Ok(part)
    }
}

/// A head, and then a body that is read and checked by the page.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Paged {
    pub head: Part,
    pub body_len: usize,
}

impl Paged {
    /// Appends `parts` to `out`.
    pub fn write(parts: &Parts, out: &mut Vec<u8>) -> Result<Self> {
        let mut head: Vec<u8> = parts.body.chunks(PAGE).flat_map(checksum::of).collect();
        head.extend_from_slice(&parts.head);
        let paged = Self { head: Part::write(&head, out)?, body_len: checked_len(parts.body.len() as u64)? };
        out.extend_from_slice(&parts.body);
        Ok(paged)
    }

    pub fn bytes(self) -> Range<u64> {
        self.head.offset..self.head.offset + (self.head.len + self.body_len) as u64
    }

    /// Reads the head. Returns the body's [`Pages`], and the rest of the head after the page checksums.
    pub fn open(self, fetch: Fetch<'_>) -> Result<(Pages, Bytes)> {
        let mut cursor = Cursor::new(self.head.read(fetch)?);
        let checksums = cursor.take(self.body_len.div_ceil(PAGE) * CHECKSUM)?;
        let offset = self.head.offset + self.head.len as u64;
        Ok((Pages { offset, len: self.body_len, checksums, loaded: Vec::new() }, cursor.rest()))
    }

    /// Returns the head's approximate size in memory, in bytes.
    pub fn memory(self) -> usize {
        self.head.len
    }

    pub fn encode(self, out: &mut Vec<u8>) {
        self.head.encode(out);
        out.put_len(self.body_len);
    }

    /// Parses the descriptor of the head and body at `offset`, and moves `offset` past both.
    pub fn decode(cursor: &mut Cursor, offset: &mut u64) -> Result<Self> {
        let paged = Self { head: Part::decode(cursor, offset)?, body_len: checked_len(cursor.varint()?)? };
        *offset += paged.body_len as u64;
        Ok(paged)
    }
}

/// A body in a file, and the pages of it that were last loaded.
#[derive(Clone)]
pub(super) struct Pages {
    offset: u64,
    len: usize,
    checksums: Bytes,
    loaded: Vec<Segment>,
}

impl Pages {
    /// Runs `read` on a body that has `extents` loaded, and that fetches more on demand. If any extent is not loaded
    /// yet, fetches and checks the pages of all of them, and drops the other pages.
    pub fn with<T>(
        &mut self,
        mut extents: Vec<Range<usize>>,
        fetch: Fetch<'_>,
        read: impl FnOnce(Body<'_>) -> Result<T>,
    ) -> Result<T> {
        extents.iter_mut().for_each(|extent| extent.end = extent.end.min(self.len));
        extents.retain(|extent| !extent.is_empty());
        if extents.iter().any(|extent| Body::new(&self.loaded).get(extent.clone()).is_err()) {
            extents.sort_unstable_by_key(|extent| extent.start);
            let mut runs = Vec::new();
            extents.iter().for_each(|extent| push_run(&mut runs, extent.start / PAGE..extent.end.div_ceil(PAGE)));
            self.loaded = runs.into_iter().map(|pages| self.fetch(pages, fetch)).collect::<Result<_>>()?;
        }
        // A codec error cannot wrap an I/O error, so the fetch error is kept aside.
        let failure = Cell::new(None);
        let load = |extent: Range<usize>| {
            let pages = extent.start.min(self.len) / PAGE..extent.end.min(self.len).div_ceil(PAGE);
            self.fetch(pages, fetch).map_err(|error| {
                failure.set(Some(error));
                codec::Error::Corrupt("a page could not be fetched")
            })
        };
        let result = read(Body::new(&self.loaded).loading(&load));
        failure.take().map_or(result, Err)
    }

    /// Runs `read` on the whole body.
    pub fn with_all<T>(&mut self, fetch: Fetch<'_>, read: impl FnOnce(Body<'_>) -> Result<T>) -> Result<T> {
        self.with(std::iter::once(0..self.len).collect(), fetch, read)
    }

    fn fetch(&self, pages: Range<usize>, fetch: Fetch<'_>) -> Result<Segment> {
        let (start, end) = (pages.start * PAGE, self.len.min(pages.end * PAGE));
        let bytes = fetch(self.offset + start as u64..self.offset + end as u64)?;
        for (page, number) in bytes.chunks(PAGE).zip(pages) {
            let place = format_args!("page {number} at byte {}", self.offset + (number * PAGE) as u64);
            checksum::check(page, &self.checksums[number * CHECKSUM..][..CHECKSUM]).at(place)?;
        }
        Ok(Segment { offset: start, bytes })
    }
}
