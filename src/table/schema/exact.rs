//! Lossless casts, which fail rather than change a value.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StructArray, make_array, new_null_array};
use arrow::datatypes::{DataType, Field, FieldRef};
use arrow::util::display::array_value_to_string;

use super::types::always_fits;
use crate::column::walk::{inner_fields, with_inner_fields};
use crate::error::{Error, Result};

/// Casts `array` to the type `to`, matching struct fields by name. Fails, and names the value, if one would change.
pub(crate) fn cast(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    match (array.data_type(), to) {
        (from, _) if from == to => Ok(array.clone()),
        _ if array.logical_null_count() == array.len() => Ok(new_null_array(to, array.len())),
        (DataType::Struct(_), DataType::Struct(fields)) => {
            let (parent, len) = (array.as_struct(), array.len());
            let child = |field: &FieldRef| match parent.column_by_name(field.name()) {
                Some(child) => cast(child, field.data_type()),
                None => Ok(new_null_array(field.data_type(), len)),
            };
            let children = fields.iter().map(child).collect::<Result<_>>()?;
            Ok(Arc::new(StructArray::try_new_with_length(fields.clone(), children, parent.nulls().cloned(), len)?))
        }
        (DataType::Map(..), DataType::Map(entry, _)) => {
            let (fields, stored_entries) = (inner_fields(entry.data_type()), array.as_map().entries());
            let pair = stored_entries.columns().iter().zip(fields).map(|(child, field)| cast(child, field.data_type()));
            let entries = StructArray::try_new(fields.into(), pair.collect::<Result<_>>()?, None)?;
            with_items(array, to.clone(), &entries)
        }
        (from, _) if from.is_list() && to.is_list() => {
            let item = &inner_fields(to)[0];
            let items = cast(&make_array(array.to_data().child_data()[0].clone()), item.data_type())?;
            checked(&with_items(array, with_inner_fields(from, vec![item.clone()]), &items)?, to)
        }
        _ => checked(array, to),
    }
}

fn with_items(list: &ArrayRef, data_type: DataType, items: &dyn Array) -> Result<ArrayRef> {
    Ok(make_array(list.to_data().into_builder().data_type(data_type).child_data(vec![items.to_data()]).build()?))
}

/// Runs Arrow's cast, and fails unless the result casts back to the same values.
fn checked(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let cast = arrow::compute::cast(array, to)?;
    // A finer unit of time changes no value. One that overflows becomes a null.
    let is_finer = matches!((array.data_type(), to), (DataType::Timestamp(from, zone), DataType::Timestamp(to, same)) if from <= to && zone == same);
    if (is_finer || always_fits(to, array.data_type())) && cast.logical_null_count() == array.logical_null_count() {
        return Ok(cast);
    }
    let back = arrow::compute::cast(&cast, array.data_type())?;
    if *back == **array {
        return Ok(cast);
    }
    let row = (0..array.len()).find(|&row| *back.slice(row, 1) != *array.slice(row, 1)).unwrap_or(0);
    Err(Error::InvalidInput(format!("{to} cannot hold the value {}", array_value_to_string(array, row)?)))
}

/// Returns the error for a file's column that has a value which the type in the open `table` cannot hold.
pub(crate) fn changed(field: &Field, table: &DataType, cause: &Error) -> Error {
    let (name, stored) = (field.name(), field.data_type());
    Error::InvalidInput(format!(
        "column {name:?} was {table} when the table was opened, and this file has {stored}: {cause}; open the table again"
    ))
}
