//! Reads selected rows of one chunk as an Arrow array.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, UInt32Array, new_null_array};
use arrow::buffer::NullBuffer;
use arrow::compute::take;
use bytes::Bytes;

use super::blocks::Blocks;
use super::column::{ColumnHead, Storage};
use super::ipc;
use super::key::KeyRanges;
use super::selection::Selection;
use super::words::Words;
use crate::codec::body::Body;
use crate::error::Result;

enum Values {
    Floats(Blocks<f64>),
    Integers(Blocks<i64>),
    Whole { body_len: usize, array: Option<ArrayRef> },
    Nothing,
}

/// One pass over a chunk. Each read takes *spans*, runs of rows in order, and a body that has their
/// [`extents`](Self::extents).
pub(crate) struct ColumnReader {
    head: Arc<ColumnHead>,
    values: Values,
}

impl ColumnReader {
    pub fn new(head: &Arc<ColumnHead>) -> Self {
        let values = match &head.storage {
            Storage::Floats(decoder) => Values::Floats(Blocks::new(decoder, head)),
            Storage::Integers(decoder) => Values::Integers(Blocks::new(decoder, head)),
            &Storage::Whole(body_len) => Values::Whole { body_len, array: None },
            Storage::Nothing => Values::Nothing,
        };
        Self { head: Arc::clone(head), values }
    }

    /// The ranges of the body that reading `spans` needs.
    pub fn extents(&self, spans: &[Range<usize>]) -> Vec<Range<usize>> {
        let mut extents = Vec::new();
        match &self.values {
            Values::Floats(blocks) => blocks.extents(spans, &mut extents),
            Values::Integers(blocks) => blocks.extents(spans, &mut extents),
            Values::Whole { body_len, .. } => extents.push(0..*body_len),
            Values::Nothing => {}
        }
        extents
    }

    /// How many values have been decoded so far, counted in whole blocks.
    pub fn decoded(&self) -> usize {
        match &self.values {
            Values::Floats(blocks) => blocks.decoded,
            Values::Integers(blocks) => blocks.decoded,
            Values::Whole { array, .. } => array.as_ref().map_or(0, |array| array.len()),
            Values::Nothing => 0,
        }
    }

    /// The rows of `selection` within `spans`.
    pub fn read(&mut self, body: Body<'_>, spans: &[Range<usize>], selection: &Selection) -> Result<ArrayRef> {
        let ColumnHead { data_type, dictionary, shape, .. } = self.head.as_ref();
        let nulls = || {
            let nulls = NullBuffer::new(selection.pick(spans, self.head.valid()?));
            (nulls.null_count() > 0).then_some(nulls)
        };
        match &mut self.values {
            Values::Floats(blocks) => {
                Words::Floats(blocks.read(body, spans, selection)?).into_array(data_type, nulls())
            }
            Values::Integers(blocks) => {
                let words = blocks.read(body, spans, selection)?;
                match dictionary {
                    Some(dictionary) => dictionary.expand(data_type, &words, nulls()),
                    None => Words::Integers(words).into_array(data_type, nulls()),
                }
            }
            Values::Whole { body_len, array } => {
                let array = match array {
                    Some(array) => array,
                    None => {
                        let packed = Bytes::copy_from_slice(body.get(0..*body_len)?);
                        array.insert(ipc::decode_array(packed, data_type, shape.rows)?)
                    }
                };
                pick(array, spans, selection)
            }
            Values::Nothing => {
                Ok(new_null_array(data_type, spans.iter().map(|span| selection.count(span.clone())).sum()))
            }
        }
    }

    /// The rows within `spans` that have a value whose key is in `keys`.
    pub fn matches(&mut self, body: Body<'_>, spans: &[Range<usize>], keys: &KeyRanges) -> Result<Selection> {
        let mut matches = match &mut self.values {
            Values::Floats(blocks) => blocks.matches(body, spans, keys)?,
            Values::Integers(blocks) => blocks.matches(body, spans, keys)?,
            Values::Whole { .. } | Values::Nothing => Selection::none(self.head.shape.rows),
        };
        if let Some(valid) = self.head.valid() {
            matches.intersect(valid);
        }
        Ok(matches)
    }
}

fn pick(array: &ArrayRef, spans: &[Range<usize>], selection: &Selection) -> Result<ArrayRef> {
    if let [span] = spans
        && selection.every(span.clone())
    {
        return Ok(array.slice(span.start, span.len()));
    }
    let mut rows = Vec::new();
    spans.iter().for_each(|span| selection.for_each(span.clone(), |row| rows.push(row as u32)));
    Ok(take(array, &UInt32Array::from(rows), None)?)
}
