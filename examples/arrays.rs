//! Encodes an Arrow array, reads parts of it without decoding the rest, and sends it through Arrow IPC still encoded.

use std::sync::Arc;

use arrow::array::{Float64Array, RecordBatch, UInt32Array};
use arrow::datatypes::Schema;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use floe::array::{Comparison, EncodedArray};
use floe::codec::Codec;

fn main() -> floe::Result<()> {
    let reading = |i: i32| (i % 1000 != 999).then(|| (2000.0 + 500.0 * (f64::from(i) / 3000.0).sin()).round() / 100.0);
    let plain: Float64Array = (0..200_000).map(reading).collect();
    let encoded = EncodedArray::encode(&plain, Codec::Strata)?;
    println!("{} values: {} bytes plain, {} encoded", plain.len(), 8 * plain.len(), encoded.size());

    println!("row 123,456: {:?}", encoded.get(123_456)?);
    println!("rows 5, 999 and 0: {:?}", encoded.take(&UInt32Array::from(vec![5, 999, 0]))?.iter().collect::<Vec<_>>());
    println!("{} are above 24.9", encoded.compare(Comparison::Gt, 24.9)?.true_count());

    let (field, chunks) = encoded.to_chunks("temperature");
    let batch = RecordBatch::try_new(Arc::new(Schema::new(vec![field])), vec![Arc::new(chunks)])?;
    let mut writer = StreamWriter::try_new(Vec::new(), &batch.schema())?;
    writer.write(&batch)?;
    let stream = writer.into_inner()?;
    for batch in StreamReader::try_new(&stream[..], None)? {
        let batch = batch?;
        let received: EncodedArray = EncodedArray::from_chunks(batch.schema().field(0), batch.column(0))?;
        assert_eq!(received.decode()?, plain);
    }
    println!("it came back from {} bytes of Arrow IPC", stream.len());
    Ok(())
}
