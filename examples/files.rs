//! Writes a Floe file and looks things up in it, without DataFusion.

use std::fs::File;
use std::io::BufWriter;
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch};
use floe::codec::Codec;
use floe::file::{FloeFile, FloeReader, FloeWriter, IndexForm, Series, WriterOptions};

const ROWS: i64 = 300_000;

fn main() -> floe::Result<()> {
    let mut rng = fastrand::Rng::with_seed(1);
    let time: ArrayRef = Arc::new(Int64Array::from_iter_values(0..ROWS));
    let price: ArrayRef = Arc::new(Float64Array::from_iter_values((0..ROWS).map(|_| f64::from(rng.u16(..)) / 100.0)));
    let batch = RecordBatch::try_from_iter([("time", time), ("price", price)])?;

    let folder = tempfile::tempdir()?;
    let path = folder.path().join("prices.floe");
    let options = WriterOptions::new().with_codec(Codec::Camel).with_index("price", IndexForm::Merge);
    let mut writer = FloeWriter::try_new(BufWriter::new(File::create(&path)?), batch.schema(), options)?;
    writer.write(&batch)?;
    writer.finish()?;

    let file = FloeFile::open(&path)?;
    report("ten rows by number", file.reader().with_projection([1]).with_row_selection([7..12, 500..505]).build()?)?;
    let series = Series::try_new(&file, "time", "price")?;
    report("price = 99.99", series.value_query(99.99)?)?;
    report(
        "time from 1000 to 1999",
        series.segment_query(&Int64Array::new_scalar(1000), &Int64Array::new_scalar(1999))?,
    )
}

fn report(what: &str, mut reader: FloeReader) -> floe::Result<()> {
    let mut rows = 0;
    for batch in &mut reader {
        rows += batch?.num_rows();
    }
    let metrics = reader.metrics();
    println!("{what}: {rows} rows, from {} bytes and {} decoded values", metrics.bytes_read, metrics.values_decoded);
    Ok(())
}
