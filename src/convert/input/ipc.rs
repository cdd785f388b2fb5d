//! Arrow IPC input, in the file format or the stream format.

use std::fs::File;
use std::io::{BufReader, Seek};
use std::ops::Range;

use arrow::array::RecordBatchReader;
use arrow::ipc::reader::{FileReader, StreamReader};
use arrow::ipc::{root_as_footer, root_as_message};

use super::{Batches, Survey};
use crate::error::{Error, Result};
use crate::file::Source;

const FILE_MAGIC: &[u8] = b"ARROW1";
const CONTINUATION: &[u8] = &[0xff; 4];
const FILE_TRAILER: u64 = 10;
/// No codec of Arrow's shrinks a buffer more than this.
const BEST_RATIO: u64 = 1 << 15;

pub(super) fn survey(file: &File) -> Result<Survey> {
    let (size, len) = (file.size()?, FILE_MAGIC.len() as u64);
    let start = file.read(0..size.min(len))?;
    let is_stream = start.starts_with(CONTINUATION);
    if is_stream {
        let mut next = Some(0);
        while let Some(offset) = next.filter(|&offset| offset < size) {
            next = check_message(file, offset)?.map(|body| body.end);
        }
    } else if start == FILE_MAGIC {
        check_blocks(file, size)?;
    } else {
        return Err(Error::InvalidInput("not an Arrow IPC file".into()));
    }
    let read = move |file| -> Result<Batches> { Ok(Box::new(reader(file, is_stream)?.map(|batch| Ok(batch?)))) };
    Ok(Survey {
        schema: reader(file.try_clone()?, is_stream)?.schema(),
        rows: None,
        notes: Vec::new(),
        read: Box::new(read),
    })
}

fn reader(mut file: File, is_stream: bool) -> Result<Box<dyn RecordBatchReader + Send>> {
    file.rewind()?;
    let file = BufReader::new(file);
    Ok(if is_stream {
        Box::new(StreamReader::try_new(file, None)?)
    } else {
        Box::new(FileReader::try_new(file, None)?)
    })
}

fn damaged() -> Error {
    Error::InvalidInput("the Arrow IPC file is truncated or damaged".into())
}

/// The `len` bytes at `offset`, if the file has them.
fn span(file: &File, offset: u64, len: impl TryInto<u64>) -> Result<Range<u64>> {
    let end = len.try_into().ok().and_then(|len| offset.checked_add(len)).ok_or_else(damaged)?;
    if end <= file.size()? { Ok(offset..end) } else { Err(damaged()) }
}

fn field<const N: usize>(file: &File, offset: u64) -> Result<[u8; N]> {
    file.read(span(file, offset, N)?)?.first_chunk().copied().ok_or_else(damaged)
}

fn check_blocks(file: &File, size: u64) -> Result<()> {
    let trailer =
        size.checked_sub(FILE_TRAILER).filter(|&at| field::<6>(file, at + 4).is_ok_and(|end| end == FILE_MAGIC));
    let trailer = trailer.ok_or_else(damaged)?;
    let start = trailer.checked_sub(u32::from_le_bytes(field(file, trailer)?).into()).ok_or_else(damaged)?;
    let footer = file.read(start..trailer)?;
    let footer = root_as_footer(&footer).map_err(|_| damaged())?;
    for block in footer.recordBatches().into_iter().chain(footer.dictionaries()).flatten() {
        let metadata = span(file, block.offset().cast_unsigned(), block.metaDataLength())?;
        if check_message(file, metadata.start)? != Some(span(file, metadata.end, block.bodyLength())?) {
            return Err(damaged());
        }
    }
    Ok(())
}

/// Checks the lengths that Arrow's readers would allocate on trust. Returns where the body is, or `None` at
/// the mark that ends a stream.
fn check_message(file: &File, mut offset: u64) -> Result<Option<Range<u64>>> {
    if field::<4>(file, offset)? == CONTINUATION {
        offset += 4;
    }
    let metadata = span(file, offset + 4, u32::from_le_bytes(field(file, offset)?))?;
    if metadata.is_empty() {
        return Ok(None);
    }
    let bytes = file.read(metadata.clone())?;
    let message = root_as_message(&bytes).map_err(|_| damaged())?;
    let body = span(file, metadata.end, message.bodyLength())?;
    let batch = message.header_as_record_batch().or_else(|| message.header_as_dictionary_batch()?.data());
    let compressed = batch.filter(|batch| batch.compression().is_some()).and_then(|batch| batch.buffers());
    for buffer in compressed.into_iter().flatten().filter(|buffer| buffer.length() > 0) {
        let stored = span(file, body.start.saturating_add(buffer.offset().cast_unsigned()), buffer.length())?;
        let claimed = i64::from_le_bytes(field(file, stored.start)?);
        if u64::try_from(claimed).is_ok_and(|claimed| claimed / BEST_RATIO > stored.end - stored.start) {
            return Err(damaged());
        }
    }
    Ok(Some(body))
}
