//! Arrow arrays, encoded.
//!
//! [`EncodedArray`] is a compressed `Float64Array` or `Float32Array` that can be read without decoding all of it:
//!
//! ```
//! use arrow::array::Float64Array;
//! use floe::array::{Comparison, EncodedArray};
//! use floe::codec::Codec;
//!
//! let plain = Float64Array::from(vec![Some(20.5), None, Some(21.25), Some(19.0)]);
//! let encoded = EncodedArray::encode(&plain, Codec::Strata)?;
//! assert_eq!(encoded.get(2)?, Some(21.25));
//! let warm = encoded.compare(Comparison::Gt, 20.0)?;
//! assert_eq!(encoded.filter(&warm)?, Float64Array::from(vec![20.5, 21.25]));
//! # Ok::<(), floe::Error>(())
//! ```
//!
//! Arrow's `Array` trait cannot be implemented outside Arrow, so encoded arrays travel in record batches as the
//! extension type [`EncodedChunks`].
//!
//! The private half of this module encodes and reads one chunk of a column of any type. Files are built on it.

mod blocks;
pub(crate) mod checksum;
pub(crate) mod column;
mod dictionary;
mod encoded;
mod extension;
pub(crate) mod ipc;
pub(crate) mod key;
pub(crate) mod layout;
pub(crate) mod packed;
pub(crate) mod reader;
pub(crate) mod selection;
mod validity;
pub(crate) mod words;

#[cfg(feature = "convert")]
pub(crate) use dictionary::STRICT;
pub(crate) use dictionary::outgrow_keys;
pub use encoded::{EncodedArray, FloatType};
pub use extension::EncodedChunks;
pub use key::Comparison;
