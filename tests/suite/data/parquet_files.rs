//! Files from many Parquet writers, and the weather table in two formats.

use std::fs::File;
use std::path::Path;

use arrow::array::{AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{Int32Type, TimestampMicrosecondType};
use floe::convert::Conversion;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use super::path;
use crate::convert::read;
use crate::support::sql::{query, rows, session};
use crate::support::{assert_same, collect};

/// The table as the `parquet` crate reads it, with the metadata that only its builder has.
fn by_parquet_crate(path: &Path) -> RecordBatch {
    let builder = ParquetRecordBatchReaderBuilder::try_new(File::open(path).unwrap()).unwrap();
    let schema = builder.schema().clone();
    collect(builder.build().unwrap()).with_schema(schema).unwrap()
}

#[tokio::test]
#[ignore = "needs the data sets"]
async fn every_writers_file_converts_and_returns() {
    let files = path("parquet-testing").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let files: Vec<_> = files.filter(|file| file.extension().unwrap() == "parquet").collect();
    assert!(files.len() >= 42);
    for file in files {
        let (folder, name) = (tempfile::tempdir().unwrap(), file.file_name().unwrap().to_str().unwrap());
        let (floe, back) = (folder.path().join("t.floe"), folder.path().join("t.parquet"));
        Conversion::new([&file], &floe).run().unwrap_or_else(|error| panic!("{error}"));
        Conversion::new([&floe], &back).run().unwrap_or_else(|error| panic!("{name}: {error}"));
        let table = read(&floe);
        assert_same(&by_parquet_crate(&back), &table, name);
        let scanned = query(&session(1), &format!("SELECT * FROM '{}'", floe.display())).await;
        assert_eq!(scanned.columns(), table.columns(), "{name}");

        if name == "int96_from_spark.parquet" {
            // 9999-12-31T03:00, which the `parquet` crate wraps round.
            assert_eq!(table.column(0).as_primitive::<TimestampMicrosecondType>().value(2), 253_402_225_200_000_000);
        } else if name == "repeated_no_annotation.parquet" {
            // Its footer says that it has no rows, and the `parquet` crate believes that.
            assert_eq!(table["id"].as_primitive::<Int32Type>().values()[..], [1, 2, 3, 4, 5, 6]);
        } else if name == "dict-page-offset-zero.parquet" {
            // The `parquet` crate cannot read this footer by itself.
            assert_eq!(table.column(0).as_primitive::<Int32Type>().values()[..], [1552; 39]);
        } else {
            assert_same(&table, &by_parquet_crate(&file), name);
        }
    }
}

#[tokio::test]
#[ignore = "needs the data sets"]
async fn the_weather_is_the_same_from_csv_and_parquet_and_answers_a_lookup() {
    let (parquet, csv) = (read(&path("tables/weather.parquet")), read(&path("tables/weather.csv")));
    assert_eq!(parquet.num_columns(), csv.num_columns());
    for field in parquet.schema().fields() {
        assert_eq!(&cast(&csv[field.name()], field.data_type()).unwrap(), &parquet[field.name()], "{field}");
    }

    let folder = tempfile::tempdir().unwrap();
    let floe = folder.path().join("weather.floe");
    Conversion::new([path("tables/weather.parquet")], &floe).with_sort_by(["origin", "time_hour"]).run().unwrap();
    let lookup = async |file: &Path| {
        let sql = format!(
            "SELECT temp FROM '{}' WHERE origin = 'JFK' AND time_hour = '2013-07-04T16:00:00Z'",
            file.display()
        );
        rows(&query(&session(2), &sql).await)
    };
    let found = lookup(&floe).await;
    assert_eq!((found.len(), found), (1, lookup(&path("tables/weather.parquet")).await));
}
