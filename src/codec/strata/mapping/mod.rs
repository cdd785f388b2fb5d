//! The float mapping: converts floats to integers and back, preserving their order, for use with any integer coder.
//!
//! For example, 21.3 and 21.5 become 213 and 215. A chunk's integers are either its values under a [`scale`], with
//! [`corrections`] for the values that the scale does not restore exactly, or their ranks in a sorted [`dictionary`].
//! [`choose`] picks the scale from a [`sample`]. Chunks of integers can be dictionary encoded too: see [`sparse`].

mod choose;
mod common;
mod corrections;
mod dictionary;
mod entries;
mod gaps;
mod grid;
mod integers;
mod ranks;
mod sample;
mod scale;
mod scaled;
pub(in crate::codec) mod sparse;
pub(in crate::codec) mod split;
#[cfg(test)]
mod tests;

use dictionary::{Dictionary, Positions, Ranked, Rival};
use gaps::Level;
use integers::Integers;
use sample::Sample;
use scaled::{Applied, Scaled};

use super::blocks::BLOCKS;
use crate::codec::Result;
use crate::codec::coder::{Coder, Decoder, Head, Parts};
pub(crate) use grid::Grid;

/// The first byte of a head that holds a dictionary, without or with a byte of flags. No scale starts with either.
const DICTIONARY: u8 = 30;
const FLAGGED_DICTIONARY: u8 = 29;

/// Maps `values` to integers, and codes those with one call of `integers`. Side streams are coded with Strata.
pub(in crate::codec) fn encode(values: &[f64], integers: Coder<i64>) -> Result<Parts> {
    encode_with(values, integers, Positions::Ranks)
}

/// Like [`encode`], for Strata's blocks, whose integers need not preserve the order of the values.
pub(in crate::codec) fn encode_in_blocks(values: &[f64]) -> Result<Parts> {
    encode_with(values, BLOCKS, Positions::MayBeCommon)
}

fn encode_with(values: &[f64], integers: Coder<i64>, positions: Positions) -> Result<Parts> {
    let sample = Sample::of(values);
    let choice = choose::scale(values, &sample);
    let scaled = Applied::new(values, choice.scale);
    let restore = scaled.corrections.is_none().then_some(|integer| scaled.scale.restore(integer));
    let rival = Rival { integers: &scaled.integers, restore, bits: choice.bits };
    match Dictionary::if_smaller(values, &sample, rival, positions, Level::Values)? {
        Some(dictionary) => dictionary.encode(integers),
        None => scaled.encode(integers),
    }
}

/// Opens what [`encode`] wrote with the same `integers`.
pub(in crate::codec) fn open(head: Head, integers: Coder<i64>) -> Result<Box<dyn Decoder<f64>>> {
    open_with(head, integers.open)
}

/// Like [`open`], for a decoder whose type is known, and which may then restore floats as it decodes.
pub(in crate::codec) fn open_with<I: Integers>(
    head: Head,
    open: fn(Head) -> Result<I>,
) -> Result<Box<dyn Decoder<f64>>> {
    Ok(match head.bytes.first() {
        Some(&(DICTIONARY | FLAGGED_DICTIONARY)) => Box::new(Ranked::open(head, open, Level::Values)?),
        _ => Box::new(Scaled::open(head, open)?),
    })
}
