//! Dictionary encoding of strings and binary values. The dictionary is sorted, so comparing values is comparing
//! integers.
//!
//! [`build`] finds a chunk's [`entries`]. A [`dictionary`] stores them in [`page`]s, so that a lookup fetches only one.
//! A read gives each row a copy of its entry, unless it asks for another [`form`].

mod build;
mod dictionary;
mod entries;
mod form;
mod page;

use arrow::array::{Array, ArrayData, AsArray};
use arrow::compute::CastOptions;
use arrow::datatypes::DataType;
use arrow::downcast_dictionary_array;

use super::categories::capacity;
pub(super) use build::{Built, build};
pub(super) use dictionary::Dictionary;
pub(super) use entries::Entries;
pub use form::TextForm;

/// Casts that fail on a value that does not fit, where the default makes it null.
pub(crate) const STRICT: CastOptions<'static> =
    CastOptions { safe: false, format_options: arrow::util::display::FormatOptions::new() };

const EXPANDED_SIZE: &str = "the size of a chunk's strings, in bytes,";

/// The bytes of one row of an array whose layout is `Text`, unless it is null.
pub(crate) fn bytes_at(array: &dyn Array, row: usize) -> Option<&[u8]> {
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

/// Calls `visit` with what [`bytes_at`] gives for each row.
#[inline]
pub(super) fn for_each_value<'a>(array: &'a dyn Array, mut visit: impl FnMut(Option<&'a [u8]>)) {
    let mut visit_text = |text: Option<&'a str>| visit(text.map(str::as_bytes));
    match array.data_type() {
        DataType::Utf8 => array.as_string::<i32>().iter().for_each(&mut visit_text),
        DataType::LargeUtf8 => array.as_string::<i64>().iter().for_each(&mut visit_text),
        DataType::Utf8View => array.as_string_view().iter().for_each(&mut visit_text),
        _ => (0..array.len()).for_each(|row| visit(bytes_at(array, row))),
    }
}

/// Whether an array of this type holds a copy of a value for each row that has it.
pub(super) fn copies_values(data_type: &DataType) -> bool {
    !matches!(data_type, DataType::Dictionary(..) | DataType::Utf8View | DataType::BinaryView)
}

/// Whether the dictionaries at any one place in `arrays`, which have one type, are together too long for their keys.
pub(crate) fn outgrow_keys(arrays: &[ArrayData]) -> bool {
    let children = |child: usize| arrays.iter().map(|array| array.child_data()[child].clone()).collect::<Vec<_>>();
    if let DataType::Dictionary(key, _) = arrays[0].data_type()
        && key.primitive_width() <= Some(2)
    {
        let mut dictionaries = children(0);
        dictionaries.dedup_by(|a, b| a.ptr_eq(b) || a == b);
        return dictionaries.len() > 1 && dictionaries.iter().map(ArrayData::len).sum::<usize>() >= capacity(key);
    }
    (0..arrays[0].child_data().len()).any(|child| outgrow_keys(&children(child)))
}
