//! Removes repetition from a chunk before its values are coded, while keeping random access.
//!
//! [`runs`] is run-length encoding, and [`copies`] stores each repeated sequence once, in the manner of LZ77.

mod copies;
mod probe;
mod runs;
mod starts;
#[cfg(test)]
mod tests;

pub(in crate::codec) use probe::has_long_repeats;

use super::mapping::sparse::SHORT;
use crate::codec::Result;
use crate::codec::coder::{Coder, Decoder, Head, Parts};
use crate::codec::value::Word;

// The first byte of a head. No scale, dictionary or tag of integers starts with either.
const RUNS: u8 = 28;
const COPIES: u8 = 27;

/// Every read fetches a head, so the values that one holds take no more bytes than this.
const MOST_HEAD_BYTES: usize = 44 << 10;
/// A chunk of fewer bytes than this has too little to gain.
const FEWEST_BYTES: usize = 96;

/// Codes `values` with `plain`, or what is left of them without their repetition if that is clearly smaller.
pub(in crate::codec) fn encode<T: Word>(values: &[T], plain: Coder<T>) -> Result<Parts> {
    let mut best = (plain.encode)(values)?;
    if values.len() > SHORT && best.size() >= FEWEST_BYTES {
        // Each encoding must save enough to make up for a slower scan.
        if let Some(runs) = runs::encode(values, plain)?.filter(|runs| runs.size() < best.size() - best.size() / 12) {
            best = runs;
        }
        if let Some(copies) =
            copies::encode(values, plain)?.filter(|copies| copies.size() < best.size() - best.size() / 6)
        {
            best = copies;
        }
    }
    Ok(best)
}

/// Opens what [`encode`] wrote with the same `plain`.
pub(in crate::codec) fn open<T: Word>(head: Head, plain: Coder<T>) -> Result<Box<dyn Decoder<T>>> {
    match head.bytes.first().filter(|_| head.len > SHORT) {
        Some(&RUNS) => runs::open(head, plain),
        Some(&COPIES) => copies::open(head, plain),
        _ => (plain.open)(head),
    }
}
