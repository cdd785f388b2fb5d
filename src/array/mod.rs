//! Compressed Arrow arrays of floats, with random access.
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
//! Arrow's `Array` trait cannot be implemented outside Arrow, so to put an encoded array in a record batch, convert it
//! to a binary column of the extension type [`EncodedChunks`].

pub(crate) mod checksum;
mod encoded;
mod extension;

pub use encoded::{EncodedArray, FloatType};
pub use extension::EncodedChunks;

pub use crate::column::key::Comparison;
