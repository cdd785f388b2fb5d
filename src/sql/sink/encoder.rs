//! What turns a sink's batches into the bytes of one file.

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;

use crate::error::Result;
use crate::file::FloeWriter;

pub(crate) trait Encoder: Send {
    fn write(&mut self, batch: &RecordBatch) -> Result<()>;
    fn end_row_group(&mut self) -> Result<()>;
    /// About how many bytes its open row group takes.
    fn memory_size(&self) -> usize;
    /// The bytes that it has made since the last call.
    fn take_bytes(&mut self) -> Vec<u8>;
    /// What the file will not keep.
    fn notes(&mut self) -> Result<Vec<String>>;
    /// The file's last bytes.
    fn finish(self: Box<Self>) -> Result<Vec<u8>>;
}

/// Another format, for a sink to write as safely as it writes Floe's.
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
