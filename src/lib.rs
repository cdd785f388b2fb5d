//! Floating-point time series as compressed Arrow columns.

pub mod array;
pub mod codec;
#[cfg(feature = "convert")]
pub mod convert;
mod error;
pub mod file;
mod index;
#[cfg(feature = "sql")]
pub mod sql;

pub use error::{Error, Result};
