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
use crate::column::tree::Version;
use crate::error::{At, Error, Result, within};

/// The version of the format that this release writes.
pub const FORMAT_VERSION: u16 = Version::Two as u16;

const MAGIC: &[u8; 4] = b"FLOE";
pub(super) const ROW_GROUP: &[u8] = b"FLRG";
const FOOTER: &[u8; 4] = b"FLFT";

pub(super) fn header_tag(version: Version) -> Vec<u8> {
    [&MAGIC[..], &(version as u16).to_le_bytes()].concat()
}

pub(super) fn footer_tag(version: Version) -> Vec<u8> {
    [&FOOTER[..], &(version as u16).to_le_bytes()].concat()
}

fn known_version(bytes: [u8; 2]) -> Result<Version> {
    let number = u16::from_le_bytes(bytes);
    [Version::One, Version::Two].into_iter().find(|&known| known as u16 == number).ok_or(Error::UnknownVersion(number))
}

/// The length of the signature that starts a file: the magic bytes and the version.
pub(crate) const SIGNATURE_LEN: u64 = 6;
pub(super) const TRAILER_LEN: u64 = 8;
/// The length of the suffix that identifies one version of a file: the footer's checksum and the trailer.
pub(crate) const END_LEN: u64 = 4 + TRAILER_LEN;
const FRAME_SIZE: &str = "the size of a header or footer, in bytes,";

/// Returns the total length of a frame.
pub(super) fn len(tag: &[u8], payload_len: usize) -> u64 {
    (tag.len() + 4 + payload_len + 4) as u64
}

/// Fails if the payload is too large for a frame.
pub(super) fn check_len(payload_len: usize) -> Result<usize> {
    within(FRAME_SIZE, payload_len as u64, MAX_FOOTER_BYTES)
}

pub(super) fn encode(tag: &[u8], payload: &[u8]) -> Result<Vec<u8>> {
    Ok(checksum::seal([tag, &(check_len(payload.len())? as u32).to_le_bytes(), payload].concat()))
}

/// Checks a complete frame, and returns its payload.
pub(super) fn decode(tag: &[u8], frame: &Bytes) -> Result<Bytes> {
    let fields = checksum::unseal(frame)?.strip_prefix(tag).and_then(<[u8]>::split_first_chunk);
    let (len, payload) = fields.ok_or(Error::corrupt("a frame has the wrong tag"))?;
    ensure(u32::from_le_bytes(*len) as usize == payload.len(), "a frame has the wrong length")?;
    Ok(frame.slice_ref(payload))
}

/// Checks a complete footer frame, and returns its version and payload.
pub(super) fn decode_footer(frame: &Bytes) -> Result<(Version, Bytes)> {
    let number = checksum::unseal(frame)?.strip_prefix(FOOTER).and_then(<[u8]>::first_chunk);
    let version = known_version(*number.ok_or(Error::corrupt("a frame has the wrong tag"))?)?;
    Ok((version, decode(&footer_tag(version), frame)?))
}

/// Reads the frame at `offset` in a source of `size` bytes, and returns its payload.
pub(super) fn read(tag: &[u8], source: &dyn Source, offset: u64, size: u64) -> Result<Bytes> {
    let fetch =
        |len: u64| if offset + len <= size { Ok(source.read(offset..offset + len)?) } else { Err(Error::Checksum) };
    let payload_len = fetch(tag.len() as u64 + 4)?.last_chunk().map_or(0, |len| u32::from_le_bytes(*len));
    decode(tag, &fetch(len(tag, check_len(payload_len as usize)?))?)
}

pub(super) fn trailer(footer_frame_len: usize) -> Vec<u8> {
    [&(footer_frame_len as u32).to_le_bytes()[..], MAGIC].concat()
}

/// Checks the first [`SIGNATURE_LEN`] bytes of a file, or all if it has fewer.
pub(crate) fn check_signature(start: &[u8]) -> Result<Version> {
    match start.strip_prefix(MAGIC).map(<[u8]>::first_chunk) {
        _ if start.is_empty() => Err(Error::Empty),
        Some(Some(&version)) => known_version(version),
        Some(None) => Err(Error::Truncated),
        None if MAGIC.starts_with(start) => Err(Error::Truncated),
        None => Err(Error::NotFloe),
    }
}

/// Returns the byte range of the footer frame in a file of `size` bytes that ends with `tail`.
pub(crate) fn locate_footer(size: u64, tail: &[u8]) -> Result<Range<u64>> {
    let frame_len = tail.strip_suffix(MAGIC).and_then(<[u8]>::last_chunk).ok_or(Error::Truncated)?;
    let frame_len = u64::from(u32::from_le_bytes(*frame_len));
    within(FRAME_SIZE, frame_len.saturating_sub(len(&footer_tag(Version::Two), 0)), MAX_FOOTER_BYTES).at("footer")?;
    let start = size.checked_sub(TRAILER_LEN + frame_len).ok_or(Error::Truncated)?;
    Ok(start..start + frame_len)
}
