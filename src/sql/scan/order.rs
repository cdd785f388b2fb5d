//! What footers prove about the order of a table's rows.

use std::ops::RangeInclusive;

use arrow::datatypes::{DataType, Schema};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::FileGroup;

use super::trim::{footer_of, row_groups};
use crate::column::key::Key;
use crate::file::{FileMetadata, RowGroupMetadata};
use crate::sql::schema::{nanoseconds_in, same_keys};

/// The years 1824 to 2116, in nanoseconds. Farther out, `date_bin` can overflow to null, and so lose the order.
const FARTHEST_TIME: u64 = 1 << 62;

/// As much of a file's sort key as also sorts its rows when they are read as rows of `table`.
pub(in crate::sql) fn sort_key<'a>(file: &'a FileMetadata, table: &Schema) -> Vec<&'a str> {
    let is_sorted = |&&column: &&usize| {
        let own = file.schema().field(column);
        let Ok(seen) = table.field_with_name(own.name()) else { return false };
        let is_near = |key: &Key, unit| matches!(key, Key::Number(time) if time.unsigned_abs() <= FARTHEST_TIME / unit);
        match own.data_type() {
            DataType::Timestamp(unit, _) if seen.data_type() == own.data_type() => {
                let unit = nanoseconds_in(*unit).unsigned_abs();
                bounds(file.row_groups(), column).is_some_and(|b| is_near(b.start(), unit) && is_near(b.end(), unit))
            }
            // Widening a float may change a NaN's payload.
            float if float.is_floating() => seen.data_type() == float,
            other => same_keys(seen.data_type(), other),
        }
    };
    // After `x = 0` DataFusion takes `x` for constant, though the rows of -0 come before those of 0. So what follows a
    // float in the key cannot be promised.
    let is_float = |column: &usize| file.schema().field(*column).data_type().is_floating();
    let key = file.sort_key().split_inclusive(is_float).next().unwrap_or_default();
    key.iter().take_while(is_sorted).map(|&column| file.schema().field(column).name().as_str()).collect()
}

/// Whether the column `name` is the same in every row of `file`. One that the file lacks is null throughout.
pub(in crate::sql) fn has_one_value(file: &FileMetadata, name: &str) -> bool {
    let Ok(column) = file.schema().index_of(name) else { return true };
    file.row_groups().iter().all(|group| group.chunks()[column].null_count() == 0)
        && bounds(file.row_groups(), column).is_some_and(|bounds| bounds.start() == bounds.end())
}

/// The least and greatest value of `column` in `groups`, if each has bounds.
fn bounds<'a>(groups: impl IntoIterator<Item = &'a RowGroupMetadata>, column: usize) -> Option<RangeInclusive<Key>> {
    let mut each = groups.into_iter().map(|group| group.chunks()[column].bounds.as_ref());
    let first = each.next()??;
    let widen = |(min, max): (&'a Key, &'a Key), next: Option<&'a RangeInclusive<Key>>| {
        next.map(|next| (min.min(next.start()), max.max(next.end())))
    };
    each.try_fold((first.start(), first.end()), widen).map(|(min, max)| min.clone()..=max.clone())
}

/// The least and greatest value of the column `name` in the byte range of `file`, if they are known.
pub(super) fn file_bounds(file: &PartitionedFile, name: &str) -> Option<RangeInclusive<Key>> {
    let metadata = &footer_of(file)?.metadata;
    bounds(row_groups(file, metadata).map(|(_, group)| group), metadata.schema().index_of(name).ok()?)
}

/// The columns by which each of `files` is sorted, among the rows that have one value in each of `constants`.
pub(super) fn common_sort_key<'a>(files: &'a [PartitionedFile], table: &Schema, constants: &[&str]) -> Vec<&'a str> {
    let keys = files.iter().map(|file| {
        let mut key = footer_of(file).map(|footer| sort_key(&footer.metadata, table)).unwrap_or_default();
        key.retain(|column| !constants.contains(column));
        key
    });
    let shared =
        |a: Vec<&'a str>, b: Vec<&'a str>| a.into_iter().zip(b).map_while(|(a, b)| (a == b).then_some(a)).collect();
    keys.reduce(shared).unwrap_or_default()
}

/// Arranges files that are each sorted by `key` into at most `most` groups that are sorted too, if that can be done.
pub(super) fn sorted_groups(files: &[PartitionedFile], key: &[&str], most: usize) -> Option<Vec<FileGroup>> {
    // No row of a file is below the least values of the key's columns, or above the greatest.
    let ends = |file| -> Option<(Vec<Key>, Vec<Key>)> {
        key.iter().map(|name| Some(file_bounds(file, name)?.into_inner())).collect()
    };
    let mut files: Vec<_> = files.iter().map(|file| (ends(file), file)).collect();
    files.sort_by(|a, b| a.0.cmp(&b.0));

    let mut groups: Vec<(Option<Vec<Key>>, FileGroup)> = Vec::new();
    for (ends, file) in files {
        let (first, last) = ends.unzip();
        match groups.iter().position(|(end, _)| end.is_some() && *end <= first) {
            Some(group) => {
                groups[group].0 = last;
                groups[group].1.push(file.clone());
            }
            None if groups.len() == most => return None,
            None => groups.push((last, FileGroup::new(vec![file.clone()]))),
        }
    }
    Some(groups.into_iter().map(|(_, group)| group).collect())
}
