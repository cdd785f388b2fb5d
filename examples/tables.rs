//! Appends to a live table, compacts it, and scans it on the program's own threads, without DataFusion.
//!
//! `cargo run --example tables --no-default-features --features live`

use std::sync::Arc;

use floe::array::Comparison;
use floe::arrow::array::{ArrayRef, AsArray, Float64Array, Int64Array, RecordBatch, RecordBatchIterator, StringArray};
use floe::arrow::datatypes::Float64Type;
use floe::file::Filter;
use floe::live::{AppendOptions, CompactOptions, Table};
use floe::table::{Split, TableReader};

const ROWS_PER_DAY: i64 = 86_400;

fn readings_of(day: i64) -> floe::Result<RecordBatch> {
    let times = day * ROWS_PER_DAY..(day + 1) * ROWS_PER_DAY;
    let sites = StringArray::from_iter_values(times.clone().map(|time| if time % 2 == 0 { "oslo" } else { "bergen" }));
    let values = Float64Array::from_iter_values(times.clone().map(|time| (time % 400) as f64 / 10.0));
    let columns: [(_, ArrayRef); 3] = [
        ("site", Arc::new(sites)),
        ("time", Arc::new(Int64Array::from_iter_values(times))),
        ("value", Arc::new(values)),
    ];
    Ok(RecordBatch::try_from_iter(columns)?)
}

fn sum(split: &Split) -> floe::Result<f64> {
    split.reader().map(|batch| Ok(batch?["value"].as_primitive::<Float64Type>().iter().flatten().sum::<f64>())).sum()
}

fn main() -> floe::Result<()> {
    let folder = tempfile::tempdir()?;
    let location = folder.path();

    // `Table::in_store` and `TableReader::open_in` take any `ObjectStore` instead of a path.
    let table = Table::at(location)?;
    for day in 0..7 {
        let (rows, options) =
            (readings_of(day)?, AppendOptions::new().with_partition_by(["site"]).with_sort_by(["time"]));
        table.append(
            RecordBatchIterator::new([Ok(rows.clone())], rows.schema()),
            &options.with_batch(format!("day {day}")),
        )?;
    }
    let compacted = table.compact(&CompactOptions::new())?;
    println!("compacted {} files into {}", compacted.files_joined, compacted.files_written);

    let reader = TableReader::open(location)?;
    let weekend = Filter::compare("time", Comparison::GtEq, &Int64Array::new_scalar(5 * ROWS_PER_DAY));
    let scan = reader.scan().with_columns(["value"]).with_filter(weekend).with_threads(2).plan()?;
    let total = std::thread::scope(|threads| {
        let running = Vec::from_iter(scan.splits().iter().map(|split| threads.spawn(|| sum(split))));
        running.into_iter().map(|thread| thread.join().expect("no split panics")).sum::<floe::Result<f64>>()
    })?;
    println!(
        "{} splits sum to {total:.1}, from {} decoded values",
        scan.splits().len(),
        reader.metrics().values_decoded
    );
    Ok(())
}
