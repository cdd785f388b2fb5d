//! Derives the sort order of a table's rows from its files' footers.

use std::ops::RangeInclusive;

use arrow::datatypes::{DataType, Schema};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::FileGroup;

use super::trim::{footer_of, row_groups};
use crate::column::key::Key;
use crate::file::{FileMetadata, RowGroupMetadata};
use crate::table::schema::{nanoseconds_in, same_keys};

/// The years 1824 to 2116, in nanoseconds. Farther out, `date_bin` can overflow to null, and so lose the order.
const FARTHEST_TIME: u64 = 1 << 62;

/// Returns the longest prefix of the file's sort key that still holds when its rows are read with `table`'s types.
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
    let key = file.sort_key();
    key.iter().take_while(is_sorted).map(|&column| file.schema().field(column).name().as_str()).collect()
}

/// Returns whether the column `name` is constant in `file`. A column that the file lacks is constantly null.
pub(in crate::sql) fn has_one_value(file: &FileMetadata, name: &str) -> bool {
    let Ok(column) = file.schema().index_of(name) else { return true };
    file.row_groups().iter().all(|group| group.chunks()[column].null_count() == 0)
        && bounds(file.row_groups(), column).is_some_and(|bounds| bounds.start() == bounds.end())
}

/// Returns the minimum and maximum of `column` in `groups`, or `None` if any row group lacks bounds.
fn bounds<'a>(groups: impl IntoIterator<Item = &'a RowGroupMetadata>, column: usize) -> Option<RangeInclusive<Key>> {
    let mut each = groups.into_iter().map(|group| group.chunks()[column].bounds.as_ref());
    let first = each.next()??;
    let widen = |(min, max): (&'a Key, &'a Key), next: Option<&'a RangeInclusive<Key>>| {
        next.map(|next| (min.min(next.start()), max.max(next.end())))
    };
    each.try_fold((first.start(), first.end()), widen).map(|(min, max)| min.clone()..=max.clone())
}

/// Returns the minimum and maximum of the column `name` in the byte range of `file`, if they are known.
pub(super) fn file_bounds(file: &PartitionedFile, name: &str) -> Option<RangeInclusive<Key>> {
    let metadata = &footer_of(file)?.metadata;
    bounds(row_groups(file, metadata).map(|(_, group)| group), metadata.schema().index_of(name).ok()?)
}

/// Rearranges the file ranges in `groups` into as many groups, each ascending by `key`. Returns `None` if the footers
/// cannot prove that order.
///
/// `constants` are the columns that have a single value in the scan's output.
pub(super) fn sorted_groups(
    groups: &[FileGroup],
    key: &[&str],
    table: &Schema,
    constants: &[&str],
) -> Option<Vec<FileGroup>> {
    let piece = |file| Piece::new(file, key, table, constants);
    let mut arranged: Vec<Vec<Piece<'_>>> =
        groups.iter().map(|group| group.iter().map(piece).collect()).collect::<Option<_>>()?;
    if !arranged.iter().all(|group| group.is_sorted_by(Piece::precedes)) {
        let mut pieces = Vec::from_iter(arranged.iter_mut().flat_map(std::mem::take));
        pieces
            .sort_by(|a, b| (&a.least, a.file.path(), a.file.range()).cmp(&(&b.least, b.file.path(), b.file.range())));
        for piece in pieces {
            arranged.iter_mut().find(|group| group.last().is_none_or(|last| last.precedes(&piece)))?.push(piece);
        }
    }
    Some(arranged.iter().map(|group| group.iter().map(|piece| piece.file.clone()).collect()).collect())
}

/// A byte range of a sorted file. No row of the file has a key below `least` or above `greatest`.
struct Piece<'a> {
    file: &'a PartitionedFile,
    least: Vec<Key>,
    greatest: Vec<Key>,
}

impl<'a> Piece<'a> {
    fn new(file: &'a PartitionedFile, key: &[&str], table: &Schema, constants: &[&str]) -> Option<Self> {
        let metadata = &footer_of(file)?.metadata;
        let mut own_key = sort_key(metadata, table);
        own_key.retain(|column| !constants.contains(column));
        own_key.starts_with(key).then_some(())?;
        let ends =
            |name: &&str| Some(bounds(metadata.row_groups(), metadata.schema().index_of(name).ok()?)?.into_inner());
        let (least, greatest) = key.iter().map(ends).collect::<Option<_>>()?;
        Some(Self { file, least, greatest })
    }

    fn precedes(&self, next: &Self) -> bool {
        self.greatest <= next.least
            || self.file.path() == next.file.path() && self.file.range().1 <= next.file.range().0
    }
}
