//! Estimates the memory that rows take. The writer ends row groups by this size, and the reader refuses row groups that
//! claim too much.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::DataType;

use super::layout::Layout;
use super::nested::parts_of;

/// A row of a leaf inside a nested column counts as this much at least. Such rows are decoded to words all at once,
/// where those of a flat column are decoded a batch at a time.
pub(super) const NESTED_WIDTH: usize = size_of::<u64>();

/// The memory that the rows of `array` take, not counting what they share with other slices where that can be told.
pub(crate) fn slice_size(array: &ArrayRef) -> usize {
    let views = |lengths: &mut dyn Iterator<Item = u32>| lengths.map(|len| size_of::<u128>() + len as usize).sum();
    match array.data_type() {
        DataType::Utf8View => views(&mut array.as_string_view().lengths()),
        DataType::BinaryView => views(&mut array.as_binary_view().lengths()),
        fixed if let Some(width) = fixed.primitive_width() => array.len() * width,
        nested if Layout::of_nested(nested).is_some() => {
            let part = |part: &ArrayRef| slice_size(part).max(NESTED_WIDTH * part.len());
            size_of::<u32>() * array.len() + parts_of(array).iter().map(part).sum::<usize>()
        }
        _ => array.to_data().get_slice_memory_size().unwrap_or_else(|_| array.get_buffer_memory_size()),
    }
}

/// The least that `rows` of a flat column of `data_type` take.
pub(super) fn least_size(data_type: &DataType, rows: usize) -> usize {
    match Layout::of_type(data_type) {
        Layout::Whole => 0,
        Layout::Text => rows,
        _ => data_type.primitive_width().map_or(rows / 8, |width| rows * width),
    }
}
