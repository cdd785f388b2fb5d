//! Compresses slices of `f64` or `i64` into bytes, and decodes them again.
//!
//! A [`Chunk`] holds up to [`MAX_CHUNK_LEN`] values, compressed with one [`Codec`]. This module does not deal with
//! nulls, Arrow or files. To encode values one at a time as they arrive, see [`stream`].
//!
//! ```
//! use floe::codec::{Chunk, Codec};
//!
//! let values: Vec<f64> = (0..10_000).map(|i| f64::from(i % 977) / 100.0).collect();
//! let chunk = Chunk::encode(&values, Codec::Strata)?;
//! assert_eq!(chunk.get(1_234)?, values[1_234]);
//! assert_eq!(Chunk::<f64>::from_bytes(chunk.to_bytes())?.decode()?, values);
//! # Ok::<(), floe::codec::Error>(())
//! ```
//!
//! Every codec writes two parts. The *head* is the metadata that any read needs: scales, dictionaries, block offsets.
//! The *body* is the rest, and the head tells which byte ranges of the body hold a given range of values. A container,
//! such as a file, needs to know no more than that to fetch only a few KiB for a point read.

// The codecs.
mod camel;
mod chimp;
mod elf;
mod gorilla;
mod neats;
mod pco;
mod pongo;
mod strata;
mod zstd;

// The traits and helpers that the codecs share, and the public types.
pub(crate) mod body;
mod choose;
mod chunk;
pub(crate) mod coder;
#[cfg(test)]
pub(crate) mod conformance;
pub(crate) mod error;
mod registry;
pub mod stream;
mod support;
pub(crate) mod value;
mod whole;
pub(crate) mod wire;

pub(crate) use camel::round;
pub use choose::Goal;
pub(crate) use chunk::check_max_error;
pub use chunk::{Chunk, MAX_CHUNK_LEN};
pub use coder::Fragment;
pub use error::{Error, Result};
pub use registry::Codec;
pub(crate) use strata::blocks::estimate;
pub(crate) use strata::mapping::Grid;
pub use support::kernels::simd_path;
pub(crate) use support::{bits, kernels};
pub use value::Value;
