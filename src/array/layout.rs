//! Which way each Arrow type is stored, and what it takes in memory.

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{DataType, Field};

/// The widest decimal whose unscaled values fit an `i64`.
const MAX_DECIMAL_DIGITS: u8 = 18;

/// What a column's values become before they reach a codec.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layout {
    /// `f64`.
    Float,
    /// `i64`, in the same order.
    Integer,
    /// `i64` positions in a sorted dictionary of byte strings.
    Text,
    /// Nothing: the array is kept whole, as compressed Arrow IPC.
    Whole,
}

impl Layout {
    pub fn of(field: &Field) -> Self {
        // An ordered dictionary's own order carries meaning, and sorting it would lose that.
        if field.dict_is_ordered() == Some(true) { Self::Whole } else { Self::of_type(field.data_type()) }
    }

    pub fn of_type(data_type: &DataType) -> Self {
        use DataType::*;
        match data_type {
            Float32 | Float64 => Self::Float,
            Boolean | Date32 | Date64 | Time32(_) | Time64(_) | Timestamp(..) | Duration(_) => Self::Integer,
            Decimal32(..) | Decimal64(..) | Decimal128(..=MAX_DECIMAL_DIGITS, _) => Self::Integer,
            integer if integer.is_integer() => Self::Integer,
            Dictionary(_, values) if is_bytes(values) => Self::Text,
            bytes if is_bytes(bytes) => Self::Text,
            _ => Self::Whole,
        }
    }
}

fn is_bytes(data_type: &DataType) -> bool {
    use DataType::*;
    matches!(data_type, Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView)
}

/// The type of the values, behind a dictionary if there is one.
pub(crate) fn value_type(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => values,
        plain => plain,
    }
}

/// The memory that the rows of `array` take, not counting what they share with other slices where that can be told.
pub(crate) fn slice_size(array: &ArrayRef) -> usize {
    let views = |lengths: &mut dyn Iterator<Item = u32>| lengths.map(|len| size_of::<u128>() + len as usize).sum();
    match array.data_type() {
        DataType::Utf8View => views(&mut array.as_string_view().lengths()),
        DataType::BinaryView => views(&mut array.as_binary_view().lengths()),
        fixed if let Some(width) = fixed.primitive_width() => array.len() * width,
        _ => array.to_data().get_slice_memory_size().unwrap_or_else(|_| array.get_buffer_memory_size()),
    }
}
