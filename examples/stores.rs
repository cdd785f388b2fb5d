//! Writes a file to an object store and looks values up in it, without DataFusion.
//!
//! `cargo run --example stores --no-default-features --features store`

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Float64Array, Int64Array, RecordBatch};
use arrow::datatypes::{Float64Type, Int64Type};
use floe::file::{Filter, WriterOptions};
use floe::store::{AsyncFile, AsyncWriter};
use futures::TryStreamExt;
use object_store::memory::InMemory;
use object_store::path::Path;

#[tokio::main]
async fn main() -> floe::Result<()> {
    let time: ArrayRef = Arc::new(Int64Array::from_iter_values(0..300_000));
    let value: ArrayRef = Arc::new(Float64Array::from_iter_values((0..300_000).map(|i| f64::from(i % 997) / 10.0)));
    let batch = RecordBatch::try_from_iter([("time", time), ("value", value)])?;

    // Any `ObjectStore` will do, such as `AmazonS3`.
    let (store, path) = (Arc::new(InMemory::new()), Path::from("readings.floe"));
    let options = WriterOptions::new().with_goal("smallest".parse()?);
    let mut writer = AsyncWriter::try_new(store.clone(), path.clone(), batch.schema(), options)?;
    writer.write(&batch).await?;
    writer.finish().await?;

    let file = AsyncFile::open(store, &path).await?;
    for group in 0..file.metadata().row_groups().len() {
        if let Some(bounds) = file.metadata().bounds(group, 0) {
            let [min, max] = [bounds.min, bounds.max].map(|bound| bound.as_primitive::<Int64Type>().value(0));
            println!("row group {group} has the times {min} to {max}");
        }
    }

    let wanted = Filter::in_list("time", &Int64Array::from(vec![7, 250_000])).and(Filter::is_null("value").not());
    let mut batches = file.read(|read| read.with_projection([1]).with_filter(wanted))?;
    while let Some(batch) = batches.try_next().await? {
        println!("found {:?}", batch.column(0).as_primitive::<Float64Type>().values());
    }
    Ok(())
}
