//! Strata.

use std::ops::Range;
use std::sync::OnceLock;

use bytes::Bytes;

use super::body::Body;
use super::coder::{Coder, Coders, Decoder, Head, Parts};
use super::value::Word;
use super::wire::{Cursor, Put};
use super::{Result, mapping};

pub(super) const STRATA: Coders = Coders {
    floats: Some(Coder {
        encode: |values| mapping::encode(values, INTEGERS),
        open: |head| mapping::open(head, INTEGERS),
    }),
    integers: Some(INTEGERS),
};

pub(super) const INTEGERS: Coder<i64> = Coder { encode, open };

fn encode(values: &[i64]) -> Result<Parts> {
    let (mut body, mut last) = (Vec::new(), 0);
    for &value in values {
        body.put_signed(value.wrapping_sub(std::mem::replace(&mut last, value)));
    }
    Ok(Parts { head: Vec::new(), body })
}

fn open(head: Head) -> Result<Box<dyn Decoder<i64>>> {
    Ok(Whole::boxed(&head, |body, len| {
        let (mut cursor, mut last) = (Cursor::new(Bytes::copy_from_slice(body)), 0i64);
        let mut next = || {
            last = last.wrapping_add(cursor.signed()?);
            Ok(last)
        };
        (0..len).map(|_| next()).collect()
    }))
}

/// Decodes a whole body at the first read.
pub(super) struct Whole<T> {
    len: usize,
    body_len: usize,
    expand: fn(&[u8], usize) -> Result<Vec<T>>,
    values: OnceLock<Result<Vec<T>>>,
}

impl<T: Word> Whole<T> {
    pub fn boxed(head: &Head, expand: fn(&[u8], usize) -> Result<Vec<T>>) -> Box<dyn Decoder<T>> {
        Box::new(Self { len: head.len, body_len: head.body_len, expand, values: OnceLock::new() })
    }
}

impl<T: Word> Decoder<T> for Whole<T> {
    fn block_len(&self) -> usize {
        self.len
    }
    fn extents(&self, _rows: Range<usize>, out: &mut Vec<Range<usize>>) {
        out.push(0..self.body_len);
    }
    fn decode(&self, body: Body<'_>, start: usize, out: &mut [T]) -> Result<()> {
        let bytes = body.get(0..self.body_len)?;
        let values = self.values.get_or_init(|| (self.expand)(bytes, self.len)).as_ref().map_err(|error| *error)?;
        out.copy_from_slice(&values[start..start + out.len()]);
        Ok(())
    }
    fn memory(&self) -> usize {
        self.len * 8
    }
}
