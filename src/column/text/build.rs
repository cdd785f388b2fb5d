//! Builds the sorted dictionary of a text chunk, and the code of each value.

use std::collections::HashMap;

use arrow::array::{Array, ArrayRef, BinaryArray};
use arrow::datatypes::DataType;

use super::entries::Entries;
use super::page::shared_len;
use super::{EXPANDED_SIZE, copies_values, for_each_value};
use crate::column::packed::MAX_UNPACKED;
use crate::error::{Result, within};

pub(in crate::column) struct Built {
    pub entries: Entries,
    /// The position among the entries of each value that is not null.
    pub codes: Vec<i64>,
    /// The bytes of text in the entries, or in the rows if each has its own copy.
    pub unpacked: usize,
}

/// Numbers distinct values in the order that they first come.
#[derive(Default)]
struct Interner<'a> {
    numbers: HashMap<&'a [u8], u32, foldhash::fast::RandomState>,
    values: Vec<&'a [u8]>,
    /// For each value, the one that followed it last.
    successors: Vec<u32>,
    codes: Vec<i64>,
    bytes: u64,
}

impl<'a> Interner<'a> {
    #[inline]
    fn push(&mut self, value: &'a [u8]) {
        // Keys come in runs or in cycles, so the guess is mostly right, and a comparison is cheaper than a hash.
        let last = self.codes.last().map_or(0, |&code| code as usize);
        let code = match self.successors.get(last) {
            Some(&guess) if self.values[guess as usize] == value => guess as usize,
            _ => self.look_up(value, last),
        };
        self.bytes += value.len() as u64;
        self.codes.push(code as i64);
    }

    fn look_up(&mut self, value: &'a [u8], last: usize) -> usize {
        let next = self.values.len() as u32;
        let number = *self.numbers.entry(value).or_insert(next);
        if number == next {
            self.values.push(value);
            self.successors.push(next);
        }
        self.successors[last] = number;
        number as usize
    }
}

pub(in crate::column) fn build(data_type: &DataType, arrays: &[ArrayRef]) -> Result<Built> {
    let mut interner = Interner::default();
    interner.codes.reserve(arrays.iter().map(|array| array.len()).sum());
    for array in arrays {
        for_each_value(array, |value| value.into_iter().for_each(|value| interner.push(value)));
    }
    let Interner { values, mut codes, bytes, .. } = interner;
    let bytes = if copies_values(data_type) { bytes } else { values.iter().map(|value| value.len() as u64).sum() };
    let unpacked = within(EXPANDED_SIZE, bytes, MAX_UNPACKED)?;

    let sorted = sorted_numbers(&values);
    let mut positions = vec![0u32; sorted.len()];
    sorted.iter().zip(0..).for_each(|(&number, position)| positions[number as usize] = position);
    codes.iter_mut().for_each(|code| *code = positions[*code as usize].into());
    let entries = BinaryArray::from_iter_values(sorted.iter().map(|&number| values[number as usize]));
    Ok(Built { entries: Entries::new(data_type, entries)?, codes, unpacked })
}

/// The numbers of `values` in byte order. The first eight bytes in which they differ settle most comparisons.
fn sorted_numbers(values: &[&[u8]]) -> Vec<u32> {
    let first = values.first().copied().unwrap_or_default();
    let common = values.iter().fold(first.len(), |common, value| shared_len(&first[..common], value));
    let prefix = |value: &[u8]| {
        let (mut prefix, len) = ([0; 8], (value.len() - common).min(8));
        prefix[..len].copy_from_slice(&value[common..common + len]);
        u64::from_be_bytes(prefix)
    };
    let mut keyed: Vec<(u64, u32)> = values.iter().map(|value| prefix(value)).zip(0..).collect();
    keyed.sort_unstable_by_key(|&(prefix, _)| prefix);
    for ties in keyed.chunk_by_mut(|a, b| a.0 == b.0) {
        ties.sort_unstable_by_key(|&(_, number)| values[number as usize]);
    }
    keyed.into_iter().map(|(_, number)| number).collect()
}
