//! Code shared by the streaming codecs: Gorilla, Chimp128, the Elf family, Pongo and Camel.
//!
//! Each codec is a [`Scheme`], which codes a value against the values before it. [`blocks`] stores a scheme's bits as a
//! chunk, and [`stream`](crate::codec::stream) sends them in frames.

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

/// How many values a vectorised loop takes at a time. The loop writes to stack arrays of this length: only then can the
/// compiler tell that its stores do not alias the tables of powers.
pub const BATCH_LEN: usize = 128;
