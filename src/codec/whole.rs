//! Code shared by zstd and pco, whose bodies have no random access and must be decoded whole. Such a body holds either
//! the values themselves or the integers that a float mapping made of them.

use std::ops::Range;
use std::sync::OnceLock;

use super::body::Body;
use super::coder::{Coder, Decoder, Head, Parts};
use super::strata::blocks::BLOCKS;
use super::strata::mapping;
use super::strata::mapping::split;
use super::value::Word;
use super::wire::Cursor;
use super::{Error, Result};

// The first byte of the head of a chunk of floats.
const PLAIN: u8 = 0;
const MAPPED: u8 = 1;
const SPLIT: u8 = 2;
const SPLIT_IN_BLOCKS: u8 = 3;

/// Marks `parts` as holding the floats themselves.
pub(in crate::codec) fn plain(parts: Parts) -> Parts {
    tagged(PLAIN, parts)
}

/// Codes `values` as a mapping's integers.
pub(in crate::codec) fn mapped(values: &[f64], integers: Coder<i64>) -> Result<Parts> {
    Ok(tagged(MAPPED, mapping::encode(values, integers)?))
}

/// Splits `values` into units and raw bits, and codes the units with `integers` or in Strata's blocks, whichever is
/// smaller.
pub(in crate::codec) fn split(values: &[f64], integers: Coder<i64>) -> Result<Parts> {
    let (own, in_blocks) = (split::encode(values, integers)?, split::encode(values, BLOCKS)?);
    Ok(if own.size() <= in_blocks.size() { tagged(SPLIT, own) } else { tagged(SPLIT_IN_BLOCKS, in_blocks) })
}

fn tagged(tag: u8, mut parts: Parts) -> Parts {
    parts.head.insert(0, tag);
    parts
}

/// Opens what [`plain`] marked with `open_plain`, and what [`mapped`] or [`split`](split()) wrote with `integers`.
pub(in crate::codec) fn open_floats(
    head: Head,
    open_plain: fn(Head) -> Result<Box<dyn Decoder<f64>>>,
    integers: Coder<i64>,
) -> Result<Box<dyn Decoder<f64>>> {
    let mut cursor = Cursor::new(head.bytes);
    let tag = cursor.byte()?;
    let head = Head { bytes: cursor.rest(), ..head };
    match tag {
        PLAIN => open_plain(head),
        MAPPED => mapping::open(head, integers),
        SPLIT | SPLIT_IN_BLOCKS => {
            let (fields, units) = (head.bytes.clone(), if tag == SPLIT { integers } else { BLOCKS });
            Ok(open(&head, move |body, out| split::decode(&fields, body, units, out)))
        }
        _ => Err(Error::Corrupt("floats are neither plain, mapped nor split")),
    }
}

/// Opens a chunk that is decoded whole: `expand` takes the body and writes every value.
pub(in crate::codec) fn open<T: Word>(
    head: &Head,
    expand: impl Fn(&[u8], &mut [T]) -> Result<()> + Send + Sync + 'static,
) -> Box<dyn Decoder<T>> {
    Box::new(Whole { len: head.len, body_len: head.body_len, expand, values: OnceLock::new() })
}

struct Whole<T, F> {
    len: usize,
    body_len: usize,
    expand: F,
    /// The decoded values, cached by the first partial read so that a scan in batches decodes the body once.
    values: OnceLock<Result<Vec<T>>>,
}

impl<T: Word, F: Fn(&[u8], &mut [T]) -> Result<()> + Send + Sync> Decoder<T> for Whole<T, F> {
    fn block_len(&self) -> usize {
        self.len
    }

    fn extents(&self, _rows: Range<usize>, out: &mut Vec<Range<usize>>) {
        out.push(0..self.body_len);
    }

    fn decode(&self, body: Body<'_>, start: usize, out: &mut [T]) -> Result<()> {
        let bytes = body.get(0..self.body_len)?;
        if out.len() == self.len {
            return (self.expand)(bytes, out);
        }
        let values = self.values.get_or_init(|| {
            let mut values = vec![T::default(); self.len];
            (self.expand)(bytes, &mut values).map(|()| values)
        });
        out.copy_from_slice(&values.as_ref().map_err(|&error| error)?[start..start + out.len()]);
        Ok(())
    }

    fn memory(&self) -> usize {
        self.len * size_of::<T>()
    }
}
