//! The contract between a codec and everything above it.

use std::ops::{Range, RangeInclusive};

use bytes::Bytes;

use super::Result;
use super::body::Body;
use super::support::kernels::vectorised;
use super::value::Word;

/// What an encoder writes. The number of values is not in it: the container keeps that.
#[derive(Clone, Debug, Default)]
pub(crate) struct Parts {
    /// What every read needs. A container fetches it whole, and caches the decoder made from it.
    pub head: Vec<u8>,
    /// What a read needs only a part of.
    pub body: Vec<u8>,
}

impl Parts {
    /// The bytes in both parts.
    pub fn size(&self) -> usize {
        self.head.len() + self.body.len()
    }

    /// Adds each part of `other` to the end of its own.
    pub fn append(&mut self, mut other: Self) {
        self.head.append(&mut other.head);
        self.body.append(&mut other.body);
    }
}

/// What a decoder is made from.
#[derive(Clone, Debug)]
pub(crate) struct Head {
    /// [`Parts::head`], not to be trusted.
    pub bytes: Bytes,
    /// The number of values, from 1 to [`MAX_CHUNK_LEN`](super::MAX_CHUNK_LEN).
    pub len: usize,
    /// The length of [`Parts::body`].
    pub body_len: usize,
}

/// A codec's entry points for one kind of value.
#[derive(Clone, Copy)]
pub(crate) struct Coder<T> {
    /// Takes from 1 to [`MAX_CHUNK_LEN`](super::MAX_CHUNK_LEN) values. Equal input gives equal bytes on every CPU.
    pub encode: fn(&[T]) -> Result<Parts>,
    pub open: fn(Head) -> Result<Box<dyn Decoder<T>>>,
}

/// A codec's entry points for the kinds of value that it takes.
#[derive(Clone, Copy)]
pub(crate) struct Coders {
    pub floats: Option<Coder<f64>>,
    pub integers: Option<Coder<i64>>,
    /// The state that a stream starts in, if it can write a value before it has seen the next.
    pub stream: Option<fn() -> Box<dyn super::support::streaming::Runs>>,
}

/// Reads the values of one chunk.
///
/// Callers pass only non-empty runs of positions that exist. The bytes promise nothing: whatever they are, a method
/// returns in time and memory linear in the chunk's length, and does not panic.
pub(crate) trait Decoder<T: Word>: Send + Sync {
    /// Reading one value costs about as much as reading the aligned block of this many that holds it.
    fn block_len(&self) -> usize;

    /// Appends the ranges of the body that reading `rows` needs, but for any that the read will [fetch](Body::with).
    fn extents(&self, rows: Range<usize>, out: &mut Vec<Range<usize>>);

    /// Fills `out` with the values from position `start` on.
    fn decode(&self, body: Body<'_>, start: usize, out: &mut [T]) -> Result<()>;

    /// The same, as [32-bit values](Word::to_narrow).
    fn decode_narrow(&self, body: Body<'_>, start: usize, out: &mut [u32]) -> Result<()> {
        narrow_in_pieces(start, out, &|start, piece| self.decode(body, start, piece))
    }

    /// The value at `index`.
    fn get(&self, body: Body<'_>, index: usize) -> Result<T> {
        let mut value = [T::default()];
        self.decode(body, index, &mut value)?;
        Ok(value[0])
    }

    /// Appends, in order and without overlap, runs within `rows` that hold every value whose [`Word::key`] is in
    /// `keys`. They may hold others too. It judges from the head alone.
    fn candidates(&self, rows: Range<usize>, _keys: RangeInclusive<i64>, out: &mut Vec<Range<usize>>) {
        out.push(rows);
    }

    /// For a chunk of ranks in a dictionary too large to fetch whole: the decoder of the ranks, and the ranks of `keys`.
    fn as_ranks(&self, _body: Body<'_>, _keys: &[RangeInclusive<i64>]) -> Result<Option<RankSearch<'_>>> {
        Ok(None)
    }

    /// The fragments that overlap `rows`, cut to `rows`, if the codec fits functions to the values.
    fn fragments(&self, _body: Body<'_>, _rows: Range<usize>) -> Vec<Fragment<T>> {
        Vec::new()
    }

    /// About how many bytes the decoder holds, or will come to hold, beyond its head.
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
    /// Disjoint, and in order.
    pub ranks: Vec<RangeInclusive<i64>>,
}

/// A run of values that one function approximates.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fragment<T> {
    /// The positions that it covers.
    pub rows: Range<usize>,
    /// The kind of function, such as `"linear"`.
    pub kind: &'static str,
    /// For each position, the values that the function and its error bound allow.
    pub band: Vec<RangeInclusive<T>>,
}

/// Appends `run` to runs that are in order, joining it to the last if they touch.
#[inline]
pub(crate) fn push_run(runs: &mut Vec<Range<usize>>, run: Range<usize>) {
    match runs.last_mut() {
        _ if run.is_empty() => {}
        Some(last) if last.end >= run.start => last.end = last.end.max(run.end),
        _ => runs.push(run),
    }
}
