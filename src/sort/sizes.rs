//! Estimates the memory that each row of a batch takes.

use arrow::array::{ArrayRef, AsArray, OffsetSizeTrait, RecordBatch};
use arrow::datatypes::DataType;

use crate::column::nested::parts_of;
use crate::column::size::slice_size;

const VIEW: usize = size_of::<u128>();

pub(super) fn of_rows(batch: &RecordBatch) -> Vec<usize> {
    let mut sizes = vec![0; batch.num_rows()];
    batch.columns().iter().for_each(|array| add(array, &mut sizes));
    sizes
}

/// Returns how many leading rows with these `sizes` fit in `bytes`, and at least 1.
pub(super) fn rows_within(sizes: impl Iterator<Item = usize>, bytes: usize) -> usize {
    let totals = sizes.scan(0, |total, size| {
        *total += size;
        Some(*total)
    });
    totals.take_while(|&total| total <= bytes).count().max(1)
}

fn add(array: &ArrayRef, sizes: &mut [usize]) {
    use DataType::*;
    match array.data_type() {
        Utf8 => add_each(sizes, lengths(array.as_string::<i32>().value_offsets()).map(|len| 4 + len)),
        Binary => add_each(sizes, lengths(array.as_binary::<i32>().value_offsets()).map(|len| 4 + len)),
        LargeUtf8 => add_each(sizes, lengths(array.as_string::<i64>().value_offsets()).map(|len| 8 + len)),
        LargeBinary => add_each(sizes, lengths(array.as_binary::<i64>().value_offsets()).map(|len| 8 + len)),
        Utf8View => add_each(sizes, array.as_string_view().lengths().map(|len| VIEW + len as usize)),
        BinaryView => add_each(sizes, array.as_binary_view().lengths().map(|len| VIEW + len as usize)),
        Struct(_) => array.as_struct().columns().iter().for_each(|field| add(field, sizes)),
        List(_) => add_lists(array, sizes, lengths(array.as_list::<i32>().value_offsets())),
        LargeList(_) => add_lists(array, sizes, lengths(array.as_list::<i64>().value_offsets())),
        Map(..) => add_lists(array, sizes, lengths(array.as_map().value_offsets())),
        FixedSizeList(_, len) => add_lists(array, sizes, std::iter::repeat(*len as usize)),
        _ => add_each(sizes, std::iter::repeat(slice_size(array).div_ceil(array.len().max(1)))),
    }
}

fn lengths<O: OffsetSizeTrait>(offsets: &[O]) -> impl Iterator<Item = usize> {
    offsets.windows(2).map(|pair| (pair[1] - pair[0]).as_usize())
}

fn add_each(sizes: &mut [usize], more: impl Iterator<Item = usize>) {
    sizes.iter_mut().zip(more).for_each(|(size, more)| *size += more);
}

fn add_lists(lists: &ArrayRef, sizes: &mut [usize], lengths: impl Iterator<Item = usize>) {
    let items = parts_of(lists).swap_remove(0);
    if let Some(width) = items.data_type().primitive_width() {
        return add_each(sizes, lengths.map(|len| 8 + width * len));
    }
    let mut item_sizes = vec![0; items.len()];
    add(&items, &mut item_sizes);
    let mut item_sizes = item_sizes.into_iter();
    add_each(sizes, lengths.map(|len| 8 + item_sizes.by_ref().take(len).sum::<usize>()));
}
