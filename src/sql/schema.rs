//! One schema for several files.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use arrow::util::display::array_value_to_string;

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

/// Whether a cast from `narrow` to `wide` changes no value's key.
pub(super) fn same_keys(wide: &DataType, narrow: &DataType) -> bool {
    // The keys of `u64` are shifted, unlike those of the narrower types that it holds.
    wide == narrow || holds(wide, narrow) && *wide != DataType::UInt64
}

pub(super) fn nanoseconds_in(unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    }
}

/// Fails if a value of a file's column would change on its way to the type that its table was opened with.
pub(super) fn check_unchanged(field: &Field, values: &ArrayRef, table: &DataType) -> Result<()> {
    let back = cast(&cast(values, table)?, field.data_type())?;
    if *back == **values {
        return Ok(());
    }
    let row = (0..values.len()).find(|&row| *back.slice(row, 1) != *values.slice(row, 1)).unwrap_or(0);
    Err(Error::InvalidInput(format!(
        "column {:?} was {table} when the table was opened, and this file has the {} {}; open the table again",
        field.name(),
        field.data_type(),
        array_value_to_string(values, row)?
    )))
}
