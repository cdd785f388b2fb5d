//! Gives all the batches of a scan one dictionary for each column that has 8-bit or 16-bit keys.
//!
//! When a sort, join or grouping puts batches together, Arrow merges their dictionaries with duplicates left in, and so
//! can overflow keys that the values fit. It merges nothing if the batches share one dictionary.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Schema};

use crate::column::categories::Categories;
use crate::error::Result;
use crate::file::FileMetadata;

/// The shared dictionaries by column name, each with the column's type in the table.
#[derive(Default)]
pub(in crate::sql) struct SharedCategories(HashMap<String, (DataType, Mutex<Categories>)>);

impl SharedCategories {
    /// Starts with the categories that the footers of `files` list, so that the dictionary need not grow during the
    /// scan.
    pub fn new(table: &Schema, files: &[&FileMetadata]) -> Result<Self> {
        let mut columns = HashMap::new();
        for field in table.fields() {
            let DataType::Dictionary(keys, values) = field.data_type() else { continue };
            let Some(mut categories) = Categories::new(values).ok().filter(|_| keys.primitive_width() < Some(4)) else {
                continue;
            };
            let listed = files.iter().filter_map(|file| file.categories(file.schema().index_of(field.name()).ok()?));
            for entries in listed.filter(|entries| entries.data_type() == values.as_ref()) {
                categories.add(entries)?;
            }
            columns.insert(field.name().clone(), (field.data_type().clone(), Mutex::new(categories)));
        }
        Ok(Self(columns))
    }

    /// Re-encodes `batch` with the shared dictionaries. A column with more categories than its keys can index keeps its
    /// own dictionary.
    pub fn apply(&self, batch: RecordBatch) -> Result<RecordBatch> {
        if self.0.is_empty() || batch.num_columns() == 0 {
            return Ok(batch);
        }
        let (schema, mut columns, _) = batch.into_parts();
        for (field, array) in schema.fields().iter().zip(&mut columns) {
            if let Some((data_type, categories)) = self.0.get(field.name()).filter(|(own, _)| own == array.data_type())
            {
                let mut categories = categories.lock().unwrap_or_else(PoisonError::into_inner);
                let keys = categories.keys(array)?;
                categories.array(&keys, data_type).into_iter().for_each(|shared| *array = shared);
            }
        }
        Ok(RecordBatch::try_new(schema, columns)?)
    }
}
