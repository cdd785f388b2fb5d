//! Spills sorted runs to a temporary file, with each chunk as an Arrow IPC stream.

use std::collections::VecDeque;
use std::fs::File;
use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::buffer::Buffer;
use arrow::ipc::reader::StreamDecoder;
use arrow::ipc::writer::StreamWriter;

use crate::error::{At, Error, Result};
use crate::file::Source;

/// A spill file. It is anonymous, so the system deletes it when its last run is dropped, or the process dies.
#[derive(Default)]
pub(super) struct Spill {
    file: Option<Arc<File>>,
    len: u64,
}

pub(super) struct SpilledRun {
    file: Arc<File>,
    chunks: VecDeque<Range<u64>>,
}

fn place() -> String {
    format!("the sort's spill file in the temporary folder {} (TMPDIR chooses another)", std::env::temp_dir().display())
}

impl Spill {
    pub fn write(&mut self, sorted: impl Iterator<Item = Result<RecordBatch>>) -> Result<SpilledRun> {
        let file = match &self.file {
            Some(file) => file.clone(),
            None => self.file.insert(Arc::new(tempfile::tempfile().at(place())?)).clone(),
        };
        let (mut chunks, mut bytes) = (VecDeque::new(), Vec::new());
        for chunk in sorted {
            let chunk = chunk?;
            bytes.clear();
            let mut writer = StreamWriter::try_new(&mut bytes, chunk.schema_ref())?;
            writer.write(&chunk).and_then(|()| writer.finish())?;
            file.as_ref().write_all(&bytes).map_err(|error| Error::from(error).at(place()))?;
            chunks.push_back(self.len..self.len + bytes.len() as u64);
            self.len += bytes.len() as u64;
        }
        Ok(SpilledRun { file, chunks })
    }
}

impl SpilledRun {
    pub fn largest_chunk(&self) -> usize {
        self.chunks.iter().map(|chunk| (chunk.end - chunk.start) as usize).max().unwrap_or(0)
    }

    pub fn next_chunk(&mut self) -> Result<Option<RecordBatch>> {
        let Some(range) = self.chunks.pop_front() else { return Ok(None) };
        let bytes = Source::read(self.file.as_ref(), range).map_err(|error| Error::from(error).at(place()))?;
        let chunk = StreamDecoder::new().decode(&mut Buffer::from(bytes))?;
        chunk.ok_or_else(|| Error::corrupt("a chunk has no rows").at(place())).map(Some)
    }
}
