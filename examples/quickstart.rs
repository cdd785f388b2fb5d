//! Makes a Parquet file of sensor readings, converts it to Floe, and queries it with SQL.

use std::error::Error;
use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, RecordBatch, StringArray, TimestampSecondArray};
use datafusion::prelude::SessionContext;
use floe::codec::Codec;
use floe::convert::Conversion;
use floe::file::{IndexForm, WriterOptions};
use floe::sql::FloeSessionExt;
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::WriterProperties;

const SENSORS: i64 = 4;
const ROWS_EACH: i64 = 50_000;
const START_OF_2026: i64 = 1_767_225_600;

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let (parquet, floe) = (folder.path().join("readings.parquet"), folder.path().join("readings.floe"));
    write_sample(&parquet)?;

    // Columns that are not named take the default codec, Strata.
    let options = WriterOptions::new()
        .with_column_codec("pressure", Codec::Neats)
        .with_column_codec("power", Codec::Camel)
        .with_index("power", IndexForm::Merge);
    let report = Conversion::new([&parquet], &floe).with_options(options).run()?;
    println!(
        "{} rows: {} bytes as Parquet with zstd, {} as Floe",
        report.rows, report.input_bytes, report.output_bytes
    );

    let session = SessionContext::new();
    session.register_floe("readings", floe.to_string_lossy()).await?;
    let queries = [
        "SELECT temperature, pressure FROM readings WHERE sensor = 's2' AND ts = '2026-01-03 12:00:00'",
        "SELECT sensor, min(pressure), max(pressure) FROM readings\n  \
         WHERE ts BETWEEN '2026-01-02' AND '2026-01-05' GROUP BY sensor ORDER BY sensor",
        "SELECT sensor, ts, power FROM readings WHERE power = 412.5 ORDER BY sensor, ts",
    ];
    for sql in queries {
        println!("\n{sql}");
        let before = session.floe_metrics();
        session.sql(sql).await?.show().await?;
        let after = session.floe_metrics();
        let (decoded, read) = (after.values_decoded - before.values_decoded, after.bytes_read - before.bytes_read);
        println!("decoded {decoded} of {} values, and read {read} bytes", 5 * report.rows);
    }
    Ok(())
}

/// Made-up readings, ten seconds apart: a daily temperature, a slow pressure, and a noisy power.
fn write_sample(path: &Path) -> Result<(), Box<dyn Error>> {
    let rows = || (0..SENSORS).flat_map(|sensor| (0..ROWS_EACH).map(move |i| (sensor, i)));
    let mut rng = fastrand::Rng::with_seed(1);
    let mut wave = |level: f64, swing: f64, period: f64, noise: f64| -> ArrayRef {
        let value = |(sensor, i)| level + swing * (i as f64 / period + sensor as f64).sin() + noise * rng.f64();
        Arc::new(Float64Array::from_iter_values(rows().map(value).map(|value| (value * 100.0).round() / 100.0)))
    };
    let batch = RecordBatch::try_from_iter([
        ("sensor", Arc::new(rows().map(|(sensor, _)| Some(format!("s{sensor}"))).collect::<StringArray>()) as ArrayRef),
        ("ts", Arc::new(TimestampSecondArray::from_iter_values(rows().map(|(_, i)| START_OF_2026 + 10 * i)))),
        ("temperature", wave(12.0, 8.0, 1375.0, 0.2)),
        ("pressure", wave(1013.0, 20.0, 9000.0, 0.05)),
        ("power", wave(200.0, 50.0, 700.0, 400.0)),
    ])?;
    let properties = WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::try_new(3)?)).build();
    let mut writer = ArrowWriter::try_new(File::create(path)?, batch.schema(), Some(properties))?;
    writer.write(&batch)?;
    writer.close()?;
    Ok(())
}
