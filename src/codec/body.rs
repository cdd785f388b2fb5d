//! A view of a body of which only some stretches may be in memory.

use std::ops::Range;

use bytes::Bytes;

use super::coder::push_run;
use super::{Error, Result};

/// A stretch of a body.
#[derive(Clone, Debug)]
pub(crate) struct Segment {
    /// Where in the body the stretch starts.
    pub offset: usize,
    pub bytes: Bytes,
}

/// A [`Load`] gives less than half of this beyond either end of its range.
const NEAR: usize = 8192;

/// Fetches a range of a body.
pub(crate) type Load<'a> = &'a dyn Fn(Range<usize>) -> Result<Segment>;

/// The stretches of a body that are at hand: all of it for a chunk in memory, a page or two for a lookup in a file.
#[derive(Clone, Copy)]
pub(crate) struct Body<'a> {
    segments: &'a [Segment],
    origin: usize,
    load: Option<Load<'a>>,
}

impl<'a> Body<'a> {
    /// `segments` are in order, and neither touch nor overlap.
    #[inline]
    pub fn new(segments: &'a [Segment]) -> Self {
        Self { segments, origin: 0, load: None }
    }

    /// The same, with a way to [fetch](Self::with) what is not at hand.
    pub fn loading(self, load: Load<'a>) -> Self {
        Self { load: Some(load), ..self }
    }

    /// Whether there may be more of it than is at hand.
    #[inline]
    pub fn is_partial(self) -> bool {
        self.load.is_some()
    }

    /// Runs `read` on a body that has `extents`. It is for bytes whose place is known only once others have been
    /// decoded, such as the entries of a large dictionary.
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

    /// Exactly the bytes of `range`.
    #[inline]
    pub fn get(self, range: Range<usize>) -> Result<&'a [u8]> {
        let len = range.len();
        Ok(&self.get_with_slack(range)?[..len])
    }

    /// The bytes of `range` and whatever is at hand after them, which lets a kernel use wide loads. No decoded value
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
