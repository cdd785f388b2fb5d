//! One schema for several files.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use crate::error::{Error, Result};

/// Matches the columns of named schemas by name. A column that some lack becomes nullable, and one whose types differ
/// takes the type that holds them all exactly. Metadata comes from the first schema that has each key.
pub(crate) fn merge(schemas: &[(String, SchemaRef)]) -> Result<SchemaRef> {
    let metadata = schemas.iter().rev().flat_map(|(_, schema)| schema.metadata().clone()).collect();
    if let [(_, first), rest @ ..] = schemas
        && rest.iter().all(|(_, schema)| schema.fields() == first.fields())
    {
        return Ok(Arc::new(Schema::new_with_metadata(first.fields().clone(), metadata)));
    }
    let mut columns: Vec<Column<'_>> = Vec::new();
    let mut numbers = HashMap::new();
    for (file, schema) in schemas {
        let mut seen = HashSet::new();
        for field in schema.fields() {
            if !seen.insert(field.name()) {
                return Err(Error::InvalidInput(format!(
                    "the schemas cannot be merged: {file} has column {:?} twice",
                    field.name()
                )));
            }
            let number = *numbers.entry(field.name()).or_insert(columns.len());
            match columns.get_mut(number) {
                Some(column) => column.absorb(field, file)?,
                None => columns.push(Column { field: Field::clone(field), first_file: file, files: 1 }),
            }
        }
    }
    let field = |Column { field, files, .. }| {
        let nullable = field.is_nullable() || files < schemas.len();
        field.with_nullable(nullable)
    };
    Ok(Arc::new(Schema::new_with_metadata(columns.into_iter().map(field).collect::<Vec<_>>(), metadata)))
}

struct Column<'a> {
    field: Field,
    first_file: &'a str,
    files: usize,
}

impl Column<'_> {
    fn absorb(&mut self, other: &Field, file: &str) -> Result<()> {
        let (known, found) = (self.field.data_type(), other.data_type());
        if holds(found, known) {
            self.field.set_data_type(found.clone());
        } else if !holds(known, found) {
            return Err(Error::InvalidInput(format!(
                "the schemas cannot be merged: column {:?} is {known} in {} and {found} in {file}",
                other.name(),
                self.first_file
            )));
        }
        self.field.set_nullable(self.field.is_nullable() || other.is_nullable());
        self.files += 1;
        Ok(())
    }
}

/// Whether every value of type `narrow` is exactly a value of type `wide`, in the same order.
pub(super) fn holds(wide: &DataType, narrow: &DataType) -> bool {
    use DataType::*;
    match (wide, narrow) {
        _ if wide == narrow => true,
        (_, Null) | (Float64, Float32) => true,
        (Utf8 | LargeUtf8 | Utf8View, Utf8 | LargeUtf8 | Utf8View) => true,
        (Binary | LargeBinary | BinaryView, Binary | LargeBinary | BinaryView) => true,
        (Dictionary(wide_keys, wide), Dictionary(narrow_keys, narrow)) => {
            holds(wide_keys, narrow_keys) && holds(wide, narrow)
        }
        (_, Dictionary(_, values)) => holds(wide, values),
        _ if wide.is_integer() && narrow.is_integer() => {
            wide.primitive_width() > narrow.primitive_width()
                && (wide.is_signed_integer() || narrow.is_unsigned_integer())
        }
        _ => false,
    }
}
