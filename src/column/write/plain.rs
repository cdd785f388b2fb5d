//! A leaf column split into what codecs and statistics work on: non-null words, a validity bitmap and any dictionary.

use arrow::array::ArrayRef;
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::DataType;

use super::valid_rows;
use crate::codec::coder::Parts;
use crate::codec::wire::Put;
use crate::column::key::Key;
use crate::column::layout::Layout;
use crate::column::selection::Selection;
use crate::column::shape::Shape;
use crate::column::stream::{Encoding, Sections};
use crate::column::text::{self, Built, Entries};
use crate::column::tree::Version;
use crate::column::validity::Validity;
use crate::column::words::{Words, map_words};
use crate::error::Result;

pub(in crate::column) struct Plain {
    /// The values, nulls left out.
    pub words: Words,
    /// The rows that are not null.
    pub valid: Selection,
    pub entries: Option<Entries>,
    /// See [`Shape::unpacked`].
    pub unpacked: usize,
}

impl Plain {
    /// Takes apart `arrays`, whose layout has keys.
    pub fn new(data_type: &DataType, arrays: &[ArrayRef]) -> Result<Self> {
        let valid = valid_rows(arrays);
        if Layout::of_type(data_type) == Layout::Text {
            let Built { entries, codes, unpacked } = text::build(data_type, arrays)?;
            return Ok(Self { words: Words::Integers(codes), valid, entries: Some(entries), unpacked });
        }
        Ok(Self { words: Words::from_arrays(data_type, arrays)?, valid, entries: None, unpacked: 0 })
    }

    pub fn is_text(&self) -> bool {
        self.entries.is_some()
    }

    pub fn nulls(&self) -> usize {
        self.valid.len() - self.words.len()
    }

    /// The value that the key of one of the words stands for.
    pub fn key(&self, word_key: i64) -> Option<Key> {
        self.entries.as_ref().map_or(Some(Key::Number(word_key)), |entries| entries.get(word_key).map(Key::Text))
    }

    /// `values`, one for each of the words, with a zero in the place of each null.
    pub fn spread<T: Copy + Default>(&self, values: Vec<T>) -> Vec<T> {
        spread(&self.valid, values)
    }

    /// A word for each row, and zero for a null.
    pub fn into_rows(self) -> Words {
        map_words!(self.words, words => spread(&self.valid, words))
    }

    /// The rows that are not null, in order.
    pub fn rows_with_values(&self) -> Vec<u32> {
        let mut rows = Vec::with_capacity(self.words.len());
        self.valid.for_each(0..self.valid.len(), |row| rows.push(row as u32));
        rows
    }

    /// Permutes the rows, so that row `i` of the result is row `order[i]` of `self`.
    pub fn reordered(self, order: &[u32]) -> Self {
        if self.nulls() == 0 {
            return Self { words: self.words.gather(order), ..self };
        }
        let is_valid = |row: u32| self.valid.contains(row as usize);
        let valid = Selection::of_mask(&BooleanBuffer::collect_bool(order.len(), |place| is_valid(order[place])));
        let rows: Vec<u32> = order.iter().copied().filter(|&row| is_valid(row)).collect();
        Self { words: map_words!(self.words, words => spread(&self.valid, words)).gather(&rows), valid, ..self }
    }

    /// Returns the start of a chunk's head: the validity bitmap, if some rows are null and some are not.
    pub fn head(valid: &Selection) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        if !valid.is_full() && !valid.is_empty() {
            head.put_blob(&Validity::encode(valid)?);
        }
        Ok(head)
    }
}

fn spread<T: Copy + Default>(valid: &Selection, mut values: Vec<T>) -> Vec<T> {
    let count = values.len();
    if count < valid.len() {
        values.resize(valid.len(), T::default());
        Validity::new(valid.clone()).spread(0..valid.len(), count, &mut values);
    }
    values
}

/// Encodes floats as a chunk that stands alone, as those of format version 1 do.
pub(crate) fn encode_floats_alone(array: ArrayRef, encoding: Encoding) -> Result<(Shape, Parts)> {
    let Plain { words, valid, .. } = Plain::new(&array.data_type().clone(), &[array])?;
    let mut values = if let Words::Floats(values) = words { values } else { Vec::new() };
    let ends = [values.len()];
    let chunk = Sections::encode_floats(&mut values, &ends, encoding)?.0.swap_remove(0);
    let shape = Shape::new(Version::One, Layout::Float, chunk.codec(), valid.len(), valid.len() - values.len());
    Ok((shape, Parts { head: [&Plain::head(&valid)?[..], chunk.head()].concat(), body: chunk.body().to_vec() }))
}
