//! Floating-point time series as compressed Arrow columns.

pub mod codec;
pub mod index;
