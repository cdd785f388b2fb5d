//! Encodes one column chunk: its values, zone maps, bounds and index.
//!
//! A *word* is a value as the codecs take it: an `f64`, or an `i64` for integers, times and dictionary positions.

use std::ops::RangeInclusive;

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, FieldRef};

use super::{LeafPlan, Plain, SECTION_ROWS, Steps};
use crate::codec::coder::Parts;
use crate::codec::error::ensure;
use crate::codec::value::{narrow, widen};
use crate::codec::wire::Put;
use crate::codec::{Codec, Goal, MAX_CHUNK_LEN, Value, round};
use crate::column::categories;
use crate::column::key::Key;
use crate::column::layout::Layout;
use crate::column::reference::Formula;
use crate::column::selection::Selection;
use crate::column::shape::{Order, Origin, Shape};
use crate::column::stream::{Encoding, Sections, advance, even_ends};
use crate::column::text::Dictionary;
use crate::column::tree::Version;
use crate::column::words::Words;
use crate::column::{ipc, packed, zones};
use crate::error::Result;
use crate::index::{self, IndexForm};

/// Longer strings are left out of the footer. A bound is never shortened, so that it can answer `min` and `max`.
const MAX_BOUND_LEN: usize = 128;

pub(crate) struct EncodedChunk {
    pub shape: Shape,
    pub bounds: Option<RangeInclusive<Key>>,
    pub zones: Vec<u8>,
    pub data: Parts,
    pub index: Option<(IndexForm, Parts)>,
    /// Where the column rises and falls, if its order is watched and it has no nulls.
    pub steps: Option<Steps>,
}

/// How a leaf's rows are stored, and where its zones and sections end.
pub(super) struct Cuts {
    pub order: Order,
    pub zones: Vec<usize>,
    pub sections: Vec<usize>,
}

/// A formula that may make a leaf smaller, with its sources, and their words for each of the leaf's values.
pub(super) struct Offer {
    pub formula: Formula,
    pub sources: [usize; 2],
    pub operands: Vec<Words>,
}

impl EncodedChunk {
    /// A chunk that stores nothing.
    pub(super) fn empty(shape: Shape) -> Self {
        Self { shape, bounds: None, zones: Vec::new(), data: Parts::default(), index: None, steps: None }
    }

    pub(super) fn whole(field: &FieldRef, arrays: &[ArrayRef]) -> Result<Self> {
        let array = categories::join(field, arrays)?;
        let mut shape = Shape::new(Version::Two, Layout::Whole, Codec::Zstd, array.len(), array.logical_null_count());
        let body = ipc::encode_array(field, array)?;
        shape.unpacked = packed::claim(body[..body.len().min(packed::CLAIM_LEN)].to_vec().into())? as usize;
        Ok(Self { data: Parts { head: Vec::new(), body }, ..Self::empty(shape) })
    }

    /// The chunk of a struct or list. Only a list has `offsets`.
    pub(super) fn parent(layout: Layout, valid: &Selection, offsets: &[i64]) -> Result<Self> {
        let shape =
            Shape::new(Version::Two, layout, Codec::Strata, valid.len(), valid.len() - valid.count(0..valid.len()));
        let mut data = Parts { head: Plain::head(valid)?, body: Vec::new() };
        if layout == Layout::List && shape.values() > 0 {
            let ends = even_ends(offsets.len(), 2 * SECTION_ROWS);
            data.append(Sections::encode(offsets, &ends, Encoding::Codec(Codec::Strata))?.into_parts());
        }
        Ok(Self { data, ..Self::empty(shape) })
    }

    /// The chunk of `plain`, whose rows are in their stored order.
    pub(super) fn leaf(
        data_type: &DataType,
        mut plain: Plain,
        plan: &LeafPlan,
        cuts: &Cuts,
        offer: Option<Offer>,
    ) -> Result<(Self, Plain)> {
        if let (Some(places), Words::Floats(values)) = (plan.decimals, &mut plain.words) {
            let fit = if *data_type == DataType::Float32 { |value| widen(narrow(value)) } else { |value| value };
            values.iter_mut().for_each(|value| *value = fit(round(*value, places)));
        }
        let counts = std::iter::once(&0)
            .chain(&cuts.sections)
            .zip(&cuts.sections)
            .map(|(&start, &end)| plain.valid.count(start..end));
        let ends: Vec<usize> = counts.scan(0, |end, count| Some(advance(count, end).end)).collect();
        // From here on the words are those that a reader gets, so statistics and the index describe them.
        let (mut codec, mut stream) = match &mut plain.words {
            Words::Floats(values) => finish(Sections::encode_floats(values, &ends, plan.encoding)?),
            Words::Integers(values) => finish(Sections::encode(values, &ends, plan.encoding)?),
        };
        let mut origin = Origin::Own;
        if let Some(offer) = offer {
            let sources = offer.sources.map(|source| source as u32);
            let (own_codec, own) = leftovers(offer, &plain.words, &ends, plan.encoding)?;
            let least_saving = if plan.encoding == Encoding::Choose(Goal::Smallest) { 0 } else { stream.size() / 50 };
            if own.size() + least_saving < stream.size() {
                (codec, stream, origin) = (own_codec, own, Origin::Formula(sources));
            }
        }

        let shape = Shape::new(Version::Two, Layout::of_type(data_type), codec, plain.valid.len(), plain.nulls());
        let shape = Shape { order: cuts.order, origin, unpacked: plain.unpacked, ..shape };
        let mut data = Parts { head: Plain::head(&plain.valid)?, body: Vec::new() };
        if shape.values() > 0 {
            let dictionary = plain.entries.as_ref().map(|entries| Dictionary::encode(&entries.bytes)).transpose()?;
            dictionary.iter().for_each(|dictionary| data.head.put_blob(&dictionary.head));
            data.append(stream);
            data.body.extend(dictionary.into_iter().flat_map(|dictionary| dictionary.body));
        }
        let index = match (plan.index, &plain.words) {
            // Only the leaf of a list can have more values, and no filter tests that.
            (Some(form), Words::Floats(values)) if (1..=MAX_CHUNK_LEN).contains(&values.len()) => {
                Some((form, index::build(values, form)?))
            }
            _ => None,
        };
        let summaries = zones::summarise(&plain.words, Some(&plain.valid), 0, &cuts.zones);
        let key = |word| plain.key(word).filter(|key| !matches!(key, Key::Text(text) if text.len() > MAX_BOUND_LEN));
        let bounds = zones::bounds(&summaries).and_then(|(min, max)| Some(key(min)?..=key(max)?));
        Ok((
            Self { shape, bounds, zones: zones::encode(&summaries, data_type, shape)?, data, index, steps: None },
            plain,
        ))
    }
}

fn finish<T: Value>(sections: Sections<T>) -> (Codec, Parts) {
    (sections.codec(), sections.into_parts())
}

/// Encodes the formula of `offer`, and the streams of its residuals and corrections for `values`.
fn leftovers(offer: Offer, values: &Words, ends: &[usize], encoding: Encoding) -> Result<(Codec, Parts)> {
    let Offer { mut formula, operands, .. } = offer;
    let leftovers = formula.apply(values, &operands);
    let encoding = if encoding == Encoding::Choose(Goal::Smallest) { encoding } else { Encoding::Codec(Codec::Strata) };
    let (codec, residuals) = finish(Sections::encode(&leftovers.residuals, ends, encoding)?);
    let corrections = leftovers.corrections.as_ref().map(|corrections| Sections::encode(corrections, ends, encoding));
    let corrections = corrections.transpose()?.map(Sections::into_parts).unwrap_or_default();
    let restored = formula.restore(&operands, leftovers.residuals, &leftovers.corrections.unwrap_or_default());
    ensure(restored.same_bits(values), "a formula changed a value, which is a bug in Floe")?;

    let mut parts = Parts::default();
    formula.write(&mut parts.head);
    parts.head.put_blob(&corrections.head);
    if !corrections.head.is_empty() {
        parts.head.put_len(corrections.body.len());
    }
    parts.append(residuals);
    parts.body.extend(corrections.body);
    Ok((codec, parts))
}
