//! A leaf column that is being written, still as Arrow arrays, and ways to sample it.

use std::hash::BuildHasher;
use std::ops::Range;

use arrow::array::{Array, ArrayRef, BooleanBufferBuilder};
use arrow::compute::interleave;
use arrow::datatypes::DataType;

use super::Plain;
use crate::codec::kernels::BLOCK_LEN;
use crate::codec::value::Word;
use crate::column::layout::Layout;
use crate::column::selection::Selection;
use crate::column::stream::advance;
use crate::column::text::{bytes_at, for_each_value};
use crate::column::words::{Words, each_kind};
use crate::error::Result;

/// A sample has about one row in this many.
const ROWS_PER_PICK: usize = 16;
const HASHER: foldhash::quality::FixedState = foldhash::quality::FixedState::with_seed(1);

/// The rows of `arrays` that are not null.
pub(in crate::column) fn valid_rows(arrays: &[ArrayRef]) -> Selection {
    let mut valid = BooleanBufferBuilder::new(arrays.iter().map(|array| array.len()).sum());
    for array in arrays {
        match array.logical_nulls() {
            Some(nulls) => valid.append_buffer(nulls.inner()),
            None => valid.append_n(array.len(), true),
        }
    }
    Selection::of_mask(&valid.finish())
}

/// Up to `most` stretches from all over `rows` rows, each a block and the `lead` rows before it.
pub(in crate::column) fn sample_rows(rows: usize, most: usize, lead: usize) -> Vec<u32> {
    let (len, stretches) = (rows.min(lead + BLOCK_LEN), (rows / ROWS_PER_PICK / BLOCK_LEN).clamp(2, most));
    let start = |stretch: usize| (rows - len) * (2 * stretch + 1) / (2 * stretches);
    (0..stretches).flat_map(|stretch| start(stretch) as u32..(start(stretch) + len) as u32).collect()
}

pub(in crate::column) struct Leaf {
    pub node: usize,
    pub data_type: DataType,
    pub arrays: Vec<ArrayRef>,
    /// The row at which each array ends.
    ends: Vec<usize>,
}

impl Leaf {
    pub fn new(node: usize, data_type: &DataType, arrays: Vec<ArrayRef>) -> Self {
        let ends = arrays.iter().scan(0, |end, array| Some(advance(array.len(), end).end)).collect();
        Self { node, data_type: data_type.clone(), arrays, ends }
    }

    pub fn rows(&self) -> usize {
        self.ends.last().copied().unwrap_or(0)
    }

    pub fn layout(&self) -> Layout {
        Layout::of_type(&self.data_type)
    }

    pub fn plain(&self) -> Result<Plain> {
        Plain::new(&self.data_type, &self.arrays)
    }

    /// The array that has `row`, and its row there.
    fn locate(&self, row: usize) -> (usize, usize) {
        let number = self.ends.partition_point(|&end| end <= row);
        (number, row + self.arrays[number].len() - self.ends[number])
    }

    /// A word for each of `rows`, and zero for a null. Text is ranked among the values that these rows have.
    pub fn pick(&self, rows: &[u32]) -> Result<Words> {
        let places: Vec<(usize, usize)> = rows.iter().map(|&row| self.locate(row as usize)).collect();
        if self.layout() != Layout::Text {
            let picked = interleave(&self.arrays.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>(), &places)?;
            return Ok(Plain::new(&self.data_type, &[picked])?.into_rows());
        }
        let values: Vec<Option<&[u8]>> =
            places.into_iter().map(|(number, row)| bytes_at(&self.arrays[number], row)).collect();
        let mut distinct = values.clone();
        distinct.dedup();
        distinct.sort_unstable();
        distinct.dedup();
        Ok(Words::Integers(values.iter().map(|value| distinct.partition_point(|other| other < value) as i64).collect()))
    }

    /// For each of `rows`, a number that is the same for equal values, and almost never for others.
    pub fn fingerprints(&self, rows: Range<usize>) -> Result<Vec<u64>> {
        let part = |(array, &end): (&ArrayRef, &usize)| {
            let start = end - array.len();
            let own = rows.start.max(start)..rows.end.min(end);
            (!own.is_empty()).then(|| array.slice(own.start - start, own.len()))
        };
        let parts: Vec<ArrayRef> = self.arrays.iter().zip(&self.ends).filter_map(part).collect();
        if self.layout() == Layout::Text {
            let mut hashes = Vec::with_capacity(rows.len());
            parts.iter().for_each(|part| for_each_value(part, |value| hashes.push(HASHER.hash_one(value))));
            return Ok(hashes);
        }
        let words = Plain::new(&self.data_type, &parts)?.into_rows();
        Ok(each_kind!(words, words => words.into_iter().map(Word::to_word).collect()))
    }
}
