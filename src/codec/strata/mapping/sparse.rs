//! Strata for a chunk of integers. The integers are dictionary encoded if the distinct values are few and far apart,
//! like status codes, or if their frequencies are very skewed.

use super::dictionary::{Dictionary, Positions, Ranked, Rival};
use super::gaps::Level;
use super::sample::Sample;
use super::{DICTIONARY, FLAGGED_DICTIONARY};
use crate::codec::coder::{Coder, Decoder, Head, Parts};
use crate::codec::strata::blocks;
use crate::codec::strata::blocks::{BLOCKS, Blocks};
use crate::codec::{Error, Result};

pub(in crate::codec) const INTEGERS: Coder<i64> =
    Coder { encode: |values| encode_at(values, Level::Values), open: |head| open_at(head, Level::Values) };

/// A chunk of at most this many is always plain, and does not spend a byte to say so.
pub(in crate::codec) const SHORT: usize = 256;
/// The first byte of the head of a longer chunk that has no dictionary.
const PLAIN: u8 = 0;

pub(super) fn encode_at(values: &[i64], level: Level) -> Result<Parts> {
    if values.len() <= SHORT {
        return Ok(blocks::encode(values));
    }
    // Sorted values, such as times, recur only in runs, so a dictionary cannot help.
    if !values.is_sorted() {
        let sample = Sample::of(values);
        let bits = sample.extrapolate(blocks::estimate(&sample.values));
        let rival = Rival { integers: values, restore: Some(|integer| integer), bits };
        if let Some(dictionary) = Dictionary::if_smaller(values, &sample, rival, Positions::MayBeCommon, level)? {
            return dictionary.encode(BLOCKS);
        }
    }
    let mut parts = blocks::encode(values);
    parts.head.insert(0, PLAIN);
    Ok(parts)
}

pub(super) fn open_at(head: Head, level: Level) -> Result<Box<dyn Decoder<i64>>> {
    match head.bytes.first() {
        _ if head.len <= SHORT => (BLOCKS.open)(head),
        Some(&PLAIN) => (BLOCKS.open)(Head { bytes: head.bytes.slice(1..), ..head }),
        Some(&(DICTIONARY | FLAGGED_DICTIONARY)) => Ok(Box::new(Ranked::open(head, Blocks::open, level)?)),
        _ => Err(Error::Corrupt("integers are neither plain nor ranks")),
    }
}
