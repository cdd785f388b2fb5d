//! Scans a table: plans which rows of which files to read, and cuts them into splits that can run on any threads.
//!
//! | module | job |
//! |---|---|
//! | [`plan`] | lists the files, prunes them by the filter, and cuts the splits |
//! | [`file`](mod@file) | maps the table's columns and filter onto one file, whose schema may differ |
//! | [`residual`] | evaluates on decoded rows the tests that a file cannot |
//! | [`split`] | runs the [scan of each file](crate::file::read::scan) in turn |
//! | [`coalesce`] | concatenates small batches |

pub(crate) mod coalesce;
mod file;
mod plan;
mod residual;
mod split;

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use super::open::TableColumns;
use super::{TableEnv, TableReader};
use crate::column::read::Hidden;
use crate::column::tree::{Tree, Version};
use crate::error::{Error, Result};
use crate::file::Filter;
use crate::file::predicate::Predicate;
use crate::file::read::check_batch_size;
use crate::file::read::projection::{Columns, Projection};
use crate::file::read::scan::DEFAULT_BATCH_SIZE;
use crate::store::blocking::block_on_store;

pub(crate) use plan::FEW_FILES;
pub(crate) use split::read_entries;
pub use split::{Split, SplitReader};

/// Configures a scan of a table. See the [module's example](super).
#[derive(Clone, Debug)]
#[must_use]
pub struct ScanBuilder {
    table: TableReader,
    columns: Columns,
    types: Vec<(usize, DataType)>,
    filter: Option<Filter>,
    limit: Option<usize>,
    batch_size: usize,
    threads: usize,
}

impl ScanBuilder {
    pub(super) fn new(table: TableReader) -> Self {
        Self {
            table,
            columns: Columns::All,
            types: Vec::new(),
            filter: None,
            limit: None,
            batch_size: DEFAULT_BATCH_SIZE,
            threads: 1,
        }
    }

    /// Reads only the columns with these indexes, in this order. Replaces [`with_columns`](Self::with_columns).
    pub fn with_projection(self, columns: impl IntoIterator<Item = usize>) -> Self {
        Self { columns: Columns::Numbers(columns.into_iter().collect()), ..self }
    }

    /// Reads only the columns and struct fields with these names, as
    /// [a file's reader](crate::file::ReaderBuilder::with_columns) does.
    pub fn with_columns(self, paths: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { columns: Columns::Paths(paths.into_iter().map(Into::into).collect()), ..self }
    }

    /// Returns the table's column with index `column` as `data_type`. The scan fails at a value that the cast would
    /// change.
    ///
    /// Strings are decoded directly as `Utf8View`, or as a dictionary with `Int32` keys, and that is faster than
    /// `Utf8`.
    pub fn with_type(mut self, column: usize, data_type: DataType) -> Self {
        self.types.push((column, data_type));
        self
    }

    /// Reads only the rows that pass `filter`. The filter may test partition columns, and columns that are not read.
    ///
    /// Replaces any earlier filter. Use [`Filter::and`] to combine filters.
    pub fn with_filter(self, filter: Filter) -> Self {
        Self { filter: Some(filter), ..self }
    }

    /// Stops after the first `limit` rows that pass the filter. Such a scan has at most one split.
    pub fn with_limit(self, limit: usize) -> Self {
        Self { limit: Some(limit), ..self }
    }

    /// Sets the maximum number of rows in a batch. The default is 8,192.
    pub fn with_batch_size(self, batch_size: usize) -> Self {
        Self { batch_size, ..self }
    }

    /// Says how many threads the caller will run splits on. The default is 1.
    ///
    /// The scan is cut into at least that many splits if it has enough files. If it has fewer splits, each decodes its
    /// columns in parallel on Floe's own threads, so that all the cores are used. With the default, Floe decodes on no
    /// thread of its own.
    pub fn with_threads(self, threads: usize) -> Self {
        Self { threads: threads.max(1), ..self }
    }

    /// Lists the table's files, leaves out those that cannot match the filter, and cuts the rest into splits.
    ///
    /// Fails if an option does not fit the table's schema. No row is read until a split runs.
    pub fn plan(self) -> Result<Scan> {
        block_on_store(self.table.location.store.clone().as_ref(), self.plan_async())
    }

    /// Like [`plan`](Self::plan), without blocking.
    pub async fn plan_async(self) -> Result<Scan> {
        check_batch_size(self.batch_size)?;
        let TableReader { columns, env, .. } = &self.table;
        let projection =
            with_types(self.columns.resolve(&columns.schema, Hidden::Nulls)?, &self.types, &columns.schema)?;
        let mut request = TableRequest::new(columns.clone(), projection);
        if let Some(filter) = self.filter {
            request.predicate = filter.bind(&request.tree)?;
        }
        let request =
            TableRequest { env: Some(env.clone()), limit: self.limit, batch_size: self.batch_size, ..request };
        let schema = request.projection.schema.clone();
        Ok(Scan { schema, splits: plan::splits(&self.table, request, self.threads).await? })
    }
}

fn with_types(projection: Projection, types: &[(usize, DataType)], table: &Schema) -> Result<Projection> {
    let mut fields = projection.schema.fields().to_vec();
    for (column, data_type) in types {
        let stored = table.fields().get(*column).ok_or_else(|| {
            Error::InvalidArgument(format!(
                "column index {column} is out of bounds for {} columns",
                table.fields().len()
            ))
        })?;
        if !stored.data_type().is_nested() && !arrow::compute::can_cast_types(stored.data_type(), data_type) {
            return Err(Error::InvalidArgument(format!("column {:?} cannot be read as {data_type}", stored.name())));
        }
        for (field, _) in fields.iter_mut().zip(&projection.columns).filter(|(_, projected)| *projected == column) {
            *field = Arc::new(Field::clone(field).with_data_type(data_type.clone()));
        }
    }
    Ok(Projection { schema: Arc::new(Schema::new_with_metadata(fields, table.metadata().clone())), ..projection })
}

/// A planned scan: its schema, and its splits.
///
/// ```no_run
/// use floe::table::{Split, TableReader};
///
/// let scan = TableReader::open("readings")?.scan().with_threads(4).plan()?;
/// let count = |split: &Split| split.reader().map(|batch| Ok(batch?.num_rows())).sum::<floe::Result<usize>>();
/// std::thread::scope(|threads| {
///     for split in scan.splits() {
///         threads.spawn(move || println!("{:?} rows", count(split)));
///     }
/// });
/// # Ok::<(), floe::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Scan {
    schema: SchemaRef,
    splits: Vec<Split>,
}

impl Scan {
    /// Returns the schema of the scan's batches.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// Returns the splits. Their rows, one split after another, are the scan's rows in the table's order.
    pub fn splits(&self) -> &[Split] {
        &self.splits
    }

    /// Reads every split in turn, on the thread that iterates.
    pub fn reader(&self) -> SplitReader {
        SplitReader::new(self.schema.clone(), self.splits.clone())
    }
}

/// What a scan wants of every file, in terms of the table's schema.
struct TableRequest {
    columns: TableColumns,
    tree: Tree,
    projection: Projection,
    /// Refers to the nodes of `tree`.
    predicate: Predicate,
    limit: Option<usize>,
    batch_size: usize,
    /// The cache and metrics to use. Without any, what is parsed of a file is dropped when the file has been read.
    env: Option<Arc<TableEnv>>,
}

impl TableRequest {
    fn new(columns: TableColumns, projection: Projection) -> Self {
        let (tree, predicate) = (Tree::new(&columns.schema, Version::Two), Predicate::constant(true));
        Self { columns, tree, projection, predicate, limit: None, batch_size: DEFAULT_BATCH_SIZE, env: None }
    }

    /// Returns the index of `node` among the partition columns, if it is one.
    fn partition_level(&self, node: usize) -> Option<usize> {
        node.checked_sub(self.columns.stored).filter(|_| node < self.tree.columns())
    }
}
