//! Maps an Arrow schema to the types and annotations that are written in Parquet.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::TimeUnit::{Millisecond, Second};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use parquet::arrow::ArrowSchemaConverter;
use parquet::schema::types::SchemaDescriptor;

use crate::column::layout::Layout;
use crate::column::walk::{leaves, rewrite};
use crate::convert::annotations::{Annotation, Place, annotate};
use crate::convert::intervals;
use crate::error::{At, Error, Result};

pub(super) struct Schemas {
    /// The schema that batches are cast to before they are written.
    pub stored: SchemaRef,
    /// The Arrow schema that is embedded in the file.
    pub declared: Schema,
    pub parquet: SchemaDescriptor,
    pub notes: Vec<String>,
}

/// Returns the nearest type that Parquet supports. The crate would store these temporal types as plain integers.
fn stored_type(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Date64 => DataType::Date32,
        DataType::Time32(Second) => DataType::Time32(Millisecond),
        DataType::Timestamp(Second, zone) => DataType::Timestamp(Millisecond, zone.clone()),
        &intervals::INTERVAL => intervals::STORED,
        DataType::Dictionary(_, values) if Layout::of_type(values) != Layout::Text => stored_type(values),
        other => other.clone(),
    }
}

/// Whether the crate's own writer would change what a column of `schema` means, or hide its metadata from other
/// readers.
pub(in crate::convert) fn needs_care(schema: &Schema) -> bool {
    let mut needs_care = !schema.metadata().is_empty();
    rewrite(schema.fields(), &mut |field, _| {
        let data_type = field.data_type();
        needs_care |= matches!(data_type, DataType::Dictionary(..))
            || stored_type(data_type) != *data_type
            || !field.metadata().is_empty();
        field
    });
    needs_care
}

impl Schemas {
    pub fn new(schema: &Schema) -> Result<Self> {
        let (mut annotations, mut notes) = (HashMap::new(), Vec::new());
        let stored = rewrite(schema.fields(), &mut |field, leaf| {
            let interval = (*field.data_type() == intervals::INTERVAL).then_some(Annotation::Interval);
            annotations.extend(Place::of_field(&field, leaf).zip(interval.or_else(|| Annotation::of_field(&field))));
            field.clone().with_data_type(stored_type(field.data_type()))
        });
        for (field, stored) in schema.fields().iter().zip(&stored) {
            let (name, pairs) = (field.name(), || leaves(field).into_iter().zip(leaves(stored)));
            if pairs().any(|(own, _)| matches!(own.data_type(), DataType::Union(..))) {
                return Err(Error::InvalidInput(format!("Parquet cannot hold column {name:?}, which has a union")));
            }
            ArrowSchemaConverter::new().convert(&Schema::new([stored.clone()])).at(format_args!("column {name:?}"))?;
            if pairs().any(|(own, stored)| own.dict_is_ordered().is_some() && stored.dict_is_ordered().is_none()) {
                notes.push(format!("column {name:?} keeps its values; Parquet holds the order of categories, and unused ones, only for text"));
            }
        }
        let declared = rewrite(schema.fields(), &mut |field: Field, _| match field.data_type() {
            &intervals::INTERVAL => field.with_data_type(intervals::STORED),
            DataType::Dictionary(_, values) if Layout::of_type(values) != Layout::Text => {
                field.with_dict_is_ordered(false)
            }
            _ => Annotation::forget(field),
        });
        let stored = Arc::new(Schema::new(stored));
        let parquet = annotate(&ArrowSchemaConverter::new().convert(&stored)?, &annotations)?;
        Ok(Self { stored, declared: Schema::new_with_metadata(declared, schema.metadata().clone()), parquet, notes })
    }
}
