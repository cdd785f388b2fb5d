//! What the streaming codecs are made of.
//!
//! A codec is a [`Scheme`], which codes each value against those before it. [`blocks`] makes a chunk of its bits, and
//! [`stream`](crate::codec::stream) sends them in frames.

pub mod bits;
mod blocks;
pub mod decimal;
pub mod raw;
pub mod rule;
pub mod scheme;
pub mod singles;
#[cfg(test)]
pub mod testing;
pub mod window;

pub(in crate::codec) use blocks::coders;
pub(in crate::codec) use scheme::{Runs, Scheme};

/// A codec restarts after this many values, which bounds the cost of a point read and the memory of a stream.
pub const BLOCK_LEN: usize = 1024;

/// How many values a vectorised loop takes at a time. It writes to arrays of this length on the stack: only then can
/// the compiler tell that its stores leave the tables of powers alone.
pub const BATCH_LEN: usize = 128;
