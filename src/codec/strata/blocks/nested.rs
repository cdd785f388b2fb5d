//! Stores a whole chunk, head and body, inside the head of another chunk.

use crate::codec::Result;
use crate::codec::body::{Body, Segment};
use crate::codec::coder::{Decoder, Head, Parts};
use crate::codec::value::Word;
use crate::codec::wire::{Cursor, Put};

/// A nested chunk whose head and body have been located, but not yet parsed.
pub(in crate::codec) struct Nested {
    head: Head,
    body: [Segment; 1],
}

impl Nested {
    pub fn write(parts: &Parts, out: &mut Vec<u8>) {
        out.put_blob(&parts.head);
        out.put_blob(&parts.body);
    }

    /// Takes a chunk of `len` values, one or more, from `cursor`.
    pub fn read(cursor: &mut Cursor, len: usize) -> Result<Self> {
        let (head, body) = (cursor.blob()?, cursor.blob()?);
        Ok(Self { head: Head { bytes: head, len, body_len: body.len() }, body: [Segment { offset: 0, bytes: body }] })
    }

    pub fn len(&self) -> usize {
        self.head.len
    }

    pub fn decode<T: Word, D: Decoder<T>>(&self, open: impl FnOnce(Head) -> Result<D>) -> Result<Vec<T>> {
        self.decode_with(&open(self.head.clone())?)
    }

    /// Like [`decode`](Self::decode), for a boxed decoder.
    pub fn decode_boxed<T: Word>(&self, open: impl FnOnce(Head) -> Result<Box<dyn Decoder<T>>>) -> Result<Vec<T>> {
        self.decode_with(&*open(self.head.clone())?)
    }

    fn decode_with<T: Word>(&self, decoder: &(impl Decoder<T> + ?Sized)) -> Result<Vec<T>> {
        let mut values = vec![T::default(); self.len()];
        decoder.decode(Body::new(&self.body), 0, &mut values)?;
        Ok(values)
    }
}
