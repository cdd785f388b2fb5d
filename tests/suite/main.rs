//! Every test of the public interface, in one binary because each that links DataFusion is slow to build.
//!
//! The tests in `data` need the public data sets, and run with `cargo test -- --ignored`.

// A test's helpers panic for the same reason that the test does.
#![allow(clippy::unwrap_used)]

mod array;
#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "convert")]
mod convert;
#[cfg(feature = "convert")]
mod data;
mod file;
mod layers;
#[cfg(feature = "convert")]
mod live;
#[cfg(feature = "sql")]
mod sql;
#[cfg(feature = "store")]
mod store;
mod support;
#[cfg(feature = "live")]
mod table;
