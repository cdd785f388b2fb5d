//! Slices of numbers to bytes and back.
//!
//! A [`Chunk`] is up to [`MAX_CHUNK_LEN`] values under one [`Codec`]. It knows nothing of nulls, Arrow or files.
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
//! Every codec writes two parts. The *head* is what any read needs: scales, dictionaries, block offsets. The *body*
//! is the rest, and the head tells which of its bytes a run of values needs. That is all a container has to know to
//! fetch a few KiB for a point read.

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

// What they implement and share, and the types that users see.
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
