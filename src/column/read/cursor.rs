//! [`ChunkCursor`], which reads one chunk in a single pass, in the order that its rows are stored in.
//!
//! A *word* is a value as the codecs take it: an `f64`, or an `i64` for integers, times and dictionary positions.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, UInt32Array, new_null_array};
use arrow::buffer::NullBuffer;
use arrow::compute::take;
use arrow::datatypes::DataType;
use bytes::Bytes;

use super::blocks::{BlockReader, Stored};
use super::{Picks, search};
use crate::codec::Fragment;
use crate::codec::body::Body;
use crate::column::head::{ColumnHead, Residuals, Storage};
use crate::column::ipc;
use crate::column::key::{Key, KeyRanges, KeySet};
use crate::column::layout::Layout;
use crate::column::nested::Items;
use crate::column::selection::Selection;
use crate::column::words::{Values, Words, each_kind};
use crate::error::Result;

/// A reader of one chunk. A method that decodes rows takes a body that has their [`extents`](Self::extents). Any other
/// method needs only a body that can fetch.
pub(crate) struct ChunkCursor {
    head: Arc<ColumnHead>,
    floats: BlockReader<f64>,
    integers: BlockReader<i64>,
    corrections: BlockReader<i64>,
    whole: Option<ArrayRef>,
}

impl ChunkCursor {
    pub fn new(head: &Arc<ColumnHead>) -> Self {
        let (floats, integers, corrections) = Default::default();
        Self { head: Arc::clone(head), floats, integers, corrections, whole: None }
    }

    pub fn head(&self) -> &Arc<ColumnHead> {
        &self.head
    }

    /// The ranges of the body that reading `spans` needs.
    pub fn extents(&self, body: Body<'_>, spans: &[Range<usize>]) -> Result<Vec<Range<usize>>> {
        let (head, mut extents) = (self.head.as_ref(), Vec::new());
        let is_list = head.shape.layout == Layout::List;
        let runs =
            spans.iter().map(|span| if is_list { span.start..span.end + 1 } else { head.positions(span.clone()) });
        match &head.storage {
            Storage::Floats(stream) => Stored { head, stream, body }.extents(runs, &mut extents)?,
            Storage::Integers(stream) => Stored { head, stream, body }.extents(runs, &mut extents)?,
            Storage::Residuals(stored) => {
                for stream in stored.corrections.iter().chain([&stored.residuals]) {
                    Stored { head, stream, body }.extents(runs.clone(), &mut extents)?;
                }
            }
            Storage::Whole(body_len) => extents.push(0..*body_len),
            Storage::Nothing => {}
        }
        Ok(extents)
    }

    /// How many values have been decoded so far, counted in whole blocks.
    pub fn decoded(&self) -> usize {
        self.floats.decoded + self.integers.decoded + self.whole.as_ref().map_or(0, |array| array.len())
    }

    /// Decodes a word for each of `picks`, and zero for a null. A formula needs its `operands`, each with a word for
    /// each pick.
    pub fn words(&mut self, body: Body<'_>, picks: Picks<'_>, operands: &[Words]) -> Result<Words> {
        let head = self.head.as_ref();
        Ok(match &head.storage {
            Storage::Floats(stream) => Words::Floats(self.floats.read(&Stored { head, stream, body }, picks)?),
            Storage::Integers(stream) => Words::Integers(self.integers.read(&Stored { head, stream, body }, picks)?),
            Storage::Residuals(stored) => {
                let Residuals { formula, residuals, corrections } = stored.as_ref();
                let residuals = self.integers.read(&Stored { head, stream: residuals, body }, picks)?;
                let corrections =
                    corrections.as_ref().map(|stream| self.corrections.read(&Stored { head, stream, body }, picks));
                let mut words = formula.restore(operands, residuals, &corrections.transpose()?.unwrap_or_default());
                if let Some(nulls) = picks.nulls(head.valid()) {
                    let rows = !nulls.inner();
                    each_kind!(&mut words, words => rows.set_indices().for_each(|row| words[row] = Default::default()));
                }
                words
            }
            Storage::Whole(_) | Storage::Nothing => Words::zeros(head.shape.layout, picks.count()),
        })
    }

    /// Like [`words`](Self::words), as 32-bit values. The words must fit in 32 bits, and the chunk must refer to no
    /// other.
    pub fn narrow_words(&mut self, body: Body<'_>, picks: Picks<'_>) -> Result<Vec<u32>> {
        let head = self.head.as_ref();
        Ok(match &head.storage {
            Storage::Floats(stream) => self.floats.read(&Stored { head, stream, body }, picks)?,
            Storage::Integers(stream) => self.integers.read(&Stored { head, stream, body }, picks)?,
            _ => vec![0; picks.count()],
        })
    }

    /// The array that `values` of this chunk stand for. `data_type` is the chunk's, or for text any of its
    /// [forms](crate::column::TextForm).
    pub fn array(
        &self,
        body: Body<'_>,
        values: Values,
        nulls: Option<NullBuffer>,
        data_type: &DataType,
    ) -> Result<ArrayRef> {
        let ColumnHead { dictionary, shape, .. } = self.head.as_ref();
        match dictionary {
            _ if shape.values() == 0 => Ok(new_null_array(data_type, values.len())),
            Some(dictionary) => dictionary.expand(body, data_type, values.into_positions(), nulls, shape.unpacked),
            None => values.into_array(data_type, nulls),
        }
    }

    /// The rows of a leaf that refers to no other.
    pub fn read(&mut self, body: Body<'_>, picks: Picks<'_>) -> Result<ArrayRef> {
        let Storage::Whole(body_len) = self.head.storage else {
            let words = self.words(body, picks, &[])?;
            return self.array(body, Values::Wide(words), picks.nulls(self.head.valid()), &self.head.data_type);
        };
        let ColumnHead { data_type, shape, .. } = self.head.as_ref();
        let array = match &self.whole {
            Some(array) => array,
            None => {
                let packed = Bytes::copy_from_slice(body.get(0..body_len)?);
                self.whole.insert(ipc::decode_array(packed, data_type, shape.rows, shape.unpacked)?)
            }
        };
        if let Some(run) = picks.as_run() {
            return Ok(array.slice(run.start, run.len()));
        }
        let mut rows = Vec::new();
        picks.for_each(|row| rows.push(row as u32));
        Ok(take(array, &UInt32Array::from(rows), None)?)
    }

    /// The items that `picks` of a list have, of which there are `limit` in all.
    pub(super) fn items(&mut self, body: Body<'_>, picks: Picks<'_>, limit: usize) -> Result<Items> {
        let head = self.head.as_ref();
        let Storage::Integers(stream) = &head.storage else {
            return Ok(Items { runs: Vec::new(), lengths: vec![0; picks.count()] });
        };
        let (mut items, mut offsets, mut rows) = (Items::default(), Vec::new(), Vec::new());
        for span in picks.spans {
            offsets.resize(span.len() + 1, 0);
            self.integers.decode(&Stored { head, stream, body }, span.start, &mut offsets)?;
            picks.for_each_in(span, |row| rows.push(row - span.start));
            rows.drain(..).try_for_each(|row| items.push(offsets[row], offsets[row + 1], limit))?;
        }
        Ok(items)
    }

    /// The value that a word's key stands for.
    pub fn key(&self, body: Body<'_>, word_key: i64) -> Result<Key> {
        self.head.dictionary.as_ref().map_or(Ok(Key::Number(word_key)), |own| own.get(body, word_key).map(Key::Text))
    }

    /// The keys of the words that stand for members of `set`.
    pub fn resolve(&self, body: Body<'_>, set: &KeySet) -> Result<KeyRanges> {
        set.resolve(|edge| match edge {
            Key::Number(number) => Ok(*number),
            Key::Text(text) => self.head.dictionary.as_ref().map_or(Ok(0), |dictionary| dictionary.rank(body, text)),
        })
    }

    /// Returns a superset of the rows within `spans` that have a key in `keys`, pruning by the heads alone.
    pub fn candidates(&self, body: Body<'_>, spans: &[Range<usize>], keys: &KeyRanges) -> Result<Selection> {
        let head = self.head.as_ref();
        Ok(match &head.storage {
            Storage::Floats(stream) => search::candidates(&Stored { head, stream, body }, spans, keys)?,
            Storage::Integers(stream) => search::candidates(&Stored { head, stream, body }, spans, keys)?,
            Storage::Residuals(_) => Selection::of_runs(head.shape.rows, spans.iter().cloned()),
            Storage::Whole(_) | Storage::Nothing => Selection::none(head.shape.rows),
        })
    }

    /// Returns the rows within `spans` that have a value whose key is in `keys`. The chunk must refer to no other leaf.
    pub fn matches(&mut self, body: Body<'_>, spans: &[Range<usize>], keys: &KeyRanges) -> Result<Selection> {
        let head = self.head.as_ref();
        let mut matches = match &head.storage {
            Storage::Floats(stream) => search::matches(&mut self.floats, &Stored { head, stream, body }, spans, keys)?,
            Storage::Integers(stream) => {
                search::matches(&mut self.integers, &Stored { head, stream, body }, spans, keys)?
            }
            _ => Selection::none(head.shape.rows),
        };
        head.valid().into_iter().for_each(|valid| matches.intersect(valid));
        Ok(matches)
    }

    /// Returns how many floats the codec decodes at a time, or `None` if the chunk does not store floats.
    pub fn block_len(&self, body: Body<'_>) -> Result<Option<usize>> {
        let Storage::Floats(stream) = &self.head.storage else { return Ok(None) };
        Ok(Some(stream.sections(&(0..1))[0].decoder(body)?.block_len()))
    }

    /// Returns the fragments that NeaTS fitted to `rows`, or none if the chunk does not store floats.
    pub fn fragments(&self, body: Body<'_>, rows: Range<usize>) -> Result<Vec<Fragment<f64>>> {
        let Storage::Floats(stream) = &self.head.storage else { return Ok(Vec::new()) };
        let (positions, mut fragments) = (self.head.positions(rows), Vec::new());
        for section in stream.sections(&positions) {
            let own = section.decoder(body)?.fragments(body.skip(section.offset()), section.local(&positions));
            let rows = |own: Range<usize>| {
                self.head.rows(section.positions.start + own.start..section.positions.start + own.end)
            };
            fragments.extend(own.into_iter().map(|fragment| Fragment { rows: rows(fragment.rows), ..fragment }));
        }
        Ok(fragments)
    }
}
