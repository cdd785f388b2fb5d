//! [`Chunk`], a compressed sequence of values held in memory.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::body::{Body, Segment};
use super::coder::{Decoder, Fragment, Head, Parts};
use super::error::ensure;
use super::wire::{Cursor, Put};
use super::{Codec, Error, Goal, Result, Value, choose, neats};

/// The maximum number of values in a [`Chunk`].
pub const MAX_CHUNK_LEN: usize = 1 << 20;

/// An immutable sequence of up to [`MAX_CHUNK_LEN`] values, compressed with one [`Codec`].
///
/// Cloning is cheap, because clones share the encoded bytes.
///
/// ```
/// use floe::codec::{Chunk, Codec};
///
/// let chunk = Chunk::<f64>::encode(&[21.5, 21.7, 21.6, 21.9], Codec::Strata)?;
/// assert_eq!(chunk.get(1)?, 21.7);
/// assert_eq!(chunk.gather(&[3, 0])?, [21.9, 21.5]);
/// assert!(chunk.get(4).is_err());
/// # Ok::<(), floe::codec::Error>(())
/// ```
#[derive(Clone)]
pub struct Chunk<T: Value> {
    codec: Codec,
    len: usize,
    head: Bytes,
    body: [Segment; 1],
    /// `None` if the chunk is empty, so that no codec has to handle that case.
    decoder: Option<Arc<dyn Decoder<T>>>,
}

pub(crate) fn check_max_error(max_error: f64) -> Result<()> {
    if max_error > 0.0 && max_error.is_finite() { Ok(()) } else { Err(Error::InvalidMaxError(max_error)) }
}

impl Chunk<f64> {
    /// Encodes `values` with NeaTS-L, which is **lossy**: every value decodes to within `max_error` of the original.
    /// NaN and the infinities stay exact.
    ///
    /// # Errors
    ///
    /// Returns [`Error::InvalidMaxError`] unless `max_error` is positive and finite, and [`Error::TooLong`] for more
    /// than [`MAX_CHUNK_LEN`] values.
    pub fn encode_within(values: &[f64], max_error: f64) -> Result<Self> {
        check_max_error(max_error)?;
        Self::build(values, Codec::Neats, |values| Ok((Codec::Neats, neats::encode_within(values, max_error)?)))
    }
}

impl<T: Value> Chunk<T> {
    /// Encodes `values` losslessly with `codec`.
    ///
    /// # Errors
    ///
    /// Returns [`Error::TooLong`] for more than [`MAX_CHUNK_LEN`] values, and [`Error::Unsupported`] if the values are
    /// integers and the codec does not [support integers](Codec::supports_integers).
    pub fn encode(values: &[T], codec: Codec) -> Result<Self> {
        let coder = codec.coder()?;
        Self::build(values, codec, |values| Ok((codec, (coder.encode)(values)?)))
    }

    /// Encodes `values` losslessly with the codec that best meets `goal`.
    ///
    /// # Errors
    ///
    /// Returns [`Error::TooLong`] for more than [`MAX_CHUNK_LEN`] values.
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

    /// Deserialises a chunk that [`to_bytes`](Self::to_bytes) wrote, without copying the bytes.
    ///
    /// No input makes this function or a later read panic. The bytes carry no checksum, so corruption can go unnoticed;
    /// files and encoded arrays add one.
    ///
    /// # Errors
    ///
    /// Fails if the bytes are truncated or malformed, name an unknown codec, or hold another type than `T`. The body is
    /// not decoded here, so a later read may still return [`Error::Corrupt`].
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

    /// Serialises the chunk, with its codec, value type and length, for [`from_bytes`](Self::from_bytes) to read.
    pub fn to_bytes(&self) -> Bytes {
        let mut bytes = Vec::with_capacity(self.size() + 16);
        bytes.extend([self.codec.id(), T::TAG]);
        bytes.put_len(self.len);
        bytes.put_blob(self.head());
        bytes.put_blob(self.body());
        bytes.into()
    }

    /// Returns the codec that encoded the chunk.
    pub fn codec(&self) -> Codec {
        self.codec
    }

    /// Returns the number of values.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Returns `true` if the chunk has no values.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Returns the encoded size in bytes, block offsets included. [`to_bytes`](Self::to_bytes) adds a short header.
    pub fn size(&self) -> usize {
        self.head().len() + self.body().len()
    }

    /// Decodes all the values.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Corrupt`] if the encoded bytes are malformed.
    pub fn decode(&self) -> Result<Vec<T>> {
        let mut values = vec![T::default(); self.len];
        self.decode_into(0, &mut values)?;
        Ok(values)
    }

    /// Decodes `out.len()` values into `out`, starting at position `start`.
    ///
    /// # Errors
    ///
    /// Returns [`Error::OutOfBounds`] if that range ends past the chunk, and [`Error::Corrupt`] for malformed bytes.
    pub fn decode_into(&self, start: usize, out: &mut [T]) -> Result<()> {
        match self.decoder_of(start..start.saturating_add(out.len()))? {
            Some(decoder) => decoder.decode(Body::new(&self.body), start, out),
            None => Ok(()),
        }
    }

    /// Decodes the value at `index`.
    ///
    /// # Errors
    ///
    /// Returns [`Error::OutOfBounds`] if `index` is past the end, and [`Error::Corrupt`] for malformed bytes.
    #[inline]
    pub fn get(&self, index: usize) -> Result<T> {
        match &self.decoder {
            Some(decoder) if index < self.len => decoder.get(Body::new(&self.body), index),
            _ => Err(Error::OutOfBounds { index, len: self.len }),
        }
    }

    /// Decodes the values at `indices`, which may be in any order. No block is decoded twice.
    ///
    /// # Errors
    ///
    /// Returns [`Error::OutOfBounds`] if an index is past the end, and [`Error::Corrupt`] for malformed bytes.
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

    /// Returns the fragments that NeaTS fitted to `rows`, clipped to that range. The list is empty for codecs outside
    /// the NeaTS family.
    ///
    /// # Errors
    ///
    /// Returns [`Error::OutOfBounds`] if `rows` ends past the chunk.
    pub fn fragments(&self, rows: Range<usize>) -> Result<Vec<Fragment<T>>> {
        let decoder = self.decoder_of(rows.clone())?;
        Ok(decoder.map(|decoder| decoder.fragments(Body::new(&self.body), rows)).unwrap_or_default())
    }

    /// Returns the decoder, `None` if `rows` is empty, or an error if `rows` is out of bounds.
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
