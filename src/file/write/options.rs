//! [`WriterOptions`], the configuration of a file writer.

use std::collections::BTreeMap;

use arrow::datatypes::Schema;

use crate::codec::{Codec, Goal};
use crate::column::series::SeriesKey;
use crate::column::tree::{Tree, Version};
use crate::error::{Error, Result};
use crate::file::Loss;
use crate::file::limits::MAX_GROUP_ROWS;
use crate::index::IndexForm;

/// Options for writing a file. By default the writer chooses a codec for each chunk, and is lossless.
///
/// ```
/// use floe::codec::Codec;
/// use floe::file::{IndexForm, WriterOptions};
///
/// let options = WriterOptions::new()
///     .with_column_codec("pressure", Codec::Neats)
///     .with_column_codec("price", Codec::Camel)
///     .with_index("price", IndexForm::Merge);
/// ```
///
/// A field inside a column is named by its path, such as `position.x`. An option for a struct, list or map applies to
/// each leaf that supports it, unless the leaf has its own setting.
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct WriterOptions {
    pub(super) goal: Goal,
    pub(super) codec: Option<Codec>,
    pub(super) columns: BTreeMap<String, ColumnOptions>,
    pub(super) series: SeriesKey<String>,
    pub(super) forbids_references: bool,
    pub(super) expected_order: Vec<String>,
    pub(super) row_group_rows: Option<usize>,
    pub(crate) threads: Option<usize>,
    /// Losses that an earlier write applied, by path. They are recorded in the file, but not applied again.
    pub(super) earlier_losses: BTreeMap<String, Loss>,
    /// See [`FileMetadata::replaced`](crate::file::FileMetadata::replaced).
    pub(crate) replaced: Vec<u8>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct ColumnOptions {
    /// `Some(None)` chooses the codec by goal, overriding the default codec.
    pub codec: Option<Option<Codec>>,
    pub index: Option<IndexForm>,
    pub max_error: Option<f64>,
    pub decimals: Option<u8>,
}

impl WriterOptions {
    /// Returns the default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the goal by which the writer chooses a codec for each column that has none set.
    pub fn with_goal(self, goal: Goal) -> Self {
        Self { goal, ..self }
    }

    /// Sets the default codec for float columns. `None` chooses by goal.
    pub fn with_codec(self, codec: impl Into<Option<Codec>>) -> Self {
        Self { codec: codec.into(), ..self }
    }

    /// Sets the codec of one column. `None` chooses by goal.
    pub fn with_column_codec(self, column: impl Into<String>, codec: impl Into<Option<Codec>>) -> Self {
        self.with_column(column, |options| options.codec = Some(codec.into()))
    }

    /// Builds Camel's value index over a float column, whatever its codec.
    pub fn with_index(self, column: impl Into<String>, form: IndexForm) -> Self {
        self.with_column(column, |options| options.index = Some(form))
    }

    /// **Lossy.** Stores a float column with NeaTS-L, each value within `max_error` of the original.
    pub fn with_max_error(self, column: impl Into<String>, max_error: f64) -> Self {
        self.with_column(column, |options| options.max_error = Some(max_error))
    }

    /// **Lossy.** Rounds a float column to `places` decimal places. Its codec is Camel unless another is named.
    pub fn with_decimals(self, column: impl Into<String>, places: u8) -> Self {
        self.with_column(column, |options| options.decimals = Some(places))
    }

    /// Declares the columns that the input is sorted by. The writer does not sort: it records the longest prefix of
    /// this order that holds. By default it records the best order that it detects.
    pub fn with_expected_order(self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { expected_order: columns.into_iter().map(Into::into).collect(), ..self }
    }

    /// Sets the columns that identify a series, such as `host` and `metric`. Where series are interleaved, the other
    /// columns are regrouped (stored series by series) if that makes them no larger. A read still returns the rows in
    /// the order in which they were written.
    ///
    /// By default the writer detects these columns, and regroups where that pays. An empty list disables regrouping.
    pub fn with_series(self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { series: SeriesKey::Named(columns.into_iter().map(Into::into).collect()), ..self }
    }

    /// Sets whether a column that is correlated with others may be stored as its difference from them. The default is
    /// `true`. Reading such a column fetches up to two other columns.
    pub fn with_references(self, allowed: bool) -> Self {
        Self { forbids_references: !allowed, ..self }
    }

    /// Sets the maximum number of rows in a row group. The default is 131,072, or more for series that are interleaved
    /// or periodic.
    pub fn with_row_group_rows(self, rows: usize) -> Self {
        Self { row_group_rows: Some(rows), ..self }
    }

    /// Encodes on a pool of `threads` threads that belongs to this writer. By default all writers share a pool with one
    /// for each core.
    ///
    /// The file's bytes do not depend on this option, and a live table does not remember it. Zero counts as one.
    pub fn with_threads(self, threads: usize) -> Self {
        Self { threads: Some(threads.max(1)), ..self }
    }

    pub(crate) fn with_earlier_losses(self, earlier_losses: BTreeMap<String, Loss>) -> Self {
        Self { earlier_losses, ..self }
    }

    fn with_column(mut self, column: impl Into<String>, set: impl FnOnce(&mut ColumnOptions)) -> Self {
        set(self.columns.entry(column.into()).or_default());
        self
    }

    /// Checks the options against `schema`, and returns the error that creating a writer would.
    pub fn check(&self, schema: &Schema) -> Result<()> {
        self.plan(&Tree::new(schema, Version::Two))
            .and(self.expected_order(schema))
            .and(self.row_group_rows())
            .map(drop)
    }

    /// Returns the maximum number of rows in a row group, or `None` if it is not set. Fails if it is out of range.
    pub(super) fn row_group_rows(&self) -> Result<Option<usize>> {
        match self.row_group_rows {
            None | Some(1..=MAX_GROUP_ROWS) => Ok(self.row_group_rows),
            Some(rows) => {
                Err(Error::InvalidArgument(format!("a row group has 1 to {MAX_GROUP_ROWS} rows, not {rows}")))
            }
        }
    }

    pub(super) fn expected_order(&self, schema: &Schema) -> Result<Vec<usize>> {
        let mut columns = Vec::new();
        for name in &self.expected_order {
            let column = schema.index_of(name).map_err(|_| Error::NoSuchColumn(name.clone()))?;
            if !columns.contains(&column) {
                columns.push(column);
            }
        }
        Ok(columns)
    }
}
