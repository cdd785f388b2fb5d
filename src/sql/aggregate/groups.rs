//! Groups the rows of a batch by key. A dictionary column is grouped by its codes, so no text is hashed.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, DictionaryArray, UInt32Array};
use arrow::datatypes::{Field, Int32Type, Schema};
use datafusion::error::Result;
use datafusion::physical_plan::aggregates::group_values::new_group_values;
use datafusion::physical_plan::aggregates::order::GroupOrdering;

/// The groups of one batch. Two groups may have equal keys if a dictionary has duplicate entries.
pub(super) struct Groups {
    /// The group number of each row.
    pub numbers: Vec<usize>,
    /// The first row of each group.
    pub first_rows: UInt32Array,
}

impl Groups {
    pub fn of(keys: &[ArrayRef]) -> Result<Self> {
        if let [key] = keys
            && let Some(key) = key.as_dictionary_opt().filter(|key| key.values().len() <= 8 * key.len())
        {
            return Ok(Self::of_dictionary(key));
        }
        let codes = |key: &ArrayRef| {
            key.as_dictionary_opt::<Int32Type>().map_or(key.clone(), |key| Arc::new(key.keys().clone()))
        };
        let keys: Vec<ArrayRef> = keys.iter().map(codes).collect();
        let fields = Vec::from_iter(keys.iter().map(|key| Field::new("", key.data_type().clone(), true)));
        let (mut numbers, mut groups) =
            (Vec::new(), new_group_values(Schema::new(fields).into(), &GroupOrdering::None)?);
        groups.intern(&keys, &mut numbers)?;
        let mut first_rows = vec![0; groups.len()];
        numbers.iter().enumerate().rev().for_each(|(row, &number)| first_rows[number] = row as u32);
        Ok(Self { numbers, first_rows: first_rows.into() })
    }

    fn of_dictionary(key: &DictionaryArray<Int32Type>) -> Self {
        const UNSEEN: u32 = u32::MAX;
        let (null, mut first_rows) = (key.values().len(), Vec::new());
        let mut by_code = vec![UNSEEN; null + 1];
        let mut number = |row: usize, code: usize| {
            if by_code[code] == UNSEEN {
                by_code[code] = first_rows.len() as u32;
                first_rows.push(row as u32);
            }
            by_code[code] as usize
        };
        let numbers = match key.keys().null_count() {
            0 => key.keys().values().iter().enumerate().map(|(row, &code)| number(row, code as usize)).collect(),
            _ => key.keys_iter().enumerate().map(|(row, code)| number(row, code.unwrap_or(null))).collect(),
        };
        Self { numbers, first_rows: first_rows.into() }
    }
}
