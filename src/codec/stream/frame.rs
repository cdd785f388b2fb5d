//! The framing of a stream: its preamble, and the header of each frame.

use std::io::{self, Read};

use crate::codec::error::ensure;
use crate::codec::support::streaming::BLOCK_LEN;
use crate::codec::support::streaming::bits::{MAX_BYTES_PER_VALUE, MAX_PARAMETER_BYTES};
use crate::codec::support::streaming::raw::Width;
use crate::codec::wire::Put;
use crate::codec::{Codec, Error};

const MAGIC: [u8; 4] = *b"FLOS";
/// A stream of doubles keeps the first version, which every release reads.
const VERSIONS: [(u8, Width); 2] = [(1, Width::Double), (2, Width::Single)];

pub(super) fn write_preamble(codec: Codec, width: Width, out: &mut Vec<u8>) {
    out.extend(MAGIC);
    out.extend(VERSIONS.iter().filter(|(_, own)| *own == width).flat_map(|&(version, _)| [version, codec.id()]));
}

pub(super) fn read_preamble(reader: &mut impl Read) -> io::Result<(Codec, Width)> {
    let [magic @ .., version, id] = read_array::<6>(reader)?;
    ensure(magic == MAGIC, "not a Floe stream").map_err(invalid)?;
    let known = VERSIONS.into_iter().find(|(own, _)| *own == version);
    let (_, width) = known.ok_or_else(|| invalid(Error::Corrupt("the stream has an unknown format version")))?;
    Ok((Codec::from_id(id).map_err(invalid)?, width))
}

/// What follows a frame's header.
#[derive(Clone, Copy)]
pub(super) enum Frame {
    /// A run of `len` values in `size` bytes.
    Coded { len: usize, size: usize },
    /// `len` uncompressed values. A raw frame ends its block, since the decoder's state has not seen these values.
    Raw { len: usize },
    /// The end-of-stream marker, which has no payload.
    End,
}

impl Frame {
    pub fn write(self, out: &mut Vec<u8>) {
        match self {
            Self::Coded { len, size } => [2 * len, size].into_iter().for_each(|field| out.put_len(field)),
            Self::Raw { len } => out.put_len(2 * len - 1),
            Self::End => out.put_len(0),
        }
    }

    /// Reads the header of a frame whose block already has `filled` values.
    pub fn read(reader: &mut impl Read, filled: usize) -> io::Result<Self> {
        let tag = read_len(reader, 2 * (BLOCK_LEN - filled))?;
        let len = tag.div_ceil(2);
        Ok(match tag {
            0 => Self::End,
            _ if tag % 2 == 1 => Self::Raw { len },
            _ => Self::Coded { len, size: read_len(reader, len * MAX_BYTES_PER_VALUE + MAX_PARAMETER_BYTES)? },
        })
    }
}

/// Reads a varint of at most `limit`, which two bytes always hold.
fn read_len(reader: &mut impl Read, limit: usize) -> io::Result<usize> {
    let [low] = read_array(reader)?;
    let [high] = if low < 0x80 { [0] } else { read_array(reader)? };
    let len = usize::from(low & 0x7f) | (usize::from(high) << 7);
    ensure(len <= limit, "a frame is longer than its block allows").map_err(invalid)?;
    Ok(len)
}

fn read_array<const N: usize>(reader: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    read_exact(reader, &mut bytes)?;
    Ok(bytes)
}

pub(super) fn read_exact(reader: &mut impl Read, bytes: &mut [u8]) -> io::Result<()> {
    reader.read_exact(bytes).map_err(|error| match error.kind() {
        io::ErrorKind::UnexpectedEof => io::Error::new(error.kind(), "the stream ends before its end mark"),
        _ => error,
    })
}

pub(super) fn invalid(error: Error) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, error)
}
