//! A run of encoded values, held in memory.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::body::{Body, Segment};
use super::coder::{Decoder, Fragment, Head, Parts};
use super::error::ensure;
use super::wire::{Cursor, Put};
use super::{Codec, Error, Goal, Result, Value, choose, neats};

/// The most values that a [`Chunk`] holds.
pub const MAX_CHUNK_LEN: usize = 1 << 20;

/// Up to [`MAX_CHUNK_LEN`] values under one codec. Clones share the bytes.
#[derive(Clone)]
pub struct Chunk<T: Value> {
    codec: Codec,
    len: usize,
    head: Bytes,
    body: [Segment; 1],
    /// `None` when there are no values, so that no codec has that case.
    decoder: Option<Arc<dyn Decoder<T>>>,
}

pub(crate) fn check_max_error(max_error: f64) -> Result<()> {
    if max_error > 0.0 && max_error.is_finite() { Ok(()) } else { Err(Error::InvalidMaxError(max_error)) }
}

impl Chunk<f64> {
    /// Encodes with NeaTS-L, which is **lossy**: every value decodes to within `max_error` of what it was. NaN and
    /// the infinities stay exact.
    pub fn encode_within(values: &[f64], max_error: f64) -> Result<Self> {
        check_max_error(max_error)?;
        Self::build(values, Codec::Neats, |values| Ok((Codec::Neats, neats::encode_within(values, max_error)?)))
    }
}

impl<T: Value> Chunk<T> {
    /// Encodes `values` with `codec`.
    pub fn encode(values: &[T], codec: Codec) -> Result<Self> {
        let coder = codec.coder()?;
        Self::build(values, codec, |values| Ok((codec, (coder.encode)(values)?)))
    }

    /// Encodes `values` with the codec that serves `goal` best.
    pub fn encode_for(values: &[T], goal: Goal) -> Result<Self> {
        Self::build(values, Codec::Strata, |values| choose::encode(values, goal))
    }

    fn build(values: &[T], if_empty: Codec, encode: impl FnOnce(&[T]) -> Result<(Codec, Parts)>) -> Result<Self> {
        let (codec, parts) = match values.len() {
            0 => (if_empty, Parts::default()),
            1..=MAX_CHUNK_LEN => encode(values)?,
            len => return Err(Error::TooLong(len as u64)),
        };
        Self::from_parts(codec, values.len(), parts.head.into(), parts.body.into())
    }

    /// Opens a head and body that hold `len` values, at most [`MAX_CHUNK_LEN`].
    pub(crate) fn from_parts(codec: Codec, len: usize, head: Bytes, body: Bytes) -> Result<Self> {
        let open = codec.coder()?.open;
        let decoder = match len {
            0 => None,
            _ => Some(open(Head { bytes: head.clone(), len, body_len: body.len() })?.into()),
        };
        Ok(Self { codec, len, head, body: [Segment { offset: 0, bytes: body }], decoder })
    }

    /// Opens what [`to_bytes`](Self::to_bytes) wrote, without a copy.
    ///
    /// No input makes this or a later read panic. The bytes carry no checksum, so damage can go unnoticed; files and
    /// encoded arrays add one.
    pub fn from_bytes(bytes: Bytes) -> Result<Self> {
        let mut cursor = Cursor::new(bytes);
        let codec = Codec::from_id(cursor.byte()?)?;
        ensure(cursor.byte()? == T::TAG, "the chunk holds another type of value")?;
        let len = cursor.varint()?;
        if len > MAX_CHUNK_LEN as u64 {
            return Err(Error::TooLong(len));
        }
        let (head, body) = (cursor.blob()?, cursor.blob()?);
        cursor.finish()?;
        Self::from_parts(codec, len as usize, head, body)
    }

    /// The chunk as self-describing bytes.
    pub fn to_bytes(&self) -> Bytes {
        let mut bytes = Vec::with_capacity(self.size() + 16);
        bytes.extend([self.codec.id(), T::TAG]);
        bytes.put_len(self.len);
        bytes.put_blob(self.head());
        bytes.put_blob(self.body());
        bytes.into()
    }

    /// The codec that wrote it.
    pub fn codec(&self) -> Codec {
        self.codec
    }

    /// The number of values.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether it has no values.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The bytes that the codec wrote, block offsets included.
    pub fn size(&self) -> usize {
        self.head().len() + self.body().len()
    }

    /// Every value.
    pub fn decode(&self) -> Result<Vec<T>> {
        let mut values = vec![T::default(); self.len];
        self.decode_into(0, &mut values)?;
        Ok(values)
    }

    /// Fills `out` with the values from position `start` on.
    pub fn decode_into(&self, start: usize, out: &mut [T]) -> Result<()> {
        match self.decoder_of(start..start.saturating_add(out.len()))? {
            Some(decoder) => decoder.decode(Body::new(&self.body), start, out),
            None => Ok(()),
        }
    }

    /// The value at `index`.
    #[inline]
    pub fn get(&self, index: usize) -> Result<T> {
        match &self.decoder {
            Some(decoder) if index < self.len => decoder.get(Body::new(&self.body), index),
            _ => Err(Error::OutOfBounds { index, len: self.len }),
        }
    }

    /// The values at `indices`, which may be in any order. No block is decoded twice.
    pub fn gather(&self, indices: &[usize]) -> Result<Vec<T>> {
        let mut values = vec![T::default(); indices.len()];
        let mut order: Vec<(usize, usize)> = indices.iter().copied().zip(0..).collect();
        order.sort_unstable();
        let block_len = self.decoder.as_ref().map_or(1, |decoder| decoder.block_len());
        let mut block = Vec::new();
        for wanted in order.chunk_by(|a, b| a.0 / block_len == b.0 / block_len) {
            let (first, last) = (wanted[0].0, wanted[wanted.len() - 1].0);
            block.resize(last - first + 1, T::default());
            match &mut block[..] {
                [only] => *only = self.get(first)?,
                many => self.decode_into(first, many)?,
            }
            for &(index, slot) in wanted {
                values[slot] = block[index - first];
            }
        }
        Ok(values)
    }

    /// The functions that NeaTS fitted to `rows`. Other codecs have none.
    pub fn fragments(&self, rows: Range<usize>) -> Result<Vec<Fragment<T>>> {
        let decoder = self.decoder_of(rows.clone())?;
        Ok(decoder.map(|decoder| decoder.fragments(Body::new(&self.body), rows)).unwrap_or_default())
    }

    /// The decoder, if `rows` are any; an error if they do not all exist.
    fn decoder_of(&self, rows: Range<usize>) -> Result<Option<&dyn Decoder<T>>> {
        if rows.end > self.len {
            return Err(Error::OutOfBounds { index: rows.start.max(self.len), len: self.len });
        }
        Ok(self.decoder().filter(|_| !rows.is_empty()))
    }

    pub(crate) fn decoder(&self) -> Option<&dyn Decoder<T>> {
        self.decoder.as_deref()
    }

    pub(crate) fn head(&self) -> &Bytes {
        &self.head
    }

    pub(crate) fn body(&self) -> &Bytes {
        &self.body[0].bytes
    }
}

impl<T: Value> fmt::Debug for Chunk<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chunk").field("codec", &self.codec).field("len", &self.len).field("size", &self.size()).finish()
    }
}
