//! Live tables.

mod append;
mod compact;
mod damage;
mod faults;
mod planning;
mod safety;
mod store;
mod stream;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use arrow::array::{Float64Array, Int64Array, RecordBatch, RecordBatchIterator};
use datafusion::prelude::SessionContext;
use floe::convert::session_context;
use floe::live::{AppendOptions, Appended, CompactOptions, Table};
use tempfile::TempDir;

use crate::support::sql::{rows, try_query};
use crate::support::tables::{column, table};

/// Ten rows with the batch's number. Their times follow those of the batch before.
fn batch(number: i64) -> RecordBatch {
    let times = 10 * number..10 * number + 10;
    table([
        ("batch", column(Int64Array::from_value(number, 10))),
        ("ts", column(Int64Array::from_iter_values(times.clone()))),
        ("value", column(Float64Array::from_iter_values(times.map(|time| time as f64 / 4.0)))),
    ])
}

fn append(table: &Table, batch: RecordBatch, options: &AppendOptions) -> floe::Result<Appended> {
    table.append(RecordBatchIterator::new([Ok(batch.clone())], batch.schema()), options)
}

fn at_once() -> CompactOptions {
    CompactOptions::new().with_grace(Duration::ZERO)
}

fn try_run(session: &SessionContext, sql: &str) -> floe::Result<RecordBatch> {
    floe::sql::blocking::runtime()?.block_on(try_query(session, sql))
}

fn text(batch: &RecordBatch) -> String {
    Vec::from_iter(rows(batch).iter().map(|row| row.join(" "))).join("; ")
}

/// A table in a temporary folder, and a session.
struct Local {
    folder: TempDir,
    table: Table,
    session: Arc<SessionContext>,
}

impl Local {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { table: Table::at(folder.path().join("t")).unwrap(), folder, session: session_context().unwrap().into() }
    }

    fn with_batches(count: i64) -> Self {
        let local = Self::new();
        (0..count).for_each(|number| drop(append(&local.table, batch(number), &AppendOptions::new()).unwrap()));
        local
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join("t").join(name)
    }

    /// `$t` stands for the table's path.
    fn try_run(&self, sql: &str) -> floe::Result<RecordBatch> {
        try_run(&self.session, &sql.replace("$t", &format!("'{}'", self.path("").display())))
    }

    #[track_caller]
    fn cells(&self, sql: &str) -> String {
        text(&self.try_run(sql).unwrap_or_else(|error| panic!("{sql}: {error}")))
    }

    /// Appends the rows of a query.
    fn add(&self, sql: &str, options: &AppendOptions) -> floe::Result<Appended> {
        append(&self.table, self.try_run(sql).unwrap(), options)
    }

    /// The paths of the files beneath one of its folders, in order.
    fn files(&self, folder: &str) -> Vec<PathBuf> {
        files(&self.path(folder))
    }
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let entries = walkdir::WalkDir::new(folder).sort_by_file_name().into_iter().flatten();
    entries.filter(|entry| entry.file_type().is_file()).map(walkdir::DirEntry::into_path).collect()
}
