//! Floating-point time series as compressed Arrow columns that DataFusion queries without unpacking.
//!
//! Every bit comes back as it went in, unless you ask for a loss by name.
//!
//! # A tour
//!
//! The crate is layered. Each module imports only from the modules above it in this table, and each public module is
//! useful by itself.
//!
//! | module | job | start with | feature |
//! |---|---|---|---|
//! | [`codec`] | compresses slices of numbers | [`codec::Chunk`], [`codec::stream`] | |
//! | `index` | Camel's value index | [`file::IndexForm`] | |
//! | `column` | splits Arrow columns into streams of numbers: nesting, series, references and text | | |
//! | [`array`](mod@array) | encoded Arrow arrays, with nulls | [`array::EncodedArray`] | |
//! | [`file`](mod@file) | reads and writes one `.floe` file | [`file::FloeWriter`], [`file::FloeFile`] | |
//! | `store` | local files, S3, HTTP and any other object store | `store::AsyncFile`, `store::AsyncWriter` | `store`, `remote` |
//! | `table` | reads a file, a folder or a live table as one table | `table::TableReader` | `table` |
//! | `sort` | an external sort in bounded memory | | `live` |
//! | `live` | appends to live tables, and compacts and recovers them | `live::Table` | `live` |
//! | `sql` | DataFusion tables, rules and sessions | `sql::FloeSessionExt` | `sql` |
//! | `convert` | reads and writes Parquet, CSV and Arrow IPC | `convert::Conversion` | `convert` |
//! | `cli` | the `floe` command | `cli::main` | `cli` |
//!
//! All of these features are on by default. Each enables the features above it, except that only `convert` enables
//! `remote`. DataFusion is built only from `sql` down, so `default-features = false, features = ["live"]` compiles far
//! faster. One more feature, `proto`, adds codecs that serialise query plans, to send them between processes.
//!
//! The crate re-exports [`arrow`], and with `store` also `object_store`, so that a program can use the same versions.
//!
//! # The life of a lookup
//!
//! A file is cut into *row groups*, and each column of a row group is a *chunk*, as is each field inside one. A codec
//! writes a small *head*, and a *body* that the file cuts into checksummed *pages*. Every 1,024 rows have a *zone*,
//! with their bounds and sum. Take `SELECT value FROM t WHERE sensor = 's042' AND ts = …`:
//!
//! 1. `sql` turns the filter into a set of keys (order-preserving forms of the matching values) for each column.
//! 2. `file` prunes row groups by the min/max bounds in the footer, and then zones by the zone map.
//! 3. The head of `ts` tells which blocks of the remaining zone can hold the time, and where their bytes are.
//! 4. `file` fetches and checks that page, the codec decodes those blocks, and `column` compares them.
//! 5. For the one row that passes, one block of `value` is fetched and decoded in the same way.
//!
//! # Terms
//!
//! | term | meaning |
//! |---|---|
//! | node, leaf | a column or a field inside one; a leaf is a node that holds values |
//! | word | a value as the codecs take it: an `f64` or an `i64` |
//! | key | of a value, its order-preserving integer or bytes. Also a *sort key*, a *series key* or a store's *object key* |
//! | slot | a row's position once a row group of interleaved series has been sorted by series |
//! | grid, point | evenly spaced values, such as the multiples of 0.01, and one of them |
//! | source | a column from which another column is predicted |
//! | split | consecutive rows of a table scan, which one thread reads |

// A lower layer has items that only a higher layer uses. The build with every feature still reports dead code.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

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
#[cfg(feature = "live")]
pub mod live;
#[cfg(feature = "live")]
mod sort;
#[cfg(feature = "sql")]
pub mod sql;
#[cfg(feature = "store")]
pub mod store;
#[cfg(feature = "table")]
pub mod table;
mod threads;
mod thresholds;

pub use arrow;
pub use error::{Error, LogDamage, Result};
#[cfg(feature = "store")]
pub use object_store;
