//! NeaTS, from "Learned Compression of Nonlinear Time Series With Random Access".
//!
//! A series of integers is cut into *fragments*. Each has a function that stays within an error bound of its values,
//! and one fixed-width *correction* (residual) per value. Random access therefore takes one function evaluation and one
//! read.
//!
//! | step | module |
//! |---|---|
//! | make the values small integers | [`multiples`], [`mapping`] |
//! | choose the kinds and error bounds to try | [`selection`] |
//! | find the longest fragments of each | [`approximation`], [`polygon`] |
//! | stitch them into the smallest partition | [`partition`] |
//! | round the parameters, and write records and corrections | [`rounding`], [`record`], [`encoder`] |
//! | find a row's fragment and evaluate it | [`directory`], [`function`], [`decoder`] |
//! | drop the corrections, for NeaTS-L | [`lossy`], [`exact`] |
//!
//! `docs/format/neats.md` defines the bytes.

mod approximation;
mod bits;
mod decoder;
mod directory;
mod encoder;
mod exact;
mod function;
mod lossy;
mod math;
mod multiples;
mod partition;
mod polygon;
mod record;
mod rounding;
mod selection;
#[cfg(test)]
mod tests;

use self::approximation::Model;
use self::decoder::Fragments;
use self::encoder::smaller;
use self::function::Kind;
use self::lossy::Lossy;
use super::coder::{Coder, Coders, Decoder, Head, Parts};
use super::strata::mapping;
use super::wire::Cursor;
use super::{Error, Result};

pub(super) const NEATS: Coders = coders::<Neats>();
pub(super) const LEATS: Coders = coders::<Leats>();
pub(super) const SNEATS: Coders = coders::<Sneats>();

/// The variants differ only in the models that they try, and share one decoder.
trait Variant {
    fn models(values: &[i64]) -> Vec<Model>;

    fn encode(values: &[i64]) -> Parts {
        encoder::encode(values, &Self::models(values), 0)
    }
}

struct Neats;
struct Leats;
struct Sneats;

impl Variant for Neats {
    fn models(values: &[i64]) -> Vec<Model> {
        selection::plausible(values, &Kind::ALL, 0)
    }
}

impl Variant for Leats {
    fn models(values: &[i64]) -> Vec<Model> {
        selection::plausible(values, &[Kind::Linear], 0)
    }
}

impl Variant for Sneats {
    fn models(values: &[i64]) -> Vec<Model> {
        selection::most_used(values)
    }
}

const fn coders<V: Variant>() -> Coders {
    Coders {
        stream: None,
        floats: Some(Coder { encode: encode_floats::<V>, open: open_floats }),
        integers: Some(Coder { encode: |values| Ok(multiples::encode(values, V::encode)), open: multiples::open }),
    }
}

/// The coder of the integers that stand for floats.
const fn mapped<V: Variant>() -> Coder<i64> {
    Coder { encode: |values| Ok(V::encode(values)), open: |head| Ok(Box::new(Fragments::open(head, 0)?)) }
}

/// The first byte of a float chunk's head.
const LOSSLESS: u8 = 0;
const LOSSY: u8 = 1;

fn in_mode(mode: u8, mut parts: Parts) -> Parts {
    parts.head.insert(0, mode);
    parts
}

fn encode_floats<V: Variant>(values: &[f64]) -> Result<Parts> {
    Ok(in_mode(LOSSLESS, mapping::encode(values, mapped::<V>())?))
}

fn open_floats(head: Head) -> Result<Box<dyn Decoder<f64>>> {
    let mut cursor = Cursor::new(head.bytes);
    let mode = cursor.byte()?;
    let head = Head { bytes: cursor.rest(), ..head };
    match mode {
        LOSSLESS => mapping::open(head, mapped::<Neats>()),
        LOSSY => Ok(Box::new(Lossy::open(head)?)),
        _ => Err(Error::Corrupt("a NeaTS chunk has an unknown mode")),
    }
}

/// Encodes with NeaTS-L, for [`NEATS`] to open. `max_error` must be positive and finite. If all of `values` are widened
/// `f32`s, so are the decoded ones.
///
/// The partition only estimates sizes, so linear functions alone and lossless NeaTS are tried too, and the smallest
/// wins.
pub(super) fn encode_within(values: &[f64], max_error: f64) -> Result<Parts> {
    let lossy = |kinds| lossy::encode(values, max_error, kinds);
    let lossy = smaller(lossy(&[Kind::Linear])?, lossy(&Kind::ALL)?);
    Ok(smaller(encode_floats::<Neats>(values)?, in_mode(LOSSY, lossy)))
}
