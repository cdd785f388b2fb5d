//! Reads a file, a folder of files or a live table as one table, without DataFusion.
//!
//! ```no_run
//! use floe::array::Comparison;
//! use floe::arrow::array::StringArray;
//! use floe::file::Filter;
//! use floe::table::TableReader;
//!
//! let table = TableReader::open("readings")?;
//! let one_sensor = Filter::compare("sensor", Comparison::Eq, &StringArray::new_scalar("s042"));
//! let scan = table.scan().with_columns(["ts", "value"]).with_filter(one_sensor).plan()?;
//! for batch in scan.reader() {
//!     println!("{} rows", batch?.num_rows());
//! }
//! # Ok::<(), floe::Error>(())
//! ```
//!
//! [`TableReader`] finds the files and merges their schemas. A [`Scan`] is a list of [`Split`]s, each a stream of
//! record batches that can run on any thread. `examples/tables.rs` runs them in parallel. The SQL table provider is
//! built from the same parts.

// Finding a table's files.
pub(crate) mod find;
pub(crate) mod format;
pub(crate) mod listing;
pub(crate) mod location;
pub(crate) mod log;

// Working out its columns.
pub(crate) mod columns;
pub(crate) mod open;
pub(crate) mod schema;

// Reading it.
pub(crate) mod batches;
mod commit;
mod env;
pub(crate) mod files;
mod reader;
pub(crate) mod scan;

pub use commit::Commit;
pub(crate) use env::TableEnv;
pub use reader::TableReader;
pub use scan::{Scan, ScanBuilder, Split, SplitReader};
