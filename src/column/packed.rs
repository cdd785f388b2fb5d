//! *Packed* byte strings, which are compressed with zstd when that makes them smaller: schemas, dictionaries, validity
//! bitmaps and whole arrays.

use bytes::Bytes;

use crate::codec::error::ensure;
use crate::codec::wire::{Cursor, Put};
use crate::error::{Error, Result, within};

/// The most bytes that a packed string unpacks to.
pub(crate) const MAX_UNPACKED: usize = 256 << 20;
/// A zstd block of 128 KiB takes at least four bytes.
const BEST_RATIO: usize = 1 << 15;
/// Below this, a zstd frame's own header eats what it could save.
const WORTH_TRYING: usize = 48;
const LEVEL: i32 = 3;
const SIZE: &str = "the unpacked size of a part, in bytes,";

/// Packs `bytes` as their length, followed by a zstd frame if that is shorter, or else by the bytes themselves.
pub(crate) fn pack(bytes: &[u8]) -> Result<Vec<u8>> {
    let mut packed = Vec::new();
    packed.put_len(within(SIZE, bytes.len() as u64, MAX_UNPACKED)?);
    let frame = (bytes.len() >= WORTH_TRYING).then(|| zstd::bulk::compress(bytes, LEVEL)).transpose()?;
    packed.extend_from_slice(frame.as_deref().filter(|frame| frame.len() < bytes.len()).unwrap_or(bytes));
    Ok(packed)
}

/// The most bytes that the length at the start of a packed string takes.
pub(super) const CLAIM_LEN: usize = 10;

/// Returns the uncompressed size that a packed string declares, given its first bytes.
pub(super) fn claim(start: Bytes) -> Result<u64> {
    Ok(within(SIZE, Cursor::new(start).varint()?, MAX_UNPACKED)? as u64)
}

/// The inverse of [`pack`], for at most `limit` bytes.
pub(crate) fn unpack(packed: Bytes, limit: usize) -> Result<Bytes> {
    let mut cursor = Cursor::new(packed);
    let len = within(SIZE, cursor.varint()?, limit.min(MAX_UNPACKED))?;
    let rest = cursor.rest();
    if rest.len() == len {
        return Ok(rest);
    }
    ensure(len / BEST_RATIO <= rest.len(), "a zstd frame is too short for the size that it claims")?;
    let bytes = zstd::bulk::decompress(&rest, len).ok().filter(|bytes| bytes.len() == len);
    bytes.map(Bytes::from).ok_or(Error::corrupt("a zstd frame does not decode"))
}
