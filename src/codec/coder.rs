//! The interface that every codec implements, and that the layers above it call.

use std::ops::{Range, RangeInclusive};

use bytes::Bytes;

use super::Result;
use super::body::Body;
use super::support::kernels::vectorised;
use super::value::Word;

/// An encoder's output: a head and a body. The number of values is not included, because the container stores it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Parts {
    /// The metadata that every read needs. A container fetches it whole, and caches the decoder made from it.
    pub head: Vec<u8>,
    /// The encoded data, of which a read fetches only the ranges that it needs.
    pub body: Vec<u8>,
}

impl Parts {
    /// Returns the total size of the head and body, in bytes.
    pub fn size(&self) -> usize {
        self.head.len() + self.body.len()
    }

    /// Appends the head of `other` to this head, and its body to this body.
    pub fn append(&mut self, mut other: Self) {
        self.head.append(&mut other.head);
        self.body.append(&mut other.body);
    }
}

/// The input from which a decoder is opened.
#[derive(Clone, Debug)]
pub(crate) struct Head {
    /// The bytes of [`Parts::head`], which are untrusted.
    pub bytes: Bytes,
    /// The number of values, from 1 to [`MAX_CHUNK_LEN`](super::MAX_CHUNK_LEN).
    pub len: usize,
    /// The length of [`Parts::body`].
    pub body_len: usize,
}

/// A codec's entry points for one kind of value.
#[derive(Clone, Copy)]
pub(crate) struct Coder<T> {
    /// Encodes from 1 to [`MAX_CHUNK_LEN`](super::MAX_CHUNK_LEN) values. Equal input gives equal bytes on every CPU.
    pub encode: fn(&[T]) -> Result<Parts>,
    pub open: fn(Head) -> Result<Box<dyn Decoder<T>>>,
}

/// A codec's entry points for the kinds of value that it takes.
#[derive(Clone, Copy)]
pub(crate) struct Coders {
    pub floats: Option<Coder<f64>>,
    pub integers: Option<Coder<i64>>,
    /// Creates the initial state of a stream. `None` if the codec cannot write a value before it has seen the next.
    pub stream: Option<fn() -> Box<dyn super::support::streaming::Runs>>,
}

/// Reads the values of one chunk.
///
/// Callers pass only non-empty, in-bounds ranges of positions. The bytes are untrusted: whatever they are, a method
/// returns in time and memory linear in the chunk's length, and does not panic.
pub(crate) trait Decoder<T: Word>: Send + Sync {
    /// Returns the granularity of random access: reading one value costs about as much as reading the aligned block of
    /// this many values that holds it.
    fn block_len(&self) -> usize;

    /// Appends the byte ranges of the body that reading `rows` needs, except those that the read itself will
    /// [fetch](Body::with).
    fn extents(&self, rows: Range<usize>, out: &mut Vec<Range<usize>>);

    /// Fills `out` with the values from position `start` on.
    fn decode(&self, body: Body<'_>, start: usize, out: &mut [T]) -> Result<()>;

    /// Like [`decode`](Self::decode), but writes [32-bit values](Word::to_narrow).
    fn decode_narrow(&self, body: Body<'_>, start: usize, out: &mut [u32]) -> Result<()> {
        narrow_in_pieces(start, out, &|start, piece| self.decode(body, start, piece))
    }

    /// Decodes the value at `index`.
    fn get(&self, body: Body<'_>, index: usize) -> Result<T> {
        let mut value = [T::default()];
        self.decode(body, index, &mut value)?;
        Ok(value[0])
    }

    /// Appends sorted, disjoint ranges within `rows` that hold every value whose [`Word::key`] is in `keys`. The ranges
    /// may include false positives, because only the head is consulted.
    fn candidates(&self, rows: Range<usize>, _keys: RangeInclusive<i64>, out: &mut Vec<Range<usize>>) {
        out.push(rows);
    }

    /// Translates `keys` into dictionary ranks, and returns those with the decoder of the ranks. Returns `None` unless
    /// the chunk has a dictionary that is too large to fetch whole.
    fn as_ranks(&self, _body: Body<'_>, _keys: &[RangeInclusive<i64>]) -> Result<Option<RankSearch<'_>>> {
        Ok(None)
    }

    /// Returns the fragments that overlap `rows`, clipped to `rows`, if the codec fits functions to the values.
    fn fragments(&self, _body: Body<'_>, _rows: Range<usize>) -> Vec<Fragment<T>> {
        Vec::new()
    }

    /// Estimates how many bytes the decoder holds, or will come to hold, beyond its head.
    fn memory(&self) -> usize;
}

/// [`Decoder::decode_narrow`] for any decoder, through a buffer that stays in the first-level cache.
pub(crate) fn narrow_in_pieces<T: Word>(
    mut start: usize,
    mut out: &mut [u32],
    decode: &dyn Fn(usize, &mut [T]) -> Result<()>,
) -> Result<()> {
    const PIECE_LEN: usize = 2048;
    let mut buffer = vec![T::default(); PIECE_LEN.min(out.len())];
    while !out.is_empty() {
        let piece;
        (piece, out) = out.split_at_mut(out.len().min(PIECE_LEN - start % PIECE_LEN));
        decode(start, &mut buffer[..piece.len()])?;
        start += piece.len();
        vectorised(
            #[inline(always)]
            || piece.iter_mut().zip(&buffer).for_each(|(narrow, word)| *narrow = word.to_narrow()),
        );
    }
    Ok(())
}

/// See [`Decoder::as_ranks`].
pub(crate) struct RankSearch<'a> {
    pub decoder: &'a dyn Decoder<i64>,
    /// The ranges of ranks to search for, sorted and disjoint.
    pub ranks: Vec<RangeInclusive<i64>>,
}

/// A range of consecutive values that NeaTS approximates with one function.
///
/// [`Chunk::fragments`](super::Chunk::fragments) returns these.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fragment<T> {
    /// The positions in the chunk that the fragment covers.
    pub rows: Range<usize>,
    /// The kind of function, such as `"linear"`.
    pub kind: &'static str,
    /// For each position in `rows`, the range of values that the function and its error bound allow.
    pub band: Vec<RangeInclusive<T>>,
}

/// Appends `run` to the sorted `runs`, merging it with the last one if they touch or overlap.
#[inline]
pub(crate) fn push_run(runs: &mut Vec<Range<usize>>, run: Range<usize>) {
    match runs.last_mut() {
        _ if run.is_empty() => {}
        Some(last) if last.end >= run.start => last.end = last.end.max(run.end),
        _ => runs.push(run),
    }
}
