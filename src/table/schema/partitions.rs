//! Parses and formats Hive partitions: folders named `column=value`.
//!
//! A folder's name is text, so a partitioned write records the columns' types in the metadata of each file.

use std::borrow::Cow;
use std::collections::HashMap;

use arrow::datatypes::{DataType, Field, Schema};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::Value;

use super::common_type;

/// The metadata key for the partition types. Its value is a JSON object, such as `{"month":"Int64"}`.
pub(super) const KEY: &str = "floe:partitions";
/// How Hive spells a null.
const NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// Parses a folder name into a column and a value, which is `None` for a null. Returns `None` if the folder is not a
/// partition.
pub(crate) fn parse(folder: &str) -> Option<(Cow<'_, str>, Option<Cow<'_, str>>)> {
    let decode = |text| percent_decode_str(text).decode_utf8().unwrap_or(Cow::Borrowed(text));
    let (column, value) = folder.split_once('=')?;
    Some((decode(column), (value != NULL).then(|| decode(value))))
}

/// Returns the folder name for one partition value, with a trailing slash.
pub(crate) fn folder(column: &str, value: Option<&str>) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    let value = value.map_or(NULL.into(), |value| {
        utf8_percent_encode(value, ESCAPED).to_string().replace(NULL, &NULL.replace('_', "%5F"))
    });
    format!("{}={value}/", utf8_percent_encode(column, ESCAPED))
}

/// Puts the types of a write's partition columns in the metadata of its files.
pub(crate) fn record<'a>(columns: impl Iterator<Item = &'a Field>, metadata: &mut HashMap<String, String>) {
    let typed = columns.filter(|field| !matches!(field.data_type(), DataType::Dictionary(..)));
    let types: Value = typed.map(|field| (field.name().clone(), field.data_type().to_string())).collect();
    metadata.remove(KEY);
    metadata.extend(types.as_object().is_some_and(|types| !types.is_empty()).then(|| (KEY.into(), types.to_string())));
}

/// Returns the common type that `files` record for the partition column `name`. Returns `None` if a file records none,
/// or if the types cannot be merged.
pub(crate) fn recorded_type<'a>(name: &str, files: impl Iterator<Item = &'a Schema>) -> Option<DataType> {
    let mut records: Vec<&String> = files.map(|schema| schema.metadata().get(KEY)).collect::<Option<_>>()?;
    records.dedup();
    let recorded = |record: &String| serde_json::from_str::<Value>(record).ok()?.get(name)?.as_str()?.parse().ok();
    let mut types = records.into_iter().map(recorded);
    let first = types.next()??;
    types.try_fold(first, |known, other: Option<DataType>| common_type(&known, &other?))
}
