//! A view of a chunk's body (its encoded data), of which only some byte ranges may be in memory.

use std::ops::Range;

use bytes::Bytes;

use super::coder::push_run;
use super::{Error, Result};

/// A contiguous byte range of a body, held in memory.
#[derive(Clone, Debug)]
pub(crate) struct Segment {
    /// The offset of `bytes` in the body.
    pub offset: usize,
    pub bytes: Bytes,
}

/// Ranges closer than this many bytes are coalesced. A [`Load`] returns less than half of this beyond either end of its
/// range.
const NEAR: usize = 8192;

/// Fetches a range of a body.
pub(crate) type Load<'a> = &'a dyn Fn(Range<usize>) -> Result<Segment>;

/// The segments of a body that are in memory: the whole body for an in-memory chunk, or a page or two for a lookup in a
/// file.
#[derive(Clone, Copy)]
pub(crate) struct Body<'a> {
    segments: &'a [Segment],
    origin: usize,
    load: Option<Load<'a>>,
}

impl<'a> Body<'a> {
    /// Creates a view of `segments`, which must be in order, and neither touch nor overlap.
    #[inline]
    pub fn new(segments: &'a [Segment]) -> Self {
        Self { segments, origin: 0, load: None }
    }

    /// Returns this view with a loader, which [fetches](Self::with) ranges that are not in memory.
    pub fn loading(self, load: Load<'a>) -> Self {
        Self { load: Some(load), ..self }
    }

    /// Returns whether part of the body may not be in memory.
    #[inline]
    pub fn is_partial(self) -> bool {
        self.load.is_some()
    }

    /// Runs `read` on a body that includes `extents`, fetching them if necessary. Use this for bytes whose position is
    /// known only once others have been decoded, such as the entries of a large dictionary.
    pub fn with<T>(self, mut extents: Vec<Range<usize>>, read: impl FnOnce(Body<'_>) -> Result<T>) -> Result<T> {
        let is_missing = |extent: &Range<usize>| self.get_with_slack(extent.clone()).is_err();
        let Some(load) = self.load.filter(|_| extents.iter().any(is_missing)) else { return read(self) };
        extents.sort_unstable_by_key(|extent| extent.start);
        let mut ranges = Vec::new();
        for extent in extents {
            push_run(&mut ranges, self.origin.saturating_add(extent.start)..self.origin.saturating_add(extent.end));
        }
        // A fetch gives whole pages, so near ranges would otherwise give the same bytes twice.
        ranges.dedup_by(|next, kept| {
            let is_near = next.start - kept.end < NEAR;
            kept.end = if is_near { next.end } else { kept.end };
            is_near
        });
        let segments = ranges.into_iter().map(load).collect::<Result<Vec<_>>>()?;
        read(Body { segments: &segments, ..self })
    }

    /// The body from `offset` on, for a decoder whose body is stored inside another's.
    #[inline]
    pub fn skip(self, offset: usize) -> Self {
        Self { origin: self.origin.saturating_add(offset), ..self }
    }

    /// Returns exactly the bytes of `range`, or an error if they are not in memory.
    #[inline]
    pub fn get(self, range: Range<usize>) -> Result<&'a [u8]> {
        let len = range.len();
        Ok(&self.get_with_slack(range)?[..len])
    }

    /// Returns the bytes of `range` and the rest of their segment, which lets a kernel use wide loads. No decoded value
    /// may depend on the extra bytes.
    #[inline]
    pub fn get_with_slack(self, range: Range<usize>) -> Result<&'a [u8]> {
        let start = self.origin.saturating_add(range.start);
        let segment = match self.segments {
            [only] => Some(only),
            many => many[..many.partition_point(|segment| segment.offset <= start)].last(),
        };
        match segment.and_then(|segment| segment.bytes.get(start.checked_sub(segment.offset)?..)) {
            Some(bytes) if bytes.len() >= range.len() => Ok(bytes),
            _ if range.is_empty() => Ok(&[]),
            _ => Err(Error::Corrupt("a block lies outside its chunk")),
        }
    }
}
