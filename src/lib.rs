//! Floating-point time series as compressed Arrow columns that DataFusion queries without unpacking.
//!
//! Every bit comes back as it went in, unless you ask for a loss by name.
//!
//! # A tour
//!
//! The crate is in layers. Each uses only those above it in this table, and each is useful by itself.
//!
//! | module | job | start with | feature |
//! |---|---|---|---|
//! | [`codec`] | slices of numbers to bytes and back | [`codec::Chunk`], [`codec::stream`] | |
//! | `index` | Camel's value index | [`file::IndexForm`] | |
//! | `column` | Arrow columns to streams of numbers: nesting, series, references and text | | |
//! | [`array`](mod@array) | encoded Arrow arrays, with nulls | [`array::EncodedArray`] | |
//! | [`file`](mod@file) | the `.floe` file | [`file::FloeWriter`], [`file::FloeFile`] | |
//! | `store` | files in an object store, asynchronously | `store::AsyncFile`, `store::AsyncWriter` | `store` |
//! | `sql` | DataFusion tables | `sql::FloeSessionExt` | `sql` |
//! | `convert` | Parquet, CSV and Arrow IPC, in and out | `convert::Conversion` | `convert` |
//! | `live` | tables that keep growing: appends and compaction | `live::Table` | `convert` |
//! | `cli` | the `floe` command | `cli::main` | `cli` |
//!
//! The features are on by default. Without them the crate does not build DataFusion. One more, `proto`, adds codecs for
//! plans that travel between processes.
//!
//! # The life of a lookup
//!
//! A file is cut into *row groups*, and each column of a row group is a *chunk*, as is each field inside one. A codec
//! writes a small *head*, and a *body* that the file cuts into checksummed *pages*. Every 1,024 rows have a *zone*, with
//! their bounds and sum. Take `SELECT value FROM t WHERE sensor = 's042' AND ts = …`:
//!
//! 1. `sql` turns the filter into a set of keys for each column.
//! 2. `file` rules out row groups by the footer's bounds, and then zones by theirs.
//! 3. The head of `ts` tells which blocks of the remaining zone can hold the time, and where their bytes are.
//! 4. `file` fetches and checks that page, the codec decodes those blocks, and `column` compares them.
//! 5. For the one row that passes, the same happens to one block of `value`.

pub mod array;
#[cfg(feature = "cli")]
pub mod cli;
pub mod codec;
mod column;
#[cfg(feature = "convert")]
pub mod convert;
mod error;
pub mod file;
mod index;
#[cfg(feature = "sql")]
pub mod sql;
#[cfg(feature = "store")]
pub mod store;
mod threads;
mod thresholds;

#[cfg(feature = "convert")]
#[doc(inline)]
pub use convert::live;
pub use error::{Error, Result};
