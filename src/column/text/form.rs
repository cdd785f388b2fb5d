//! The Arrow types that text can be read as.

use arrow::datatypes::{DataType, Field};

use crate::column::layout::{Layout, value_type};

/// The Arrow type in which a reader returns a column of strings or binary values.
///
/// A file stores each distinct value of a chunk once. Views and dictionaries point to that one copy, whereas `Utf8`
/// needs a copy for each row, so they are quicker to read. Ordered dictionaries keep their type in every form.
///
/// ```
/// use std::sync::Arc;
///
/// use arrow::array::{ArrayRef, RecordBatch, StringArray};
/// use arrow::datatypes::DataType;
/// use floe::file::{FloeFile, FloeWriter, TextForm, WriterOptions};
///
/// let sensor: ArrayRef = Arc::new(StringArray::from(vec!["north", "south", "north"]));
/// let batch = RecordBatch::try_from_iter([("sensor", sensor)])?;
/// let mut writer = FloeWriter::try_new(Vec::new(), batch.schema(), WriterOptions::new())?;
/// writer.write(&batch)?;
/// let file = FloeFile::try_new(bytes::Bytes::from(writer.finish()?))?;
///
/// let mut reader = file.reader().with_text_as(TextForm::Views).build()?;
/// let read = reader.next().unwrap()?;
/// assert_eq!(read.schema().field(0).data_type(), &DataType::Utf8View);
/// # Ok::<(), floe::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TextForm {
    /// The type that the column was written with. This is the default.
    #[default]
    AsWritten,
    /// `Utf8View` for strings, and `BinaryView` for binary values.
    Views,
    /// A dictionary array with `Int32` keys. The dictionary may differ from batch to batch, and may include values that
    /// no row uses.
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
