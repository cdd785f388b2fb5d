//! A dictionary's entries in memory, and the decoding of dictionary codes to Arrow arrays.

use std::sync::{Arc, OnceLock};

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, Int32Array, make_array};
use arrow::buffer::{Buffer, NullBuffer};
use arrow::compute::{cast_with_options, take};
use arrow::datatypes::{BinaryType, ByteArrayType, DataType, LargeBinaryType, LargeUtf8Type, Utf8Type};
use bytes::Bytes;

use super::{EXPANDED_SIZE, STRICT, copies_values};
use crate::codec::error::ensure;
use crate::codec::kernels::{copy_entries, vectorised};
use crate::column::layout::value_type;
use crate::error::{Error, Result, within};

pub(super) const OUTSIDE: &str = "a code is outside its dictionary";

/// Distinct values, in byte order.
pub(in crate::column) struct Entries {
    pub bytes: BinaryArray,
    /// The entries, cast to the column's value type.
    pub typed: ArrayRef,
    /// The entries as views, cached once a read has asked for views.
    views: OnceLock<ArrayRef>,
    longest: usize,
}

impl Entries {
    pub fn new(data_type: &DataType, bytes: BinaryArray) -> Result<Self> {
        let longest = bytes.offsets().lengths().max().unwrap_or(0);
        Ok(Self {
            typed: cast_with_options(&bytes, value_type(data_type), &STRICT)?,
            bytes,
            views: OnceLock::new(),
            longest,
        })
    }

    pub fn get(&self, code: i64) -> Option<Bytes> {
        let code = usize::try_from(code).ok().filter(|&code| code < self.bytes.len())?;
        Some(Bytes::copy_from_slice(self.bytes.value(code)))
    }

    pub fn longest(&self) -> usize {
        self.longest
    }

    /// The bytes of text in the rows that have `codes`.
    pub fn expanded_size(&self, codes: &[u32], nulls: Option<&NullBuffer>) -> u64 {
        let size = |code: u32| self.bytes.value_length((code as usize).min(self.bytes.len() - 1)) as u64;
        match nulls {
            Some(nulls) => nulls.valid_indices().map(|row| size(codes[row])).sum(),
            None => codes.iter().map(|&code| size(code)).sum(),
        }
    }

    /// The array that `codes` stand for, if that has at most `limit` bytes of text.
    pub fn expand(
        &self,
        data_type: &DataType,
        codes: Vec<u32>,
        nulls: Option<NullBuffer>,
        limit: usize,
    ) -> Result<ArrayRef> {
        let greatest = vectorised(
            #[inline(always)]
            || codes.iter().copied().fold(0, u32::max),
        );
        ensure((greatest as usize) < self.bytes.len(), OUTSIDE)?;
        if copies_values(data_type) {
            if codes.len().saturating_mul(self.longest) > limit {
                within(EXPANDED_SIZE, self.expanded_size(&codes, nulls.as_ref()), limit)?;
            }
            let copies = match data_type {
                DataType::Utf8 => Self::copies::<Utf8Type>,
                DataType::LargeUtf8 => Self::copies::<LargeUtf8Type>,
                DataType::Binary => Self::copies::<BinaryType>,
                _ => Self::copies::<LargeBinaryType>,
            };
            return copies(self, &codes, nulls).ok_or(Error::corrupt("a column's text is too long for its type"));
        }
        let keys = Int32Array::try_new(Buffer::from_vec(codes).into(), nulls)?;
        let DataType::Dictionary(key_type, _) = data_type else {
            return Ok(take(self.views(data_type)?, &keys, None)?);
        };
        // Every batch shares the entries, so that batches can be joined without outgrowing their keys.
        let data = cast_with_options(&keys, key_type, &STRICT)?.into_data().into_builder().data_type(data_type.clone());
        Ok(make_array(data.add_child_data(self.typed.to_data()).build()?))
    }

    fn copies<T: ByteArrayType>(&self, codes: &[u32], nulls: Option<NullBuffer>) -> Option<ArrayRef> {
        Some(Arc::new(copy_entries(self.typed.as_bytes_opt::<T>()?, self.longest, codes, nulls)?))
    }

    fn views(&self, data_type: &DataType) -> Result<&ArrayRef> {
        if let Some(views) = self.views.get() {
            return Ok(views);
        }
        let views = cast_with_options(&self.typed, data_type, &STRICT)?;
        Ok(self.views.get_or_init(|| views))
    }
}

/// Binary searches for the number of leading `entries` for which `holds` is true, like `partition_point`.
pub(super) fn count_while(entries: &BinaryArray, holds: impl Fn(&[u8]) -> bool) -> usize {
    let (mut low, mut high) = (0, entries.len());
    while low < high {
        let middle = low.midpoint(high);
        if holds(entries.value(middle)) { low = middle + 1 } else { high = middle }
    }
    low
}
