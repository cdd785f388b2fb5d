//! Reads the Arrow schema that writers embed in a Parquet file, as a hint for types that Parquet cannot express.

use arrow::datatypes::Schema;
use arrow::ipc::convert::fb_to_schema;
use arrow::ipc::root_as_message;
use base64::prelude::{BASE64_STANDARD, Engine};
use flatbuffers::InvalidFlatbuffer;
use parquet::arrow::ARROW_SCHEMA_META_KEY;
use parquet::file::metadata::FileMetaData;

use super::footer::binary_metadata;
use crate::convert::input::ipc::check_schema;
use crate::error::{Error, Result};

fn damaged() -> Error {
    Error::InvalidInput("the Arrow schema in the Parquet file's metadata is damaged".into())
}

pub(super) fn read(file: &FileMetaData) -> Result<Option<Schema>> {
    let pair = file.key_value_metadata().into_iter().flatten().find(|pair| pair.key == ARROW_SCHEMA_META_KEY);
    let Some(text) = pair.and_then(|pair| pair.value.as_ref()) else { return Ok(None) };
    let bytes = BASE64_STANDARD.decode(text).map_err(|_| damaged())?;
    let message = bytes.strip_prefix(&[0xff; 4]).and_then(|rest| rest.get(4..)).unwrap_or(&bytes);
    let schema =
        root_as_message(message).map_err(|_| explain(message.to_vec()))?.header_as_schema().ok_or_else(damaged)?;
    check_schema(schema)?;
    Ok(Some(fb_to_schema(schema)))
}

/// Returns an error that names the metadata which is not UTF-8, if that is the problem. Overwrites invalid strings with
/// a marker, so that the message parses and they can be found.
fn explain(mut message: Vec<u8>) -> Error {
    const MARK: u8 = 1;
    while let Err(InvalidFlatbuffer::Utf8Error { range, .. }) = root_as_message(&message) {
        message[range].fill(MARK);
    }
    fn marked(field: arrow::ipc::Field<'_>) -> Option<&str> {
        let is_marked = |pair: &arrow::ipc::KeyValue<'_>| {
            [pair.key(), pair.value()].iter().flatten().any(|text| text.starts_with(char::from(MARK)))
        };
        let own = field.custom_metadata().into_iter().flatten().find(is_marked).and_then(|pair| pair.key());
        own.or_else(|| field.children().into_iter().flatten().find_map(marked))
    }
    let fields = root_as_message(&message).ok().and_then(|message| message.header_as_schema()?.fields());
    let found = fields.into_iter().flatten().find_map(|field| Some((field.name()?, marked(field)?)));
    found.map_or_else(damaged, |(column, key)| binary_metadata(key).at(format_args!("column {column:?}")))
}
