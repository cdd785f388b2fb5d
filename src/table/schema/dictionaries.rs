//! Widens the key type of a dictionary column that has more distinct values than its keys can index.
//!
//! Two pandas files of 70 categories each have 8-bit keys, and so does each row group written from them. But a
//! `GROUP BY` has to put all 140 values in one array.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use arrow::row::{RowConverter, SortField};

use crate::column::categories::capacity;
use crate::error::Result;
use crate::file::cache::CacheKey;
use crate::store::object::Object;
use crate::table::files::{FileCache, Footer};

/// Each dictionary in a remote store costs a request, so only this many are sampled, evenly spread.
const REMOTE_SAMPLE: usize = 32;

/// Returns `schema` with 32-bit keys for each dictionary column whose values in `table` overflow its key type.
pub(super) async fn widen_keys(
    schema: SchemaRef,
    files: &FileCache,
    table: &[(Object, Arc<Footer>)],
) -> Result<SchemaRef> {
    let mut fields = schema.fields().to_vec();
    for field in &mut fields {
        let DataType::Dictionary(keys, values) = field.data_type() else { continue };
        if keys.primitive_width() > Some(2) {
            continue;
        }
        let key =
            CacheKey::of("outgrown keys", (Vec::from_iter(table.iter().map(|(_, footer)| footer.id)), field.name()));
        let outgrown = match files.cache.get::<bool>(&key) {
            Some(outgrown) => *outgrown,
            None => {
                let (outgrown, bytes) =
                    (has_more_than(capacity(keys), field.name(), files, table).await?, 8 * table.len());
                files.cache.insert(key, &Arc::new(outgrown), bytes);
                outgrown
            }
        };
        if outgrown {
            let wide = DataType::Dictionary(DataType::Int32.into(), values.clone());
            *field = Arc::new(Field::clone(field).with_data_type(wide));
        }
    }
    Ok(Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone())))
}

/// Returns whether the dictionaries of the column `name` have more than `capacity` distinct values.
async fn has_more_than(
    capacity: usize,
    name: &str,
    files: &FileCache,
    table: &[(Object, Arc<Footer>)],
) -> Result<bool> {
    let mut chunks = Vec::new();
    for (object, footer) in table {
        if let Ok(column) = footer.metadata.schema().index_of(name) {
            chunks.extend((0..footer.metadata.row_groups().len()).map(|group| (object, footer, group, column)));
        }
    }
    if chunks.len() < 2 || table.iter().map(|(_, footer)| footer.metadata.num_rows()).sum::<u64>() <= capacity as u64 {
        return Ok(false);
    }
    let step = if chunks[0].1.is_local() { 1 } else { chunks.len().div_ceil(REMOTE_SAMPLE) };
    let mut values = HashSet::<Box<[u8]>>::new();
    for (object, footer, group, column) in chunks.into_iter().step_by(step) {
        let Some(entries) = dictionary(files, object, footer, group, column).await? else { continue };
        let rows = RowConverter::new(vec![SortField::new(entries.data_type().clone())])?.convert_columns(&[entries])?;
        values.extend(rows.iter().map(|row| row.data().into()));
        if values.len() > capacity {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Reads the entries of one chunk's dictionary.
async fn dictionary(
    files: &FileCache,
    object: &Object,
    footer: &Footer,
    group: usize,
    column: usize,
) -> Result<Option<ArrayRef>> {
    let file = files.open_chunk(object, footer, group, column).await?;
    let entries = file.dictionary(group, column)?;
    files.metrics.bytes_read.add(file.counters.take().bytes_read as usize);
    Ok(entries)
}
