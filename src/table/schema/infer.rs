//! Infers a table's schema from the footers of its files, and from their values where the types depend on them.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use arrow::datatypes::{DataType, Schema, SchemaRef};
use futures::{StreamExt, TryStreamExt};

use super::dictionaries::widen_keys;
use super::{Member, Merge, exact};
use crate::column::key::Key;
use crate::error::{Error, Result};
use crate::file::FileMetadata;
use crate::store::object::Object;
use crate::table::TableEnv;
use crate::table::files::{FileCache, Footer};

/// A table's files with their footers, sorted by path.
pub(crate) type Footers = Vec<(Object, Arc<Footer>)>;

pub(crate) async fn footers(files: &FileCache, mut objects: Vec<Object>, concurrency: usize) -> Result<Footers> {
    objects.sort_unstable_by(|a, b| a.meta.location.cmp(&b.meta.location));
    let read = |object: Object| async move { files.footer(&object).await.map(|footer| (object, footer)) };
    futures::stream::iter(objects).map(read).buffered(concurrency).try_collect().await
}

pub(crate) async fn schema(env: &TableEnv, table: &Footers) -> Result<SchemaRef> {
    let files = &env.files;
    let members: Vec<_> =
        table.iter().map(|(object, footer)| member(object.meta.location.to_string(), &footer.metadata)).collect();
    let (mut merge, mut notes) = (Merge::new(&members)?, Vec::new());
    while let checks @ [_, ..] = &merge.pending_checks()[..] {
        for check in checks {
            let (object, footer) = &table[check.member];
            if let Some(cause) = find_cast_error(files, object, footer, check.column, &check.to).await? {
                merge.refuse(check, &cause)?;
            }
        }
    }
    let schema = merge.finish(&mut notes)?;
    env.notes.add(notes);
    widen_keys(schema, files, table).await
}

pub(crate) fn member(name: String, file: &FileMetadata) -> Member {
    let empty = (0..file.schema().fields().len()).filter(|&column| has_only_nulls(file, column)).collect();
    Member { name, schema: file.schema().clone(), empty }
}

/// Returns the columns of `merged` that have only nulls in all of `members`.
pub(crate) fn empty_in_all(members: &[Member], merged: &Schema) -> BTreeSet<usize> {
    let mut filled = HashSet::new();
    for Member { schema, empty, .. } in members {
        filled.extend(
            schema
                .fields()
                .iter()
                .enumerate()
                .filter(|(column, _)| !empty.contains(column))
                .map(|(_, field)| field.name()),
        );
    }
    (0..merged.fields().len()).filter(|&column| !filled.contains(merged.field(column).name())).collect()
}

pub(crate) fn has_only_nulls(file: &FileMetadata, column: usize) -> bool {
    file.row_groups().iter().all(|group| group.chunks()[column].null_count() == group.num_rows())
}

/// Returns the error for a value of `column` that does not fit the type `to`, or `None` if all values fit. The chunks'
/// bounds usually prove that without decoding.
pub(crate) async fn find_cast_error(
    files: &FileCache,
    object: &Object,
    footer: &Footer,
    column: usize,
    to: &DataType,
) -> Result<Option<Error>> {
    let from = footer.metadata.schema().field(column).data_type();
    for (number, group) in footer.metadata.row_groups().iter().enumerate() {
        let fits = |key: &Key| {
            bound_implies_fit(key, from, to) && key.to_array(from).and_then(|bound| exact::cast(&bound, to)).is_ok()
        };
        if group.chunks()[column].bounds.as_ref().is_some_and(|bounds| fits(bounds.start()) && fits(bounds.end())) {
            continue;
        }
        let file = files.open_chunk(object, footer, number, column).await?;
        for batch in file.reader().with_projection([column]).with_row_selection([group.rows()]).build()? {
            if let Err(cause) = exact::cast(batch?.column(0), to) {
                return Ok(Some(cause));
            }
        }
    }
    Ok(None)
}

/// Returns whether the fact that `bound` fits `to` implies that every value nearer zero fits too.
fn bound_implies_fit(bound: &Key, from: &DataType, to: &DataType) -> bool {
    use DataType::*;
    match (from, to, bound) {
        (Int64, Float64, Key::Number(bound)) => bound.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS,
        (Timestamp(coarse, _), Timestamp(fine, _), _) | (Duration(coarse), Duration(fine), _) => coarse <= fine,
        (Date32, Timestamp(..), _) | (Time32(_) | Time64(_), Time32(_) | Time64(_), _) => true,
        _ => from.is_integer() && to.is_integer(),
    }
}
