//! A view of a body of which only some stretches may be in memory.

use std::ops::Range;

use bytes::Bytes;

use super::{Error, Result};

/// A stretch of a body.
#[derive(Clone, Debug)]
pub(crate) struct Segment {
    /// Where in the body the stretch starts.
    pub offset: usize,
    pub bytes: Bytes,
}

/// The stretches of a body that are at hand: all of it for a chunk in memory, a page or two for a lookup in a file.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Body<'a> {
    segments: &'a [Segment],
    origin: usize,
}

impl<'a> Body<'a> {
    /// `segments` are in order, and neither touch nor overlap.
    #[inline]
    pub fn new(segments: &'a [Segment]) -> Self {
        Self { segments, origin: 0 }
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
