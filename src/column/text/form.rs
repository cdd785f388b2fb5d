//! The Arrow types that text can be read as.

use arrow::datatypes::{DataType, Field};

use crate::column::layout::{Layout, value_type};

/// The type that a read gives a column of strings or binary values.
///
/// A file holds each distinct value of a chunk once. Views and dictionaries point to that, where `Utf8` needs a copy for
/// each row, so they are quicker to read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TextForm {
    /// The type that it was written with.
    #[default]
    AsWritten,
    /// `Utf8View` or `BinaryView`.
    Views,
    /// A dictionary with `Int32` keys. Its values may differ from batch to batch, and include some that no row has.
    Dictionaries,
}

impl TextForm {
    /// The type that `field` has in this form. Only text changes, and not an ordered dictionary.
    pub(crate) fn type_of(self, field: &Field) -> DataType {
        match (self, value_type(field.data_type())) {
            _ if self == Self::AsWritten || Layout::of(field) != Layout::Text => field.data_type().clone(),
            (Self::Views, values) if values.is_string() => DataType::Utf8View,
            (Self::Views, _) => DataType::BinaryView,
            (_, values) => DataType::Dictionary(DataType::Int32.into(), values.clone().into()),
        }
    }
}
