//! Encodes one row group.

use std::ops::RangeInclusive;

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, Field, Schema};
use rayon::prelude::*;

use super::buffer::Group;
use super::options::ColumnPlan;
use super::order::Steps;
use crate::array::column::{Plain, encode_whole};
use crate::array::key::Key;
use crate::array::layout::Layout;
use crate::array::words::Words;
use crate::codec::round;
use crate::codec::value::{narrow, widen};
use crate::error::{At, Error, Result};
use crate::file::metadata::ChunkMetadata;
use crate::file::pages::{Paged, Part};
use crate::file::table::{Loss, column_name};
use crate::file::zones::{self, Zone, zone_rows};
use crate::index;

/// Longer strings are left out of the footer. A bound is never shortened, so that it can answer `min` and `max`.
const MAX_BOUND_LEN: usize = 128;

pub(super) struct EncodedGroup {
    pub rows: usize,
    pub chunks: Vec<ChunkMetadata>,
    pub bytes: Vec<Vec<u8>>,
    /// For each column whose order is watched; `None` if it has nulls.
    pub steps: Vec<Option<Steps>>,
}

struct EncodedChunk {
    metadata: ChunkMetadata,
    bytes: Vec<u8>,
    steps: Option<Steps>,
}

pub(super) fn encode_group(schema: &Schema, plans: &[ColumnPlan], group: Group) -> Result<EncodedGroup> {
    let encode = |(column, plan)| {
        let field = schema.field(column);
        let arrays: Vec<ArrayRef> = group.batches.iter().map(|batch| batch.column(column).clone()).collect();
        encode_chunk(field, plan, &arrays).at(column_name(field))
    };
    let chunks = plans.par_iter().enumerate().map(encode).collect::<Result<Vec<_>>>()?;
    let mut encoded = EncodedGroup { rows: group.rows, chunks: Vec::new(), bytes: Vec::new(), steps: Vec::new() };
    for (EncodedChunk { metadata, bytes, steps }, plan) in chunks.into_iter().zip(plans) {
        encoded.chunks.push(metadata);
        encoded.bytes.push(bytes);
        encoded.steps.extend(plan.watch_order.then_some(steps));
    }
    Ok(encoded)
}

fn encode_chunk(field: &Field, plan: &ColumnPlan, arrays: &[ArrayRef]) -> Result<EncodedChunk> {
    let mut bytes = Vec::new();
    if Layout::of(field) == Layout::Whole {
        let (shape, parts) = encode_whole(field, arrays)?;
        let (zones, data) = (Part::write(&[], &mut bytes)?, Paged::write(&parts, &mut bytes)?);
        let metadata = ChunkMetadata { shape, bounds: None, zones, data, index: None };
        return Ok(EncodedChunk { metadata, bytes, steps: None });
    }

    let mut plain = Plain::new(field.data_type(), arrays)?;
    if let (Some(Loss::Decimals(places)), Words::Floats(values)) = (plan.loss, &mut plain.words) {
        let fit = if *field.data_type() == DataType::Float32 { |value| widen(narrow(value)) } else { |value| value };
        values.iter_mut().for_each(|value| *value = fit(round(*value, places)));
    }
    // From here on the words are those that a reader gets, so statistics and the index describe them.
    let (shape, parts) = plain.encode(plan.encoding)?;
    if shape.nulls > 0 && !field.is_nullable() {
        return Err(Error::InvalidArgument("a dictionary has nulls, and the schema allows none".into()));
    }
    let summaries = zones::summarise(&plain);
    let zones = Part::write(&zones::encode(&summaries, field, shape)?, &mut bytes)?;
    let data = Paged::write(&parts, &mut bytes)?;
    let index = match (plan.index, &plain.words) {
        (Some(form), Words::Floats(values)) if !values.is_empty() => {
            Some((form, Paged::write(&index::build(values, form)?, &mut bytes)?))
        }
        _ => None,
    };
    let metadata = ChunkMetadata { shape, bounds: bounds(&plain, &summaries), zones, data, index };
    let steps = if plan.watch_order && shape.nulls == 0 { Steps::of(&plain) } else { None };
    Ok(EncodedChunk { metadata, bytes, steps })
}

fn bounds(plain: &Plain, zones: &[Zone]) -> Option<RangeInclusive<Key>> {
    let filled = || zones.iter().enumerate().filter(|(i, zone)| zone.nulls < zone_rows(*i, plain.valid.len()).len());
    let key = |word| plain.key(word).filter(|key| !matches!(key, Key::Text(text) if text.len() > MAX_BOUND_LEN));
    Some(key(filled().map(|(_, zone)| zone.min).min()?)?..=key(filled().map(|(_, zone)| zone.max).max()?)?)
}
