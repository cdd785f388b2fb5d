//! Building blocks that several codecs share. No module here depends on a codec.
//!
//! | module | job |
//! |---|---|
//! | [`streaming`] | the frame of codecs that code each value against those before it |
//! | [`bits`] | a writer of bit fields |
//! | [`kernels`] | the inner loops, for each kind of CPU |

pub mod bits;
pub mod kernels;
pub mod streaming;
