//! Stores a streaming codec's chunk as independently coded blocks, with their lengths in the head and their bits in the
//! body.

use std::marker::PhantomData;
use std::ops::Range;

use super::bits::BitWriter;
use super::raw::Width;
use super::scheme::Runs;
use super::{BLOCK_LEN, Scheme, singles};
use crate::codec::body::Body;
use crate::codec::coder::{Coder, Coders, Decoder, Head, Parts};
use crate::codec::error::ensure;
use crate::codec::wire::{Cursor, Put};
use crate::codec::{Error, Result};

/// The last byte of the head of a chunk of `f32` values.
const SINGLES: u8 = 1;

/// The registry's entry for a scheme.
pub(crate) const fn coders<S: Scheme>() -> Coders {
    let stream: Option<fn() -> Box<dyn Runs>> = if S::STREAMS { Some(|| Box::<S>::default()) } else { None };
    Coders { floats: Some(Coder { encode: encode::<S>, open: open::<S> }), integers: None, stream }
}

fn encode<S: Scheme>(values: &[f64]) -> Result<Parts> {
    let (mut scheme, mut writer, mut parts) = (S::default(), BitWriter::new(), Parts::default());
    let (width, mut decimals) = (if singles::are_all(values) { Width::Single } else { Width::Double }, Vec::new());
    for block in values.chunks(BLOCK_LEN) {
        let start = parts.body.len();
        if start > 0 {
            scheme.next_block();
        }
        if width == Width::Single && S::USES_DECIMALS {
            block.clone_into(&mut decimals);
            singles::to_decimals(&mut decimals);
        }
        scheme.encode(if decimals.is_empty() { block } else { &decimals }, &mut writer);
        match writer.take() {
            coded if coded.len() < width.size(block.len()) => parts.body.extend_from_slice(coded),
            _ => width.write(block, &mut parts.body),
        }
        parts.head.put_len(parts.body.len() - start);
    }
    parts.head.extend((width == Width::Single).then_some(SINGLES));
    Ok(parts)
}

fn open<S: Scheme>(head: Head) -> Result<Box<dyn Decoder<f64>>> {
    let mut cursor = Cursor::new(head.bytes);
    let mut offsets = Vec::with_capacity(head.len.div_ceil(BLOCK_LEN) + 1);
    let mut end = 0;
    offsets.push(end);
    for first in (0..head.len).step_by(BLOCK_LEN) {
        end += cursor.len(Width::Double.size(BLOCK_LEN.min(head.len - first)))?;
        offsets.push(end);
    }
    let width = match cursor.rest()[..] {
        [] => Width::Double,
        [SINGLES] => Width::Single,
        _ => return Err(Error::Corrupt("there are bytes after the lengths of the blocks")),
    };
    ensure(end == head.body_len, "the blocks do not add up to the body")?;
    Ok(Box::new(BlockDecoder::<S> { offsets, len: head.len, width, scheme: PhantomData }))
}

struct BlockDecoder<S> {
    /// Where each block starts in the body, and where the last ends.
    offsets: Vec<usize>,
    len: usize,
    width: Width,
    scheme: PhantomData<S>,
}

impl<S: Scheme> BlockDecoder<S> {
    /// Fills `out` with a block's values after the first `skip`.
    fn decode_block(&self, body: Body<'_>, block: usize, skip: usize, out: &mut [f64]) -> Result<()> {
        let bytes = body.get(self.offsets[block]..self.offsets[block + 1])?;
        let len = BLOCK_LEN.min(self.len - block * BLOCK_LEN);
        if bytes.len() == self.width.size(len) {
            self.width.read(&bytes[self.width.size(skip)..], out);
            return Ok(());
        }
        if skip == 0 {
            S::default().decode(bytes, len, out)?;
        } else {
            let prefix = &mut [0.0; BLOCK_LEN][..skip + out.len()];
            S::default().decode(bytes, len, prefix)?;
            out.copy_from_slice(&prefix[skip..]);
        }
        if self.width == Width::Single {
            singles::round(out);
        }
        Ok(())
    }
}

impl<S: Scheme> Decoder<f64> for BlockDecoder<S> {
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
