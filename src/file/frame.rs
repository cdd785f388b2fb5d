//! The frames that give a file its structure.
//!
//! ```text
//! file:    header frame │ (row group frame, its chunks)… │ footer frame │ trailer
//! frame:   tag │ payload length: u32 │ payload │ CRC-32 of all that: u32
//! tags:    "FLOE" version: u16    "FLRG"    "FLFT" version: u16
//! trailer: footer frame's length: u32 │ "FLOE"
//! ```

use std::ops::Range;

use bytes::Bytes;

use super::limits::MAX_FOOTER_BYTES;
use super::source::Source;
use crate::array::checksum;
use crate::codec::error::ensure;
use crate::error::{At, Error, Result, within};

/// The version of the format that this release writes.
pub const FORMAT_VERSION: u16 = 1;

const MAGIC: &[u8] = b"FLOE";
const VERSION: [u8; 2] = FORMAT_VERSION.to_le_bytes();
pub(super) const HEADER: &[u8] = &[b'F', b'L', b'O', b'E', VERSION[0], VERSION[1]];
pub(super) const ROW_GROUP: &[u8] = b"FLRG";
pub(super) const FOOTER: &[u8] = &[b'F', b'L', b'F', b'T', VERSION[0], VERSION[1]];

/// The bytes at a file's start that tell what it is.
pub(crate) const SIGNATURE_LEN: u64 = HEADER.len() as u64;
pub(super) const TRAILER_LEN: u64 = 8;
/// The bytes at a file's end that tell it from another version: the footer's checksum, and the trailer.
#[cfg(feature = "sql")]
pub(crate) const END_LEN: u64 = 4 + TRAILER_LEN;
const FRAME_SIZE: &str = "the size of a header or footer, in bytes,";

/// The length of a frame.
pub(super) fn len(tag: &[u8], payload_len: usize) -> u64 {
    (tag.len() + 4 + payload_len + 4) as u64
}

/// Fails if a frame cannot hold this much.
pub(super) fn check_len(payload_len: usize) -> Result<usize> {
    within(FRAME_SIZE, payload_len as u64, MAX_FOOTER_BYTES)
}

pub(super) fn encode(tag: &[u8], payload: &[u8]) -> Result<Vec<u8>> {
    Ok(checksum::seal([tag, &(check_len(payload.len())? as u32).to_le_bytes(), payload].concat()))
}

/// The payload of a whole frame.
pub(super) fn decode(tag: &[u8], frame: &Bytes) -> Result<Bytes> {
    let fields = checksum::unseal(frame)?.strip_prefix(tag).and_then(<[u8]>::split_first_chunk);
    let (len, payload) = fields.ok_or(Error::corrupt("a frame has the wrong tag"))?;
    ensure(u32::from_le_bytes(*len) as usize == payload.len(), "a frame has the wrong length")?;
    Ok(frame.slice_ref(payload))
}

/// The payload of the frame at `offset` in a source of `size` bytes.
pub(super) fn read(tag: &[u8], source: &dyn Source, offset: u64, size: u64) -> Result<Bytes> {
    let fetch =
        |len: u64| if offset + len <= size { Ok(source.read(offset..offset + len)?) } else { Err(Error::Checksum) };
    let payload_len = fetch(tag.len() as u64 + 4)?.last_chunk().map_or(0, |len| u32::from_le_bytes(*len));
    decode(tag, &fetch(len(tag, check_len(payload_len as usize)?))?)
}

pub(super) fn trailer(footer_frame_len: usize) -> Vec<u8> {
    [&(footer_frame_len as u32).to_le_bytes(), MAGIC].concat()
}

/// Checks the first [`SIGNATURE_LEN`] bytes of a file, or all if it has fewer.
pub(crate) fn check_signature(start: &[u8]) -> Result<()> {
    match start.strip_prefix(MAGIC).map(<[u8]>::first_chunk) {
        _ if start.is_empty() => Err(Error::Empty),
        _ if HEADER.starts_with(start) && start.len() < HEADER.len() => Err(Error::Truncated),
        Some(Some(&VERSION)) => Ok(()),
        Some(Some(&version)) => Err(Error::UnknownVersion(u16::from_le_bytes(version))),
        _ => Err(Error::NotFloe),
    }
}

/// Where the footer frame is in a file of `size` bytes that ends with `tail`.
pub(crate) fn locate_footer(size: u64, tail: &[u8]) -> Result<Range<u64>> {
    let frame_len = tail.strip_suffix(MAGIC).and_then(<[u8]>::last_chunk).ok_or(Error::Truncated)?;
    let frame_len = u64::from(u32::from_le_bytes(*frame_len));
    within(FRAME_SIZE, frame_len.saturating_sub(len(FOOTER, 0)), MAX_FOOTER_BYTES).at("footer")?;
    let start = size.checked_sub(TRAILER_LEN + frame_len).ok_or(Error::Truncated)?;
    Ok(start..start + frame_len)
}
