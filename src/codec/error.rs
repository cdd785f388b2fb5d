//! What can go wrong between values and bytes.

use super::{Codec, MAX_CHUNK_LEN};

/// The result of encoding or decoding.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure to encode or decode.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bytes are not something that an encoder writes. Holds what is wrong with them.
    #[error("invalid data: {0}")]
    Corrupt(&'static str),
    /// The bytes name a codec that this release does not have.
    #[error("unknown codec number {0}; a newer release of Floe may read it")]
    UnknownCodec(u8),
    /// The codec cannot do what was asked of it.
    #[error("the {codec} codec does not support {what}")]
    Unsupported {
        /// The codec that was asked.
        codec: Codec,
        /// What it was asked for.
        what: &'static str,
    },
    /// More values than one chunk holds.
    #[error("{0} values are more than the {MAX_CHUNK_LEN} that a chunk holds")]
    TooLong(u64),
    /// A read past the end.
    #[error("position {index} is out of bounds for {len} values")]
    OutOfBounds {
        /// The first position asked for that does not exist.
        index: usize,
        /// The number of values.
        len: usize,
    },
    /// An error bound that is not a positive, finite number.
    #[error("the maximum error must be positive and finite, not {0}")]
    InvalidMaxError(f64),
    /// A compression library refused to encode. Holds its name.
    #[error("{0} failed to compress")]
    Library(&'static str),
}

/// Fails with [`Error::Corrupt`] unless `condition` holds.
#[inline]
pub(crate) fn ensure(condition: bool, fault: &'static str) -> Result<()> {
    if condition { Ok(()) } else { Err(Error::Corrupt(fault)) }
}
