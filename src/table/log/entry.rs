//! What the log says of one data file.

use std::ops::RangeInclusive;

use arrow::datatypes::{DataType, Schema};

use super::format::Head;
use crate::column::key::{Key, Overlap};
use crate::column::layout::value_type;
use crate::file::FileMetadata;
use crate::file::predicate::Predicate;
use crate::table::schema::{exact, partitions, same_keys};

/// Only this many of a table's first columns have statistics in the log, and those of its sort key.
const COLUMNS_WITH_STATS: usize = 32;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Entry {
    /// From the table's folder.
    pub path: String,
    pub bytes: u64,
    pub rows: u64,
    /// That of its footer.
    pub checksum: u32,
    /// The most times that compaction has written any of its rows.
    pub rewrites: u8,
    /// In the order of their columns.
    pub stats: Vec<Stats>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Stats {
    /// Its number in the table.
    pub column: usize,
    pub nulls: u64,
    /// In the keys of the table's type, whatever the file's is.
    pub bounds: Option<RangeInclusive<Key>>,
}

/// Every cast between types that merge keeps the order, so the bounds of the values are the values of the bounds.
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
            let Some((own, own_field)) = file.schema().fields().find(field.name()) else {
                return Stats { column, nulls: rows, bounds: None };
            };
            let chunks = || file.row_groups().iter().map(|group| &group.chunks()[own]);
            let each: Option<Vec<_>> = chunks()
                .filter(|chunk| chunk.null_count() < chunk.num_rows())
                .map(|chunk| chunk.bounds.as_ref())
                .collect();
            let bounds = each.and_then(|each| {
                Some(
                    each.iter().map(|own| own.start()).min()?.clone()..=each.iter().map(|own| own.end()).max()?.clone(),
                )
            });
            Stats {
                column,
                nulls: chunks().map(|chunk| chunk.null_count() as u64).sum(),
                bounds: bounds.and_then(|bounds| rekey(bounds, own_field.data_type(), field.data_type())),
            }
        });
        Self { path, bytes: file.size(), rows, checksum: file.checksum, rewrites, stats: stats.collect() }
    }

    /// Follows a change of the table's types.
    pub fn retype(&mut self, before: &Schema, after: &Schema) {
        for Stats { column, bounds, .. } in &mut self.stats {
            let types = before.fields().get(*column).zip(after.fields().get(*column));
            *bounds =
                bounds.take().zip(types).and_then(|(own, (from, to))| rekey(own, from.data_type(), to.data_type()));
        }
    }

    pub fn stats(&self, column: usize) -> Option<&Stats> {
        self.stats.binary_search_by_key(&column, |stats| stats.column).ok().map(|at| &self.stats[at])
    }

    /// Whether any of its rows may pass. `columns` has the log's number for each of the predicate's whose keys are the same.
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

/// The column and the value of each partition that the file at `path` is in.
pub(crate) fn partition_of(path: &str) -> Vec<(String, Option<String>)> {
    let folders = path.rsplit_once('/').into_iter().flat_map(|(folders, _)| folders.split('/'));
    folders.filter_map(partitions::parse).map(|(column, value)| (column.into(), value.map(Into::into))).collect()
}
