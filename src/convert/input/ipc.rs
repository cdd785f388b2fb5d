//! Arrow IPC input, in the file format or the stream format.

use std::fs::File;
use std::io::{BufReader, Seek};

use arrow::array::RecordBatchReader;
use arrow::ipc::reader::{FileReader, StreamReader};

use super::{Batches, Survey};
use crate::error::{Error, Result};
use crate::file::Source;

const FILE_MAGIC: &[u8] = b"ARROW1";
const STREAM_START: &[u8] = &[0xff; 4];

pub(super) fn survey(file: &File) -> Result<Survey> {
    let read = |file| -> Result<Batches> { Ok(Box::new(reader(file)?.map(|batch| Ok(batch?)))) };
    Ok(Survey { schema: reader(file.try_clone()?)?.schema(), rows: None, notes: Vec::new(), read: Box::new(read) })
}

fn reader(mut file: File) -> Result<Box<dyn RecordBatchReader + Send>> {
    let (size, len) = (file.size()?, FILE_MAGIC.len() as u64);
    let (start, end) = (file.read(0..size.min(len))?, file.read(size.saturating_sub(len)..size)?);
    file.rewind()?;
    if start.starts_with(STREAM_START) {
        Ok(Box::new(StreamReader::try_new(BufReader::new(file), None)?))
    } else if start != FILE_MAGIC {
        Err(Error::InvalidInput("not an Arrow IPC file".into()))
    } else if end != FILE_MAGIC || size < 2 * len {
        Err(Error::InvalidInput("the Arrow IPC file is truncated".into()))
    } else {
        Ok(Box::new(FileReader::try_new(BufReader::new(file), None)?))
    }
}
