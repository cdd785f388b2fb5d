//! Streaming compression: encodes and decodes one value at a time.
//!
//! An [`Encoder`] compresses values as they are measured, and a [`Decoder`] returns them, bit for bit, at the other end
//! of any pipe, socket or file. Both work in constant memory. The values travel in *frames*, each of up to 1,024
//! values.
//!
//! ```
//! use floe::codec::Codec;
//! use floe::codec::stream::{Decoder, Encoder};
//!
//! let mut encoder = Encoder::try_new(Vec::new(), Codec::SelfStar)?;
//! encoder.push(21.5)?;
//! encoder.push(21.7)?;
//! encoder.flush()?;
//!
//! // The bytes so far hold the values so far.
//! let so_far = Decoder::new(encoder.get_ref().as_slice()).take(2);
//! assert_eq!(so_far.collect::<Result<Vec<_>, _>>()?, [21.5, 21.7]);
//!
//! encoder.push(21.6)?;
//! let bytes = encoder.finish()?;
//! assert_eq!(Decoder::new(bytes.as_slice()).collect::<Result<Vec<_>, _>>()?, [21.5, 21.7, 21.6]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! For `f32`, start with [`Encoder::try_new_for_singles`] and read with [`Decoder::singles`].

mod decoder;
mod encoder;
mod frame;
#[cfg(test)]
mod tests;

pub use decoder::Decoder;
pub use encoder::Encoder;

use super::support::streaming::Runs;
use super::{Codec, Error, Result};

impl Codec {
    /// Returns `true` if a stream's [`Encoder`] accepts this codec. The other codecs must see many values before they
    /// can write one.
    pub fn supports_streaming(self) -> bool {
        self.scheme().is_ok()
    }

    fn scheme(self) -> Result<Box<dyn Runs>> {
        self.coders().stream.map(|start| start()).ok_or(Error::Unsupported { codec: self, what: "streaming" })
    }
}
