//! Serialisation of the fields in heads and footers: varints, zigzag varints, words and length-prefixed blobs.

use bytes::Bytes;

use super::error::ensure;
use super::{Error, Result};

/// Appends fields to a buffer. [`Cursor`] reads them back.
pub(crate) trait Put {
    /// Writes an unsigned LEB128 varint.
    fn put_varint(&mut self, value: u64);
    /// Writes eight bytes, little-endian.
    fn put_word(&mut self, value: u64);
    /// Writes a varint length, then the bytes.
    fn put_blob(&mut self, bytes: &[u8]);

    /// Writes a count or length, as a varint.
    fn put_len(&mut self, len: usize) {
        self.put_varint(len as u64);
    }
    /// Writes a zigzag-encoded varint.
    fn put_signed(&mut self, value: i64) {
        self.put_varint(zigzag(value));
    }
}

impl Put for Vec<u8> {
    fn put_varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.push(value as u8);
    }
    fn put_word(&mut self, value: u64) {
        self.extend_from_slice(&value.to_le_bytes());
    }
    fn put_blob(&mut self, bytes: &[u8]) {
        self.put_len(bytes.len());
        self.extend_from_slice(bytes);
    }
}

/// Maps 0, -1, 1, -2, … to 0, 1, 2, 3, …
#[inline]
pub(crate) fn zigzag(value: i64) -> u64 {
    ((value << 1) ^ (value >> 63)).cast_unsigned()
}

/// The inverse of [`zigzag`].
#[inline]
pub(crate) fn unzigzag(value: u64) -> i64 {
    (value >> 1).cast_signed() ^ -(value & 1).cast_signed()
}

/// Reads fields from untrusted bytes.
#[derive(Clone, Debug)]
pub(crate) struct Cursor {
    bytes: Bytes,
    at: usize,
}

const ENDS_EARLY: Error = Error::Corrupt("a field runs past the end");

impl Cursor {
    pub fn new(bytes: Bytes) -> Self {
        Self { bytes, at: 0 }
    }

    pub fn remaining(&self) -> usize {
        self.bytes.len() - self.at
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let field = *self.bytes[self.at..].first_chunk().ok_or(ENDS_EARLY)?;
        self.at += N;
        Ok(field)
    }

    #[inline]
    pub fn byte(&mut self) -> Result<u8> {
        self.array().map(u8::from_le_bytes)
    }

    #[inline]
    pub fn word(&mut self) -> Result<u64> {
        self.array().map(u64::from_le_bytes)
    }

    #[inline]
    pub fn varint(&mut self) -> Result<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(Error::Corrupt("a varint is longer than ten bytes"))
    }

    #[inline]
    pub fn signed(&mut self) -> Result<i64> {
        self.varint().map(unzigzag)
    }

    /// Reads a count or length, and fails if it exceeds `limit`.
    #[inline]
    pub fn len(&mut self, limit: usize) -> Result<usize> {
        let len = self.varint()?;
        ensure(len <= limit as u64, "a count or length is over its limit")?;
        Ok(len as usize)
    }

    /// The next `len` bytes, without a copy.
    pub fn take(&mut self, len: usize) -> Result<Bytes> {
        if len > self.remaining() {
            return Err(ENDS_EARLY);
        }
        self.at += len;
        Ok(self.bytes.slice(self.at - len..self.at))
    }

    pub fn blob(&mut self) -> Result<Bytes> {
        let len = self.varint()?;
        self.take(usize::try_from(len).map_err(|_| ENDS_EARLY)?)
    }

    /// Returns the unread bytes.
    pub fn rest(self) -> Bytes {
        self.bytes.slice(self.at..)
    }

    /// Fails if anything has not been read.
    pub fn finish(self) -> Result<()> {
        ensure(self.remaining() == 0, "bytes follow the last field")
    }
}
