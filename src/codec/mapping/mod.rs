//! Floats to integers and back, in a way that keeps their order, for any coder of integers.
//!
//! A chunk's integers are either its values under a [`scale`], with [`corrections`] for those that it does not restore
//! exactly, or their ranks in a sorted [`dictionary`]. [`choose`] picks the scale from a [`sample`]. Chunks of
//! integers can have a dictionary too: see [`sparse`].

mod choose;
mod corrections;
mod dictionary;
mod integers;
mod ranks;
mod sample;
mod scale;
mod scaled;
pub(super) mod sparse;
#[cfg(test)]
mod tests;

use super::Result;
use super::coder::{Coder, Decoder, Head, Parts};
use dictionary::{Dictionary, Ranked, Rival};
use integers::Integers;
use sample::Sample;
use scaled::{Applied, Scaled};

/// The first byte of a head that holds a dictionary. Any other starts a scale, whose exponent is never this.
const DICTIONARY: u8 = 30;

/// Maps `values` to integers, and codes those with one call of `integers`. Side streams are coded with Strata.
pub(super) fn encode(values: &[f64], integers: Coder<i64>) -> Result<Parts> {
    let sample = Sample::of(values);
    let choice = choose::scale(values, &sample);
    let scaled = Applied::new(values, choice.scale);
    let restore = scaled.corrections.is_none().then_some(|integer| scaled.scale.restore(integer));
    match Dictionary::if_smaller(values, &sample, Rival { integers: &scaled.integers, restore, bits: choice.bits })? {
        Some(dictionary) => dictionary.encode(scaled.integers, integers),
        None => scaled.encode(integers),
    }
}

/// Opens what [`encode`] wrote with the same `integers`.
pub(super) fn open(head: Head, integers: Coder<i64>) -> Result<Box<dyn Decoder<f64>>> {
    open_with(head, integers.open)
}

/// Like [`open`], for a decoder whose type is known, and which may then restore floats as it decodes.
pub(super) fn open_with<I: Integers>(head: Head, open: fn(Head) -> Result<I>) -> Result<Box<dyn Decoder<f64>>> {
    Ok(match head.bytes.first() {
        Some(&DICTIONARY) => Box::new(Ranked::open(head, open)?),
        _ => Box::new(Scaled::open(head, open)?),
    })
}
