//! An Arrow IPC file may add to a column's dictionary, and never replace it. This makes replacements into additions.

use std::collections::HashMap;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, UInt64Array, make_array, new_empty_array};
use arrow::compute::{cast_with_options, concat, take};
use arrow::datatypes::{DataType, Schema};
use arrow::row::{OwnedRow, RowConverter, SortField};

use crate::column::STRICT;
use crate::error::{At, Result};

pub(in crate::convert) struct Dictionaries(Vec<(usize, Growing)>);

struct Growing {
    converter: RowConverter,
    keys: HashMap<OwnedRow, u64>,
    values: ArrayRef,
    /// The last batch's own dictionary, and the key here of each of its entries.
    last: Option<(ArrayRef, ArrayRef)>,
}

impl Dictionaries {
    pub fn new(schema: &Schema) -> Result<Self> {
        let mut columns = Vec::new();
        for (column, field) in schema.fields().iter().enumerate() {
            if let DataType::Dictionary(_, values) = field.data_type() {
                let converter = RowConverter::new(vec![SortField::new(DataType::clone(values))])?;
                columns.push((
                    column,
                    Growing { converter, keys: HashMap::new(), values: new_empty_array(values), last: None },
                ));
            }
        }
        Ok(Self(columns))
    }

    /// `batch`, with dictionaries that start with those of the batch before.
    pub fn extend(&mut self, batch: &RecordBatch) -> Result<RecordBatch> {
        if self.0.is_empty() {
            return Ok(batch.clone());
        }
        let mut columns = batch.columns().to_vec();
        for (column, growing) in &mut self.0 {
            let name = batch.schema_ref().field(*column).name();
            columns[*column] =
                growing.rekey(&columns[*column]).at(format_args!("one dictionary for column {name:?}"))?;
        }
        Ok(RecordBatch::try_new(batch.schema(), columns)?)
    }
}

impl Growing {
    fn rekey(&mut self, array: &ArrayRef) -> Result<ArrayRef> {
        let (keys, values) = (array.as_any_dictionary().keys(), array.as_any_dictionary().values());
        let renumbered = match self.last.take() {
            Some((last, renumbered)) if last.to_data().ptr_eq(&values.to_data()) => renumbered,
            _ => cast_with_options(&self.absorb(values)?, keys.data_type(), &STRICT)?,
        };
        let keys = take(&renumbered, keys, None)?.into_data().into_builder();
        self.last = Some((values.clone(), renumbered));
        Ok(make_array(keys.data_type(array.data_type().clone()).add_child_data(self.values.to_data()).build()?))
    }

    fn absorb(&mut self, values: &ArrayRef) -> Result<UInt64Array> {
        let mut fresh = Vec::new();
        let rows = self.converter.convert_columns(std::slice::from_ref(values))?;
        let key = |(row, position): (arrow::row::Row<'_>, u64)| {
            let next = self.keys.len() as u64;
            *self.keys.entry(row.owned()).or_insert_with(|| {
                fresh.push(position);
                next
            })
        };
        let keys = UInt64Array::from_iter_values(rows.iter().zip(0..).map(key).collect::<Vec<_>>());
        self.values = concat(&[&self.values, &take(values, &UInt64Array::from(fresh), None)?])?;
        Ok(keys)
    }
}
