//! [`Entry`], the log's record of one data file, with its statistics.

use std::ops::RangeInclusive;

use arrow::datatypes::{DataType, Schema};

use super::format::Head;
use crate::column::key::{Key, Overlap};
use crate::column::layout::value_type;
use crate::file::FileMetadata;
use crate::file::predicate::Predicate;
use crate::table::schema::{exact, partitions, same_keys};

/// The log keeps statistics for this many leading columns, and for the columns of the sort key.
const COLUMNS_WITH_STATS: usize = 32;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Entry {
    /// The file's path, relative to the table's folder.
    pub path: String,
    pub bytes: u64,
    pub rows: u64,
    /// The checksum of the file's footer.
    pub checksum: u32,
    /// The maximum number of times that compaction has rewritten any of the file's rows.
    pub rewrites: u8,
    /// The column statistics, sorted by column index.
    pub stats: Vec<Stats>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Stats {
    /// The column's index in the table.
    pub column: usize,
    pub nulls: u64,
    /// The minimum and maximum, as keys of the table's type even if the file has another type.
    pub bounds: Option<RangeInclusive<Key>>,
}

/// Converts `bounds` to keys of the type `to`, or returns `None` if they do not fit. Every cast between mergeable types
/// preserves order, so the cast bounds are the bounds of the cast values.
fn rekey(bounds: RangeInclusive<Key>, from: &DataType, to: &DataType) -> Option<RangeInclusive<Key>> {
    let (from, to) = (value_type(from), value_type(to));
    // Widening a float may change a NaN's payload.
    if from == to || same_keys(to, from) && !to.is_floating() {
        return Some(bounds);
    }
    let cast = |key: &Key| Key::at(&exact::cast(&key.to_array(from).ok()?, to).ok()?, 0);
    Some(cast(bounds.start())?..=cast(bounds.end())?)
}

impl Entry {
    pub fn new(path: String, file: &FileMetadata, rewrites: u8, head: &Head) -> Self {
        let (rows, table) = (file.num_rows(), head.schema.fields().iter().enumerate());
        let table =
            table.filter(|(column, field)| *column < COLUMNS_WITH_STATS || head.sort_key.contains(field.name()));
        let stats = table.map(|(column, field)| {
            let Some((file_column, file_field)) = file.schema().fields().find(field.name()) else {
                return Stats { column, nulls: rows, bounds: None };
            };
            let chunks = || file.row_groups().iter().map(|group| &group.chunks()[file_column]);
            let each: Option<Vec<_>> = chunks()
                .filter(|chunk| chunk.null_count() < chunk.num_rows())
                .map(|chunk| chunk.bounds.as_ref())
                .collect();
            let bounds = each.and_then(|each| {
                Some(
                    each.iter().map(|range| range.start()).min()?.clone()
                        ..=each.iter().map(|range| range.end()).max()?.clone(),
                )
            });
            Stats {
                column,
                nulls: chunks().map(|chunk| chunk.null_count() as u64).sum(),
                bounds: bounds.and_then(|bounds| rekey(bounds, file_field.data_type(), field.data_type())),
            }
        });
        Self { path, bytes: file.size(), rows, checksum: file.checksum, rewrites, stats: stats.collect() }
    }

    /// Converts the statistics after the table's column types have changed.
    pub fn retype(&mut self, before: &Schema, after: &Schema) {
        for Stats { column, bounds, .. } in &mut self.stats {
            let types = before.fields().get(*column).zip(after.fields().get(*column));
            *bounds =
                bounds.take().zip(types).and_then(|(range, (from, to))| rekey(range, from.data_type(), to.data_type()));
        }
    }

    pub fn stats(&self, column: usize) -> Option<&Stats> {
        self.stats.binary_search_by_key(&column, |stats| stats.column).ok().map(|at| &self.stats[at])
    }

    /// Returns whether any of the file's rows may pass `predicate`. `columns` maps the predicate's columns to the
    /// log's, where the two have the same keys.
    pub fn may_match(&self, predicate: &Predicate, columns: &[Option<usize>]) -> bool {
        match predicate {
            Predicate::All(parts) => parts.iter().all(|part| self.may_match(part, columns)),
            Predicate::Any(parts) => parts.iter().any(|part| self.may_match(part, columns)),
            Predicate::Test(test) => {
                columns.get(test.column).and_then(|&column| self.stats(column?)).is_none_or(|stats| {
                    let values = test.keys.overlap(stats.bounds.as_ref());
                    test.overlap(self.rows as usize, stats.nulls as usize, values) != Overlap::None
                })
            }
        }
    }
}

/// Returns the column and value of each partition that the file at `path` is in.
pub(crate) fn partition_of(path: &str) -> Vec<(String, Option<String>)> {
    let folders = path.rsplit_once('/').into_iter().flat_map(|(folders, _)| folders.split('/'));
    folders.filter_map(partitions::parse).map(|(column, value)| (column.into(), value.map(Into::into))).collect()
}
