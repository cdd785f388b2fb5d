//! Arrow IPC input, in the file format or the stream format.

use std::ops::Range;

use arrow::array::RecordBatchReader;
use arrow::ipc::reader::{FileReader, StreamReader};
use arrow::ipc::{root_as_footer, root_as_message};

use super::{Batches, Input, Survey};
use crate::error::{Error, Result};
use crate::file::Source;

const FILE_MAGIC: &[u8] = b"ARROW1";
const CONTINUATION: &[u8] = &[0xff; 4];
const FILE_TRAILER: u64 = 10;
/// An upper bound on the compression ratio of Arrow's IPC codecs.
const BEST_RATIO: u64 = 1 << 15;

pub(super) fn survey(file: &Input) -> Result<Survey> {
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
    let read = move |file| -> Result<Batches> { Ok(Box::new(reader(&file, is_stream)?.map(|batch| Ok(batch?)))) };
    Ok(Survey::new(reader(file, is_stream)?.schema(), read))
}

fn reader(file: &Input, is_stream: bool) -> Result<Box<dyn RecordBatchReader + Send>> {
    let file = file.reader_from(0);
    Ok(if is_stream {
        Box::new(StreamReader::try_new(file, None)?)
    } else {
        Box::new(FileReader::try_new(file, None)?)
    })
}

fn damaged() -> Error {
    Error::InvalidInput("the Arrow IPC file is truncated or damaged".into())
}

/// Rejects, by name, a column of the 128-bit integers that Polars writes. Arrow has no such type, and its reader
/// panics.
pub(super) fn check_schema(schema: arrow::ipc::Schema<'_>) -> Result<()> {
    fn is_too_wide(field: arrow::ipc::Field<'_>) -> bool {
        field.type_as_int().is_some_and(|int| int.bitWidth() > 64)
            || field.children().into_iter().flatten().any(is_too_wide)
    }
    match schema.fields().into_iter().flatten().find(|&field| is_too_wide(field)) {
        Some(field) => Err(Error::InvalidInput(format!(
            "column {:?} has 128-bit integers, which Arrow lacks; cast it to Decimal(38, 0), Int64 or String",
            field.name().unwrap_or_default()
        ))),
        None => Ok(()),
    }
}

/// Returns the range of `len` bytes at `offset`. Fails if it is not within the file.
fn span(file: &Input, offset: u64, len: impl TryInto<u64>) -> Result<Range<u64>> {
    let end = len.try_into().ok().and_then(|len| offset.checked_add(len)).ok_or_else(damaged)?;
    if end <= file.size()? { Ok(offset..end) } else { Err(damaged()) }
}

fn field<const N: usize>(file: &Input, offset: u64) -> Result<[u8; N]> {
    file.read(span(file, offset, N)?)?.first_chunk().copied().ok_or_else(damaged)
}

fn check_blocks(file: &Input, size: u64) -> Result<()> {
    let trailer =
        size.checked_sub(FILE_TRAILER).filter(|&at| field::<6>(file, at + 4).is_ok_and(|end| end == FILE_MAGIC));
    let trailer = trailer.ok_or_else(damaged)?;
    let start = trailer.checked_sub(u32::from_le_bytes(field(file, trailer)?).into()).ok_or_else(damaged)?;
    let footer = file.read(start..trailer)?;
    let footer = root_as_footer(&footer).map_err(|_| damaged())?;
    footer.schema().map_or(Ok(()), check_schema)?;
    for block in footer.recordBatches().into_iter().chain(footer.dictionaries()).flatten() {
        let metadata = span(file, block.offset().cast_unsigned(), block.metaDataLength())?;
        if check_message(file, metadata.start)? != Some(span(file, metadata.end, block.bodyLength())?) {
            return Err(damaged());
        }
    }
    Ok(())
}

/// Validates the lengths that Arrow's readers would allocate unchecked. Returns the range of the message's body, or
/// `None` at the end-of-stream marker.
fn check_message(file: &Input, mut offset: u64) -> Result<Option<Range<u64>>> {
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
    message.header_as_schema().map_or(Ok(()), check_schema)?;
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
