//! The error type of the codecs.

use super::{Codec, MAX_CHUNK_LEN};

/// The result of encoding or decoding.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// An error from encoding or decoding.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bytes are malformed: no encoder writes them. Holds a description of the fault.
    #[error("invalid data: {0}")]
    Corrupt(&'static str),
    /// The bytes name a codec that this release does not have.
    #[error("unknown codec number {0}; a newer release of Floe may read it")]
    UnknownCodec(u8),
    /// The codec does not support the requested value type or operation.
    #[error("the {codec} codec does not support {what}")]
    Unsupported {
        /// The requested codec.
        codec: Codec,
        /// The unsupported feature, such as `"integers"`.
        what: &'static str,
    },
    /// There are more than [`MAX_CHUNK_LEN`] values for one chunk. Holds their number.
    #[error("{0} values are more than the {MAX_CHUNK_LEN} that a chunk holds")]
    TooLong(u64),
    /// A read went past the end of the values.
    #[error("position {index} is out of bounds for {len} values")]
    OutOfBounds {
        /// The requested position that is out of bounds.
        index: usize,
        /// The number of values.
        len: usize,
    },
    /// The error bound for lossy encoding is not a positive, finite number. Holds the bound.
    #[error("the maximum error must be positive and finite, not {0}")]
    InvalidMaxError(f64),
    /// An external compression library failed to encode. Holds the library's name.
    #[error("{0} failed to compress")]
    Library(&'static str),
}

/// Fails with [`Error::Corrupt`] unless `condition` holds.
#[inline]
pub(crate) fn ensure(condition: bool, fault: &'static str) -> Result<()> {
    if condition { Ok(()) } else { Err(Error::Corrupt(fault)) }
}
