//! Floe files in any `object_store`, read and written asynchronously, without DataFusion.
//!
//! `examples/stores.rs` writes a file and looks a value up in it. Both sides decode and encode on the task that polls them, as
//! the `parquet` crate's do, and need a Tokio runtime.

pub(crate) mod cleanup;
mod error;
pub(crate) mod object;
mod reader;
pub(crate) mod secrets;
pub(crate) mod upload;
mod writer;

pub use reader::{AsyncFile, AsyncReader};
pub use writer::AsyncWriter;
