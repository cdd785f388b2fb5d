//! The parts that codecs share. Each uses only those after it here, and none uses a codec.
//!
//! | module | job |
//! |---|---|
//! | [`streaming`] | codecs that code each value against those before it |
//! | [`whole`] | codecs that decode a chunk all at once |
//! | [`repeats`] | runs and patterns, stored once |
//! | [`mapping`] | floats to integers in the same order |
//! | [`blocks`] | integers in blocks of 128, with direct access |
//! | [`bits`] | a writer of bit fields |
//! | [`kernels`] | the inner loops, for each kind of CPU |

pub mod bits;
pub mod blocks;
pub mod kernels;
pub mod mapping;
pub mod repeats;
pub mod streaming;
pub mod whole;
