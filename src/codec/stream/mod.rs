//! Encoding one value at a time.
//!
//! An [`Encoder`] takes values as they are measured and a [`Decoder`] returns them, bit for bit, at the other end of
//! any pipe, socket or file. Both work in constant memory.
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

// What the streaming codecs are made of.
pub(super) mod bits;
pub(super) mod decimal;
pub(super) mod rule;
mod scheme;
pub(super) mod window;

// Their two containers: the blocks of a chunk, and the frames of a stream.
mod blocks;
mod decoder;
mod encoder;
mod frame;
mod raw;
mod singles;

#[cfg(test)]
pub(super) mod testing;
#[cfg(test)]
mod tests;

pub(super) use blocks::coders;
pub use decoder::Decoder;
pub use encoder::Encoder;
pub(super) use scheme::{Runs, Scheme};

use super::{Codec, Error, Result};

/// A codec restarts after this many values, which bounds the cost of a point read and the memory of a stream.
pub(super) const BLOCK_LEN: usize = 1024;

/// How many values a vectorised loop takes at a time. It writes to arrays of this length on the stack: only then can
/// the compiler tell that its stores leave the tables of powers alone.
pub(super) const BATCH_LEN: usize = 128;

impl Codec {
    /// Whether a stream's [`Encoder`] takes it. The others must see many values before they can write one.
    pub fn supports_streaming(self) -> bool {
        self.scheme().is_ok()
    }

    fn scheme(self) -> Result<Box<dyn Runs>> {
        self.coders().stream.map(|start| start()).ok_or(Error::Unsupported { codec: self, what: "streaming" })
    }
}
