//! A chunk as independent blocks: their lengths in the head, their bits in the body.

use std::marker::PhantomData;
use std::ops::Range;

use super::bits::BitWriter;
use super::scheme::Runs;
use super::{BLOCK_LEN, Scheme, raw};
use crate::codec::Result;
use crate::codec::body::Body;
use crate::codec::coder::{Coder, Coders, Decoder, Head, Parts};
use crate::codec::error::ensure;
use crate::codec::wire::{Cursor, Put};

/// The registry's entry for a scheme.
pub(crate) const fn coders<S: Scheme>() -> Coders {
    Coders { floats: Some(Coder { encode: encode::<S>, open: open::<S> }), integers: None }
}

fn encode<S: Scheme>(values: &[f64]) -> Result<Parts> {
    let (mut scheme, mut writer, mut parts) = (S::default(), BitWriter::new(), Parts::default());
    for block in values.chunks(BLOCK_LEN) {
        let start = parts.body.len();
        if start > 0 {
            scheme.next_block();
        }
        scheme.encode(block, &mut writer);
        match writer.take() {
            coded if coded.len() < raw::size(block.len()) => parts.body.extend_from_slice(coded),
            _ => raw::write(block, &mut parts.body),
        }
        parts.head.put_len(parts.body.len() - start);
    }
    Ok(parts)
}

fn open<S: Scheme>(head: Head) -> Result<Box<dyn Decoder<f64>>> {
    let mut cursor = Cursor::new(head.bytes);
    let mut offsets = Vec::with_capacity(head.len.div_ceil(BLOCK_LEN) + 1);
    let mut end = 0;
    offsets.push(end);
    for first in (0..head.len).step_by(BLOCK_LEN) {
        end += cursor.len(raw::size(BLOCK_LEN.min(head.len - first)))?;
        offsets.push(end);
    }
    cursor.finish()?;
    ensure(end == head.body_len, "the blocks do not add up to the body")?;
    Ok(Box::new(Blocks::<S> { offsets, len: head.len, scheme: PhantomData }))
}

struct Blocks<S> {
    /// Where each block starts in the body, and where the last ends.
    offsets: Vec<usize>,
    len: usize,
    scheme: PhantomData<S>,
}

impl<S: Scheme> Blocks<S> {
    /// Fills `out` with a block's values after the first `skip`.
    fn decode_block(&self, body: Body<'_>, block: usize, skip: usize, out: &mut [f64]) -> Result<()> {
        let bytes = body.get(self.offsets[block]..self.offsets[block + 1])?;
        let len = BLOCK_LEN.min(self.len - block * BLOCK_LEN);
        if bytes.len() == raw::size(len) {
            raw::read(&bytes[raw::size(skip)..], out);
            return Ok(());
        }
        if skip == 0 {
            return S::default().decode(bytes, len, out);
        }
        let prefix = &mut [0.0; BLOCK_LEN][..skip + out.len()];
        S::default().decode(bytes, len, prefix)?;
        out.copy_from_slice(&prefix[skip..]);
        Ok(())
    }
}

impl<S: Scheme> Decoder<f64> for Blocks<S> {
    fn block_len(&self) -> usize {
        BLOCK_LEN
    }

    fn extents(&self, rows: Range<usize>, out: &mut Vec<Range<usize>>) {
        out.push(self.offsets[rows.start / BLOCK_LEN]..self.offsets[rows.end.div_ceil(BLOCK_LEN)]);
    }

    fn decode(&self, body: Body<'_>, start: usize, out: &mut [f64]) -> Result<()> {
        let (block, skip) = (start / BLOCK_LEN, start % BLOCK_LEN);
        let (first, rest) = out.split_at_mut(out.len().min(BLOCK_LEN - skip));
        self.decode_block(body, block, skip, first)?;
        rest.chunks_mut(BLOCK_LEN).zip(block + 1..).try_for_each(|(out, block)| self.decode_block(body, block, 0, out))
    }

    fn memory(&self) -> usize {
        size_of_val(&self.offsets[..])
    }
}
