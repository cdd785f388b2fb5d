//! Building blocks that several codecs share. No module here depends on a codec.
//!
//! | module | job |
//! |---|---|
//! | [`streaming`] | the framework for codecs that code each value against those before it |
//! | [`bits`] | a bit-packing writer |
//! | [`kernels`] | the SIMD inner loops, for each instruction set |

pub mod bits;
pub mod kernels;
pub mod streaming;
