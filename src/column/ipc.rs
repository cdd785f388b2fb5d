//! Serialises schemas, and arrays that no codec accepts, as Arrow IPC streams, [packed](super::packed) with zstd.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::buffer::Buffer;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use arrow::ipc::reader::StreamDecoder;
use arrow::ipc::writer::{IpcWriteOptions, StreamWriter};
use arrow::ipc::{MetadataVersion, root_as_message};
use bytes::Bytes;

use super::packed::{pack, unpack};
use crate::codec::error::ensure;
use crate::codec::wire::Cursor;
use crate::error::{Error, Result, contain};

const ALIGNMENT: usize = 8;
const CONTINUATION: [u8; 4] = [0xff; 4];

pub(crate) fn encode_schema(schema: &Schema) -> Result<Vec<u8>> {
    encode(schema, None)
}

pub(crate) fn decode_schema(packed: Bytes, limit: usize) -> Result<SchemaRef> {
    Ok(decode(unpack(packed, limit)?)?.0)
}

pub(crate) fn encode_array(field: &Field, array: ArrayRef) -> Result<Vec<u8>> {
    let field = Field::new("", field.data_type().clone(), true);
    let batch = RecordBatch::try_new(Arc::new(Schema::new(vec![field])), vec![array])?;
    encode(batch.schema_ref(), Some(&batch))
}

pub(crate) fn decode_array(packed: Bytes, data_type: &DataType, rows: usize, limit: usize) -> Result<ArrayRef> {
    match decode(unpack(packed, limit)?)?.1.as_ref().map(RecordBatch::columns) {
        Some([array]) if array.data_type() == data_type && array.len() == rows => Ok(Arc::clone(array)),
        _ => Err(Error::corrupt("a whole array has the wrong type or length")),
    }
}

fn encode(schema: &Schema, batch: Option<&RecordBatch>) -> Result<Vec<u8>> {
    let options = IpcWriteOptions::try_new(ALIGNMENT, false, MetadataVersion::V5)?;
    let mut writer = StreamWriter::try_new_with_options(Vec::new(), schema, options)?;
    batch.map(|batch| writer.write(batch)).transpose()?;
    pack(&writer.into_inner()?)
}

fn decode(stream: Bytes) -> Result<(SchemaRef, Option<RecordBatch>)> {
    check_messages(stream.clone())?;
    contain(|| {
        let mut decoder = StreamDecoder::new();
        let batch = decoder.decode(&mut Buffer::from_slice_ref(&stream))?;
        Ok((decoder.schema().ok_or(Error::corrupt("an IPC stream has no schema"))?, batch))
    })
}

/// Refuses the messages for which Arrow's decoder would allocate on trust, or slice out of bounds.
fn check_messages(stream: Bytes) -> Result<()> {
    const MALFORMED: &str = "an IPC message is malformed";
    let mut cursor = Cursor::new(stream);
    loop {
        ensure(cursor.array()? == CONTINUATION, MALFORMED)?;
        let metadata = match u32::from_le_bytes(cursor.array()?) {
            0 => return Ok(cursor.finish()?),
            len => cursor.take(len as usize)?,
        };
        let message = root_as_message(&metadata).map_err(|_| Error::corrupt(MALFORMED))?;
        let body = cursor.take(usize::try_from(message.bodyLength()).unwrap_or(usize::MAX))?;
        let batch = message.header_as_record_batch().or_else(|| message.header_as_dictionary_batch()?.data());
        let Some(batch) = batch else { continue };
        ensure(batch.compression().is_none(), MALFORMED)?;
        let within_body = |offset: i64, len: i64| offset >= 0 && (0..=body.len() as i64 - offset).contains(&len);
        ensure(batch.buffers().iter().flatten().all(|b| within_body(b.offset(), b.length())), MALFORMED)?;
        let buffers = batch.buffers().map_or(0, |buffers| buffers.len()) as i64;
        ensure(batch.variadicBufferCounts().iter().flatten().all(|count| (0..=buffers).contains(&count)), MALFORMED)?;
    }
}
