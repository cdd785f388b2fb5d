//! Entries of a dictionary in memory, and the arrays that positions among them stand for.

use std::sync::Arc;

use arrow::array::{Array, ArrayData, ArrayRef, BinaryArray, Int32Array, make_array};
use arrow::buffer::NullBuffer;
use arrow::compute::{cast_with_options, take};
use arrow::datatypes::DataType;
use bytes::Bytes;

use super::{EXPANDED_SIZE, STRICT, copies_values};
use crate::codec::error::ensure;
use crate::column::layout::value_type;
use crate::error::{Result, within};

pub(super) const OUTSIDE: &str = "a code is outside its dictionary";

/// Distinct values, in byte order.
pub(in crate::column) struct Entries {
    pub bytes: BinaryArray,
    /// The same, as the column's value type.
    pub typed: ArrayRef,
    longest: usize,
}

impl Entries {
    pub fn new(data_type: &DataType, bytes: BinaryArray) -> Result<Self> {
        let longest = bytes.offsets().lengths().max().unwrap_or(0);
        Ok(Self { typed: cast_with_options(&bytes, value_type(data_type), &STRICT)?, bytes, longest })
    }

    pub fn get(&self, code: i64) -> Option<Bytes> {
        let code = usize::try_from(code).ok().filter(|&code| code < self.bytes.len())?;
        Some(Bytes::copy_from_slice(self.bytes.value(code)))
    }

    pub fn longest(&self) -> usize {
        self.longest
    }

    /// The bytes of text in the rows that have `codes`.
    pub fn expanded_size(&self, codes: &[i64], nulls: Option<&NullBuffer>) -> u64 {
        let size = |code: i64| self.bytes.value_length((code as usize).min(self.bytes.len() - 1)) as u64;
        match nulls {
            Some(nulls) => nulls.valid_indices().map(|row| size(codes[row])).sum(),
            None => codes.iter().map(|&code| size(code)).sum(),
        }
    }

    /// The array that `codes` stand for, if that has at most `limit` bytes of text.
    pub fn expand(
        &self,
        data_type: &DataType,
        codes: &[i64],
        nulls: Option<NullBuffer>,
        limit: usize,
    ) -> Result<ArrayRef> {
        let greatest = codes.iter().fold(0, |greatest, code| code.cast_unsigned().max(greatest));
        ensure(greatest < self.bytes.len() as u64, OUTSIDE)?;
        if copies_values(data_type) && codes.len().saturating_mul(self.longest) > limit {
            within(EXPANDED_SIZE, self.expanded_size(codes, nulls.as_ref()), limit)?;
        }
        let codes = Int32Array::try_new(codes.iter().map(|&code| code as i32).collect(), nulls)?;
        let DataType::Dictionary(key_type, _) = data_type else { return Ok(take(&self.typed, &codes, None)?) };
        let keys: ArrayData = cast_with_options(&codes, key_type, &STRICT)?.into_data();
        let data = keys.into_builder().data_type(data_type.clone()).add_child_data(Arc::clone(&self.typed).into_data());
        Ok(make_array(data.build()?))
    }
}

/// The number of `entries`, from the first, for which `holds`.
pub(super) fn count_while(entries: &BinaryArray, holds: impl Fn(&[u8]) -> bool) -> usize {
    let (mut low, mut high) = (0, entries.len());
    while low < high {
        let middle = low.midpoint(high);
        if holds(entries.value(middle)) { low = middle + 1 } else { high = middle }
    }
    low
}
