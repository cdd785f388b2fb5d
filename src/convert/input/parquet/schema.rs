//! Maps a Parquet schema to Arrow: chooses the types to request from the `parquet` crate, and restores the original
//! types afterwards.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, IntervalUnit, Schema, SchemaRef};
use parquet::arrow::{ARROW_SCHEMA_META_KEY, encode_arrow_schema};
use parquet::file::metadata::{FileMetaData, KeyValue};

use super::hint;
use crate::column::walk::{leaves, rewrite};
use crate::convert::annotations::{Annotation, Place, annotate, annotations};
use crate::convert::intervals;
use crate::error::Result;

pub(super) struct Meanings {
    /// The embedded Arrow schema, and its leaves if they match the file's.
    hint: Option<Schema>,
    hinted: Vec<Field>,
    annotations: HashMap<Place, Annotation>,
}

/// Returns the nearest type that the `parquet` crate reads correctly.
fn readable(data_type: &DataType) -> DataType {
    use DataType::*;
    match data_type {
        Dictionary(keys, values) => match values.as_ref() {
            Utf8View => Dictionary(keys.clone(), Utf8.into()),
            BinaryView => Dictionary(keys.clone(), Binary.into()),
            Utf8 | LargeUtf8 | Binary | LargeBinary | Float32 | Float64 => data_type.clone(),
            integer if integer.is_integer() => data_type.clone(),
            other => other.clone(),
        },
        other => other.clone(),
    }
}

impl Meanings {
    pub fn of(file: &FileMetaData) -> Result<Self> {
        let hint = hint::read(file)?;
        let mut hinted: Vec<Field> =
            hint.iter().flat_map(Schema::fields).flat_map(|field| leaves(field)).cloned().collect();
        hinted.truncate(if hinted.len() == file.schema_descr().num_columns() { usize::MAX } else { 0 });
        let mut annotations = annotations(file.schema_descr());
        // The crate's own two kinds of interval come back as they were.
        let is_the_crates = |leaf: usize| {
            matches!(
                hinted.get(leaf).map(Field::data_type),
                Some(DataType::Interval(IntervalUnit::DayTime | IntervalUnit::YearMonth))
            )
        };
        annotations.retain(
            |place, own| !matches!((place, own), (&Place::Leaf(leaf), Annotation::Interval) if is_the_crates(leaf)),
        );
        Ok(Self { hint, hinted, annotations })
    }

    /// Returns `file` with intervals as raw bytes, and with type hints that the crate can follow. Returns `None` if
    /// nothing needs to change.
    pub fn mend(&self, file: &FileMetaData) -> Result<Option<FileMetaData>> {
        let intervals = self.annotations.iter().filter(|(_, annotation)| matches!(annotation, Annotation::Interval));
        let bare: HashMap<_, _> = intervals.map(|(place, _)| (*place, Annotation::None)).collect();
        let mut pairs = file.key_value_metadata().cloned().unwrap_or_default();
        let mended = self.hint.as_ref().and_then(|hint| {
            let fields =
                rewrite(hint.fields(), &mut |field, _| field.clone().with_data_type(readable(field.data_type())));
            (fields[..] != hint.fields()[..]).then(|| Schema::new_with_metadata(fields, hint.metadata().clone()))
        });
        if let Some(hint) = &mended {
            pairs.retain(|pair| pair.key != ARROW_SCHEMA_META_KEY);
            pairs.push(KeyValue::new(ARROW_SCHEMA_META_KEY.into(), encode_arrow_schema(hint)));
        } else if bare.is_empty() {
            return Ok(None);
        }
        let (schema, writer) = (Arc::new(annotate(file.schema_descr(), &bare)?), file.created_by().map(Into::into));
        Ok(Some(FileMetaData::new(
            file.version(),
            file.num_rows(),
            writer,
            Some(pairs),
            schema,
            file.column_orders().cloned(),
        )))
    }

    /// Returns the table's schema, given the schema that the crate reads.
    pub fn restore(&self, read: &Schema, notes: &mut Vec<String>) -> SchemaRef {
        use DataType::*;
        let mut restore = |mut field: Field, leaf: usize| {
            let annotation = Place::of_field(&field, leaf).and_then(|place| self.annotations.get(&place));
            let (hinted, is_ordered) =
                (self.hinted.get(leaf).map(Field::data_type), self.hinted.get(leaf).and_then(Field::dict_is_ordered));
            match (field.data_type(), hinted, annotation) {
                (&intervals::STORED, _, Some(Annotation::Interval)) => field.set_data_type(intervals::INTERVAL),
                // Parquet stores no time zone names. The crate ignores the hint's zone if the writer changed the unit,
                // as from seconds.
                (Timestamp(unit, Some(_)), Some(Timestamp(_, zone @ Some(_))), _) => {
                    field.set_data_type(Timestamp(*unit, zone.clone()))
                }
                (Dictionary(_, values), Some(hinted), _) if !values.is_numeric() => {
                    field = field.with_data_type(hinted.clone()).with_dict_is_ordered(is_ordered == Some(true));
                }
                (own, Some(Dictionary(..)), _) if is_ordered == Some(true) && !own.is_nested() => {
                    notes.push(format!(
                        "{:?} has ordered categories, and Parquet holds the order only for text",
                        field.name()
                    ));
                    field = field.with_dict_is_ordered(false);
                }
                _ => {}
            }
            annotation.into_iter().fold(field, |field, annotation| annotation.record(field))
        };
        Arc::new(Schema::new_with_metadata(rewrite(read.fields(), &mut restore), read.metadata().clone()))
    }
}
