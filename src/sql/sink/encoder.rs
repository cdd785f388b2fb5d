//! The interface through which a sink encodes batches as one file, in Floe's format or another.

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;

use crate::error::Result;
use crate::file::FloeWriter;

pub(crate) trait Encoder: Send {
    fn write(&mut self, batch: &RecordBatch) -> Result<()>;
    fn end_row_group(&mut self) -> Result<()>;
    /// Returns the approximate size in bytes of the buffered row group.
    fn memory_size(&self) -> usize;
    /// Returns the bytes encoded since the last call.
    fn take_bytes(&mut self) -> Vec<u8>;
    /// Returns warnings about what the file will not preserve.
    fn notes(&mut self) -> Result<Vec<String>>;
    /// Finishes the file, and returns its remaining bytes.
    fn finish(self: Box<Self>) -> Result<Vec<u8>>;
}

/// A format other than Floe's, which a sink writes with the same all-or-nothing commit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Foreign {
    pub extension: &'static str,
    pub open: fn(&SchemaRef) -> Result<Box<dyn Encoder>>,
}

impl Encoder for FloeWriter<Vec<u8>> {
    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        Self::write(self, batch)
    }

    fn end_row_group(&mut self) -> Result<()> {
        self.flush()
    }

    fn memory_size(&self) -> usize {
        Self::memory_size(self)
    }

    fn take_bytes(&mut self) -> Vec<u8> {
        std::mem::take(self.inner_mut())
    }

    fn notes(&mut self) -> Result<Vec<String>> {
        Self::notes(self)
    }

    fn finish(self: Box<Self>) -> Result<Vec<u8>> {
        Self::finish(*self)
    }
}
