//! Sizes and counts on the benchmark's `readings` and `arrivals` tables, at their full 20 million rows.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use arrow::array::{Array, AsArray, Float64Array, RecordBatch, StringArray, TimestampMillisecondArray};
use arrow::datatypes::{Int64Type, TimestampMillisecondType};
use floe::codec::Codec;
use floe::file::{FloeFile, FloeWriter, IndexForm, WriterOptions};
use floe::sql::FloeSessionExt;

use super::sizes::{SLACK, is_within_slack};
use super::{benchmark, series};
use crate::support::sql::{cells, measured, query, readings_at, rows, session};
use crate::support::tables::{column, sensor, table};

const SERIES: [&str; 10] = [
    "air-pressure",
    "basel-temp",
    "city-temp",
    "dewpoint-temp",
    "ir-bio-temp",
    "pm10-dust",
    "stocks-de",
    "stocks-uk",
    "stocks-usa",
    "wind-speed",
];
const POINT: &str = "SELECT value FROM readings WHERE sensor = 's042' AND ts = TIMESTAMP '2026-01-06 12:00:00'";
const RANGE_AGGREGATE: &str = "SELECT count(value), min(value), max(value), avg(value) FROM readings
    WHERE ts >= TIMESTAMP '2026-01-03' AND ts < TIMESTAMP '2026-01-10'";

fn build(path: &Path, sensors: usize, options: WriterOptions) -> FloeFile {
    let (all, shape) = (SERIES.map(series), sensor(0, vec![0.0; 100_000]));
    let mut writer = FloeWriter::try_new(BufWriter::new(File::create(path).unwrap()), shape.schema(), options).unwrap();
    for k in 0..sensors {
        let (schema, mut columns, rows) = sensor(k, vec![0.0; 100_000]).into_parts();
        let values: Float64Array = all[k % 10].iter().take(rows).cycle().skip(997 * k % rows).take(rows).collect();
        columns[2] = std::sync::Arc::new(values);
        writer.write(&RecordBatch::try_new(schema, columns).unwrap()).unwrap();
    }
    writer.finish().unwrap();
    FloeFile::open(path).unwrap()
}

/// The rows of `readings`, by time and then by sensor.
fn build_arrivals(path: &Path) -> FloeFile {
    const TICKS: usize = 500;
    let (all, names) = (SERIES.map(series), Vec::from_iter((0..200).map(|k| format!("s{k:03}"))));
    let (even, odd) = (sensor(0, vec![0.0; 100_000]), sensor(1, vec![0.0; 100_000]));
    let times = [&even, &odd].map(|batch| batch["ts"].as_primitive::<TimestampMillisecondType>().values());
    let mut writer =
        FloeWriter::try_new(BufWriter::new(File::create(path).unwrap()), even.schema(), WriterOptions::new()).unwrap();
    for first in (0..100_000).step_by(TICKS) {
        let mut rows: Vec<_> =
            (first..first + TICKS).flat_map(|i| (0..200).map(move |k| (times[k % 2][i], k, i))).collect();
        rows.sort();
        let value = |&(_, k, i): &(i64, usize, usize)| {
            let (series, row) = (&all[k % 10], (i + 997 * k) % 100_000);
            series.is_valid(row).then(|| series.value(row))
        };
        let batch = table([
            ("sensor", column(StringArray::from_iter_values(rows.iter().map(|&(_, k, _)| &names[k])))),
            ("ts", column(TimestampMillisecondArray::from_iter_values(rows.iter().map(|&(time, ..)| time)))),
            ("value", column(Float64Array::from_iter(rows.iter().map(value)))),
        ]);
        writer.write(&batch).unwrap();
    }
    writer.finish().unwrap();
    FloeFile::open(path).unwrap()
}

#[tokio::test]
#[ignore = "needs the data sets"]
async fn arrivals_are_nearly_as_small_and_are_read_by_series() {
    let folder = tempfile::tempdir().unwrap();
    let [sorted, arrived] = ["readings.floe", "arrivals.floe"].map(|name| folder.path().join(name));
    let (_, size) = (build(&sorted, 200, WriterOptions::new()), build_arrivals(&arrived).metadata().size());
    println!("arrivals: {size} bytes");
    assert!(is_within_slack(size, 19_500_000));
    // Sums that were added up in another order differ in their last digits.
    let rounded = |answer: &RecordBatch| {
        let cell = |cell: String| cell.parse::<f64>().map_or(cell, |number| format!("{number:.8e}"));
        BTreeSet::from_iter(rows(answer).into_iter().map(|row| Vec::from_iter(row.into_iter().map(cell))))
    };
    for (name, sql) in benchmark::queries() {
        let (answer, work) = measured(&readings_at(&arrived).await, &sql).await;
        println!("{name} on arrivals: {work:?}");
        assert!(rounded(&answer) == rounded(&query(&readings_at(&sorted).await, &sql).await), "{name}");
        let most = [("point", 612), ("downsample", 302_783), ("group", 0)].into_iter().find(|(own, _)| *own == name);
        assert!(most.is_none_or(|(_, most)| is_within_slack(work.values_decoded, most)), "{name}: {work:?}");
    }
}

#[tokio::test]
#[ignore = "needs the data sets"]
async fn lookups_touch_little() {
    let camel = WriterOptions::new().with_codec(Codec::Camel).with_index("value", IndexForm::Merge);
    // The bytes and values of the point lookup, and the values of the aggregate.
    let cases = [
        (WriterOptions::new().with_codec(Codec::Strata), 26_316, 256, 267_392),
        (WriterOptions::new().with_codec(Codec::Sneats), 38_669, 136, 241_232),
        (camel, 30_539, 1_152, 513_024),
    ];
    for (options, bytes, values, edges) in cases {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("readings.floe");
        let codec = build(&path, 200, options).metadata().row_groups()[0].chunks()[2].codec();

        let (answer, point) = measured(&readings_at(&path).await, POINT).await;
        assert_eq!(answer.column(0).as_ref(), &series("city-temp").slice(47_520 + 997 * 42, 1));
        assert!(
            is_within_slack(point.values_decoded, values) && is_within_slack(point.bytes_read, bytes),
            "{codec}: {point:?}"
        );

        let (answer, range) = measured(&readings_at(&path).await, RANGE_AGGREGATE).await;
        let in_range = answer.column(0).as_primitive::<Int64Type>().value(0) as u64;
        assert!(in_range > 11_000_000 && is_within_slack(range.values_decoded, edges), "{codec}: {range:?}");
        println!("{codec}: point {point:?}; range_aggregate {range:?} of {in_range}");
    }
}

/// Each benchmark query, the shortcut in its plan, and the values that it decodes and bytes that it reads.
const WORK: [(&str, &str, u64, u64); 11] = [
    ("point", "filter=", 256, 26_316),
    ("window", "filter=", 1_280, 26_316),
    ("snapshot", "filter=", 102_016, 2_069_482),
    ("value", "filter=", 154_272, 1_285_202),
    ("band", "filter=", 3_395_392, 6_125_888),
    ("scan", "projection=[value]", 19_881_620, 14_393_959),
    ("range_aggregate", "from_summaries=", 267_392, 3_123_533),
    ("downsample", "from_summaries=", 200_000, 107_936),
    ("group", "from_summaries=", 0, 171_221),
    ("latest", "greatest_first=ts", 1_600, 30_146),
    ("top", "greatest_first=value", 36_256, 147_903),
];

#[tokio::test]
#[ignore = "needs the data sets"]
async fn the_benchmarks_queries_keep_their_shortcuts() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("readings.floe");
    build(&path, 200, WriterOptions::new());
    for ((name, sql), (expected, shortcut, values, bytes)) in benchmark::queries().into_iter().zip(WORK) {
        // In one partition, a top-k's bound tightens the same way each time.
        let session = session(1);
        session.register_floe("readings", path.to_str().unwrap()).await.unwrap();
        let (_, work) = measured(&session, &sql).await;
        println!("{name}: {work:?}");
        let plan = cells(&session, &format!("EXPLAIN {sql}")).await;
        assert!(name == expected && plan.contains(shortcut) && !plan.contains("FilterExec"), "{name}: {plan}");
        assert!(
            is_within_slack(work.values_decoded, values) && is_within_slack(work.bytes_read, bytes),
            "{name}: {work:?}"
        );
    }
}

#[test]
#[ignore = "needs the data sets"]
fn the_table_and_its_indexes_are_small() {
    let folder = tempfile::tempdir().unwrap();
    let size = build(&folder.path().join("default.floe"), 200, WriterOptions::new()).metadata().size();
    println!("readings: {size} bytes");
    assert!(is_within_slack(size, 18_590_000));
    for (form, published) in [(IndexForm::Merge, 1.99), (IndexForm::Split, 3.82)] {
        let file = build(&folder.path().join("indexed.floe"), 20, WriterOptions::new().with_index("value", form));
        let ranges = file.metadata().row_groups().iter().map(|group| group.chunks()[2].index_byte_range());
        let bits =
            8.0 * ranges.map(|range| range.end - range.start).sum::<u64>() as f64 / file.metadata().num_rows() as f64;
        println!("{form} index: {bits:.2} bits a row");
        assert!(bits <= SLACK * published);
    }
}
