//! Casts that lose nothing.

use arrow::array::ArrayRef;
use arrow::compute::cast_with_options;
use arrow::datatypes::Field;

use crate::column::STRICT;
use crate::error::{At, Error, Result};

/// `array` as the type of `field`. A time that a coarser unit would cut is an error.
pub(super) fn exactly(array: &ArrayRef, field: &Field) -> Result<ArrayRef> {
    let (from, to) = (array.data_type(), field.data_type());
    if from == to {
        return Ok(array.clone());
    }
    let cast = || {
        let cast = cast_with_options(array, to, &STRICT)?;
        if from.is_temporal() && cast_with_options(&cast, from, &STRICT)? != array.clone() {
            return Err(Error::InvalidInput(format!("it has a value of {from} that {to} cannot hold")));
        }
        Ok(cast)
    };
    cast().at(format_args!("column {:?}", field.name()))
}
