//! Maps each Arrow type to the physical layout that stores it.

use arrow::datatypes::{DataType, Field};

/// The widest decimal whose unscaled values fit an `i64`.
const MAX_DECIMAL_DIGITS: u8 = 18;
/// A fixed-size list of more numbers than this is a stretch of a signal, and not a vector.
const MAX_COMPONENTS: i32 = 16;

/// What a chunk holds. The numbers are stored in files, and never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layout {
    /// No data, because another chunk of the same column has the values.
    Absent = 0,
    /// Values as `f64`.
    Float = 1,
    /// Values as `i64`, in a mapping that preserves their order.
    Integer = 2,
    /// `i64` positions in a sorted dictionary of byte strings.
    Text = 3,
    /// The whole array, as compressed Arrow IPC.
    Whole = 4,
    /// Only a validity bitmap. Each field has a child chunk of as many rows.
    Struct = 5,
    /// The offsets of each row's items in the child chunk. A map is a list of structs.
    List = 6,
    /// Only a validity bitmap. The child chunk has the same number of items for each row.
    FixedList = 7,
    /// Only a validity bitmap. Each position in a fixed-size list, such as x, y and z, has a child chunk of as many
    /// rows.
    Components = 8,
}

impl Layout {
    pub fn from_id(id: u8) -> Option<Self> {
        use Layout::*;
        [Absent, Float, Integer, Text, Whole, Struct, List, FixedList, Components].get(usize::from(id)).copied()
    }

    /// Returns whether the layout's values are ordered, and so have keys, bounds and zones.
    pub fn has_keys(self) -> bool {
        matches!(self, Self::Float | Self::Integer | Self::Text)
    }

    pub fn is_numeric(self) -> bool {
        matches!(self, Self::Float | Self::Integer)
    }

    /// The layout that splits a type into parts, if it has one.
    pub fn of_nested(data_type: &DataType) -> Option<Self> {
        match data_type {
            DataType::Struct(fields) if !fields.is_empty() => Some(Self::Struct),
            DataType::List(_) | DataType::LargeList(_) | DataType::Map(..) => Some(Self::List),
            DataType::FixedSizeList(item, 2..=MAX_COMPONENTS) if Self::of(item).is_numeric() => Some(Self::Components),
            DataType::FixedSizeList(_, 1..) => Some(Self::FixedList),
            _ => None,
        }
    }

    /// The layout of a field that is not split.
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
