//! Strings and binary values as positions in a sorted dictionary, so that comparing them is comparing integers.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayData, ArrayRef, AsArray, BinaryArray, Int32Array, make_array};
use arrow::buffer::{Buffer, NullBuffer, OffsetBuffer};
use arrow::compute::{CastOptions, cast_with_options, take};
use arrow::datatypes::DataType;
use arrow::downcast_dictionary_array;
use bytes::Bytes;

use super::layout::value_type;
use super::packed::{MAX_UNPACKED, pack, unpack};
use crate::codec::error::ensure;
use crate::codec::wire::{Cursor, Put};
use crate::error::{Result, within};

/// Casts that fail on a value that does not fit, where the default makes it null.
pub(crate) const STRICT: CastOptions<'static> =
    CastOptions { safe: false, format_options: arrow::util::display::FormatOptions::new() };

const EXPANDED_SIZE: &str = "the size of a chunk's strings, in bytes,";

/// The bytes of one row of an array whose layout is `Text`, unless it is null.
pub(super) fn bytes_at(array: &dyn Array, row: usize) -> Option<&[u8]> {
    if array.is_null(row) {
        return None;
    }
    downcast_dictionary_array! {
        array => bytes_at(array.values(), array.key(row)?),
        DataType::Utf8 => Some(array.as_string::<i32>().value(row).as_bytes()),
        DataType::LargeUtf8 => Some(array.as_string::<i64>().value(row).as_bytes()),
        DataType::Utf8View => Some(array.as_string_view().value(row).as_bytes()),
        DataType::Binary => Some(array.as_binary::<i32>().value(row)),
        DataType::LargeBinary => Some(array.as_binary::<i64>().value(row)),
        DataType::BinaryView => Some(array.as_binary_view().value(row)),
        _ => None,
    }
}

/// Numbers distinct values in the order that they first come.
#[derive(Default)]
struct Interner<'a> {
    numbers: HashMap<&'a [u8], i64>,
    codes: Vec<i64>,
    bytes: u64,
}

impl<'a> Interner<'a> {
    fn extend(&mut self, values: impl Iterator<Item = Option<&'a [u8]>>) {
        // Keys come in long runs, and a comparison is far cheaper than a hash.
        let (mut last, mut code) = (None, 0);
        for value in values.flatten() {
            if last != Some(value) {
                let next = self.numbers.len() as i64;
                (last, code) = (Some(value), *self.numbers.entry(value).or_insert(next));
            }
            self.bytes += value.len() as u64;
            self.codes.push(code);
        }
    }
}

/// The distinct values of a chunk, in byte order.
pub(crate) struct Dictionary {
    entries: BinaryArray,
    /// `entries` as the column's value type.
    typed: ArrayRef,
}

impl Dictionary {
    /// The dictionary of `arrays`, and the position in it of each value that is not null.
    pub fn build(data_type: &DataType, arrays: &[ArrayRef]) -> Result<(Self, Vec<i64>)> {
        let mut interner = Interner::default();
        interner.codes.reserve(arrays.iter().map(|array| array.len()).sum());
        for array in arrays {
            match data_type {
                DataType::Utf8 => interner.extend(array.as_string::<i32>().iter().map(|text| text.map(str::as_bytes))),
                _ => interner.extend((0..array.len()).map(|row| bytes_at(array, row))),
            }
        }
        if copies_values(data_type) {
            within(EXPANDED_SIZE, interner.bytes, MAX_UNPACKED)?;
        }
        let mut sorted: Vec<(&[u8], i64)> = interner.numbers.into_iter().collect();
        within(EXPANDED_SIZE, sorted.iter().map(|(value, _)| value.len() as u64).sum(), MAX_UNPACKED)?;
        sorted.sort_unstable();
        let mut positions = vec![0; sorted.len()];
        sorted.iter().zip(0..).for_each(|(&(_, number), position)| positions[number as usize] = position);
        interner.codes.iter_mut().for_each(|code| *code = positions[*code as usize]);
        let entries = BinaryArray::from_iter_values(sorted.into_iter().map(|(value, _)| value));
        Ok((Self::new(data_type, entries)?, interner.codes))
    }

    #[cfg(feature = "sql")]
    pub fn of_one(data_type: &DataType, value: &[u8]) -> Result<Self> {
        Self::new(data_type, BinaryArray::from_iter_values([value]))
    }

    fn new(data_type: &DataType, entries: BinaryArray) -> Result<Self> {
        Ok(Self { typed: cast_with_options(&entries, value_type(data_type), &STRICT)?, entries })
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        bytes.put_len(self.entries.len());
        self.entries.offsets().lengths().for_each(|len| bytes.put_len(len));
        bytes.extend_from_slice(self.entries.value_data());
        pack(&bytes)
    }

    /// Reads the dictionary of a chunk of `values` values.
    pub fn decode(data_type: &DataType, packed: Bytes, values: usize) -> Result<Self> {
        let mut cursor = Cursor::new(unpack(packed, MAX_UNPACKED)?);
        let count = cursor.len(values.min(cursor.remaining()))?;
        let lengths = (0..count).map(|_| cursor.len(MAX_UNPACKED)).collect::<Result<Vec<_>, _>>()?;
        let total: u64 = lengths.iter().map(|&len| len as u64).sum();
        ensure(total == cursor.remaining() as u64, "a dictionary's lengths disagree with its bytes")?;
        let entries = BinaryArray::try_new(OffsetBuffer::from_lengths(lengths), Buffer::from(cursor.rest()), None)?;
        ensure(entries.iter().is_sorted(), "a dictionary is out of order")?;
        Self::new(data_type, entries)
    }

    pub fn get(&self, code: i64) -> Option<Bytes> {
        let code = usize::try_from(code).ok().filter(|&code| code < self.entries.len())?;
        Some(Bytes::copy_from_slice(self.entries.value(code)))
    }

    /// The number of entries below `value`.
    pub fn rank(&self, value: &[u8]) -> i64 {
        let (mut low, mut high) = (0, self.entries.len());
        while low < high {
            let middle = low.midpoint(high);
            if self.entries.value(middle) < value { low = middle + 1 } else { high = middle }
        }
        low as i64
    }

    /// The array that `codes` stand for.
    pub fn expand(&self, data_type: &DataType, codes: &[i64], nulls: Option<NullBuffer>) -> Result<ArrayRef> {
        let greatest = codes.iter().fold(0, |greatest, code| code.cast_unsigned().max(greatest));
        ensure(greatest < self.entries.len() as u64, "a code is outside its dictionary")?;
        if copies_values(data_type) {
            let size = codes.iter().map(|&code| self.entries.value(code as usize).len() as u64);
            let valid = size.enumerate().filter(|(row, _)| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(*row)));
            within(EXPANDED_SIZE, valid.map(|(_, size)| size).sum(), MAX_UNPACKED)?;
        }
        let codes = Int32Array::try_new(codes.iter().map(|&code| code as i32).collect(), nulls)?;
        let DataType::Dictionary(key_type, _) = data_type else { return Ok(take(&self.typed, &codes, None)?) };
        let keys: ArrayData = cast_with_options(&codes, key_type, &STRICT)?.into_data();
        let data = keys.into_builder().data_type(data_type.clone()).add_child_data(Arc::clone(&self.typed).into_data());
        Ok(make_array(data.build()?))
    }

    pub fn memory(&self) -> usize {
        self.entries.get_array_memory_size() + self.typed.len() * size_of::<u128>()
    }
}

/// Whether an array of this type holds a copy of a value for each row that has it.
fn copies_values(data_type: &DataType) -> bool {
    !matches!(data_type, DataType::Dictionary(..) | DataType::Utf8View | DataType::BinaryView)
}

/// Whether the dictionaries at any one place in `arrays`, which have one type, are together too long for their keys.
pub(crate) fn outgrow_keys(arrays: &[ArrayData]) -> bool {
    let children = |child: usize| arrays.iter().map(|array| array.child_data()[child].clone()).collect::<Vec<_>>();
    if let DataType::Dictionary(key, _) = arrays[0].data_type()
        && let Some(width @ ..=2) = key.primitive_width()
    {
        let mut dictionaries = children(0);
        dictionaries.dedup_by(|a, b| a.ptr_eq(b) || a == b);
        let capacity = 1 << (8 * width - usize::from(key.is_signed_integer()));
        return dictionaries.len() > 1 && dictionaries.iter().map(ArrayData::len).sum::<usize>() >= capacity;
    }
    (0..arrays[0].child_data().len()).any(|child| outgrow_keys(&children(child)))
}
