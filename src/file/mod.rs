//! Reads and writes one `.floe` file. Start with [`FloeWriter`] and [`FloeFile`]. `docs/format.md` defines the format.
//!
//! ```
//! use std::sync::Arc;
//!
//! use arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch};
//! use floe::array::Comparison;
//! use floe::file::{Filter, FloeFile, FloeWriter, WriterOptions};
//!
//! let time: ArrayRef = Arc::new(Int64Array::from_iter_values(0..50_000));
//! let value: ArrayRef = Arc::new(Float64Array::from_iter_values((0..50_000).map(|i| f64::from(i % 700) / 10.0)));
//! let batch = RecordBatch::try_from_iter([("time", time), ("value", value)])?;
//!
//! let mut writer = FloeWriter::try_new(Vec::new(), batch.schema(), WriterOptions::new())?;
//! writer.write(&batch)?;
//! let file = FloeFile::try_new(bytes::Bytes::from(writer.finish()?))?;
//!
//! let at_noon = Filter::compare("time", Comparison::Eq, &Int64Array::new_scalar(43_200));
//! let mut reader = file.reader().with_projection([1]).with_filter(at_noon).build()?;
//! assert_eq!(reader.next().unwrap()?, batch.project(&[1])?.slice(43_200, 1));
//! assert!(reader.metrics().values_decoded < 2_000);
//! # Ok::<(), floe::Error>(())
//! ```

pub(crate) mod cache;
mod categories;
mod descriptor;
mod fields;
mod filter;
pub(crate) mod frame;
#[cfg(test)]
mod hostile;
mod leaves;
pub mod limits;
mod metadata;
mod metrics;
mod pages;
pub(crate) mod predicate;
pub(crate) mod read;
mod recover;
mod series;
mod source;
mod table;
mod verify;
pub(crate) mod write;

pub use filter::Filter;
pub use frame::FORMAT_VERSION;
pub use leaves::LeafMetadata;
pub use metadata::{Bounds, ChunkMetadata, FileMetadata, RowGroupMetadata};
pub(crate) use metrics::Counters;
pub use metrics::Metrics;
pub use read::{FloeFile, FloeReader, ReaderBuilder};
pub use recover::{Recovery, recover};
pub use series::Series;
pub use source::Source;
pub use table::Loss;
pub use write::{FloeWriter, WriterOptions};

pub use crate::column::TextForm;
pub use crate::index::IndexForm;
