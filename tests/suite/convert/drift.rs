//! Files whose schemas differ merge whenever no value would change, in conversions and in queries.

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, Schema};
use floe::convert::{Conversion, CsvOptions, session_context};
use tempfile::TempDir;

use super::{cells, convert, put};
use crate::support::assert_fails;
use crate::support::sql::{query, try_query};

/// A file for each of `values`, which are SQL. It has the column `c` with that value, and its number as `n`.
async fn files(values: &[&str]) -> TempDir {
    let (folder, session) = (tempfile::tempdir().unwrap(), session_context().unwrap());
    for (n, value) in values.iter().enumerate() {
        put(folder.path(), &format!("{n}.floe"), &query(&session, &format!("SELECT {value} AS c, {n} AS n")).await);
    }
    folder
}

async fn merged(folder: &TempDir) -> [floe::Result<RecordBatch>; 2] {
    let sql = format!("SELECT c FROM '{}/' ORDER BY n", folder.path().display());
    let converted = convert(folder.path(), CsvOptions::new()).map(|(batch, _)| batch.project(&[0]).unwrap());
    [converted, try_query(&session_context().unwrap(), &sql).await]
}

fn typed(value: &str, data_type: &str) -> String {
    format!("arrow_cast({value}, '{}')", data_type.replace('\'', "''"))
}

#[tokio::test]
async fn types_that_hold_the_same_values_merge() {
    let (far, noon) = ("'9999-12-31T00:00:00'", "'2024-01-01T12:00:00.000001'");
    type Parts<'a> = &'a [(&'a str, &'a str)];
    let cases: &[(Parts<'_>, &str, &str)] = &[
        (&[("1", "Int64"), ("1.5", "Float64")], "Float64", "1.0; 1.5"),
        (&[("1", "Int16"), ("1.5", "Float32")], "Float32", "1.0; 1.5"),
        (&[("16777217", "Int32"), ("0.5", "Float32")], "Float64", "16777217.0; 0.5"),
        (&[("1152921504606846976", "Int64"), ("0.5", "Float64")], "Float64", "1.152921504606847e18; 0.5"),
        (&[("9007199254740993", "Int64"), ("2", "Float64")], "Int64", "9007199254740993; 2"),
        (&[("200", "UInt8"), ("-1", "Int8")], "Int16", "200; -1"),
        (&[("7", "UInt64"), ("-1", "Int8")], "Int64", "7; -1"),
        (&[("18446744073709551615", "UInt64"), ("-1", "Int8")], "Decimal128(20, 0)", "18446744073709551615; -1"),
        (
            &[("'123.4'", "Decimal128(4, 1)"), ("'0.001'", "Decimal128(3, 3)"), ("7", "Int8")],
            "Decimal128(6, 3)",
            "123.400; 0.001; 7.000",
        ),
        (
            &[("1", "Timestamp(s)"), ("1", "Timestamp(ns)")],
            "Timestamp(ns)",
            "1970-01-01T00:00:01; 1970-01-01T00:00:00.000000001",
        ),
        (
            &[(far, "Timestamp(s)"), (noon, "Timestamp(ns)")],
            "Timestamp(µs)",
            "9999-12-31T00:00:00; 2024-01-01T12:00:00.000001",
        ),
        (
            &[("1", "Timestamp(s, \"+00:00\")"), ("2", "Timestamp(ms, \"Etc/UTC\")")],
            "Timestamp(ms, \"+00:00\")",
            "1970-01-01T00:00:01Z; 1970-01-01T00:00:00.002Z",
        ),
        (
            &[("'2024-01-02'", "Date32"), (noon, "Timestamp(µs)")],
            "Timestamp(µs)",
            "2024-01-02T00:00:00; 2024-01-01T12:00:00.000001",
        ),
        (&[("'01:00:00'", "Time32(s)"), ("'02:00:00.5'", "Time64(µs)")], "Time64(µs)", "01:00:00; 02:00:00.500"),
        (&[("1", "Duration(s)"), ("1", "Duration(ms)")], "Duration(ms)", "PT1S; PT0.001S"),
        (&[("NULL", "Float64"), ("'a'", "Utf8"), ("NULL", "Date32")], "Utf8", "NULL; a; NULL"),
        (&[("NULL", "Float64"), ("[1]", "List(Int64)")], "List(Int64)", "NULL; [1]"),
        (
            &[("[1]", "List(Int8, field: 'element')"), ("[1.5]", "LargeList(Float64)")],
            "LargeList(Float64, field: 'element')",
            "[1.0]; [1.5]",
        ),
        (&[("[1, 2]", "FixedSizeList(2 x Int64)"), ("[3]", "FixedSizeList(1 x Int64)")], "List(Int64)", "[1, 2]; [3]"),
        (
            &[("'a'", "Dictionary(Int8, Utf8)"), ("'b'", "Dictionary(UInt8, LargeUtf8)")],
            "Dictionary(Int16, LargeUtf8)",
            "a; b",
        ),
    ];
    for &(parts, data_type, expected) in cases {
        let values = Vec::from_iter(parts.iter().map(|(value, own)| typed(value, own)));
        for batch in merged(&files(&Vec::from_iter(values.iter().map(String::as_str))).await).await {
            let batch = batch.unwrap_or_else(|error| panic!("{parts:?}: {error}"));
            assert_eq!((batch["c"].data_type().to_string().as_str(), cells(&batch).as_str()), (data_type, expected));
        }
    }
}

#[tokio::test]
async fn structs_gain_fields_at_any_depth() {
    let cases = [
        (["{a: 1}", "{b: 'x', a: 2.5}"], "{a: 1.0, b: }; {a: 2.5, b: x}"),
        (["{a: 1}", "{b: 2}"], "{a: 1, b: }; {a: , b: 2}"),
        (["[{a: {x: 1}}]", "[{a: {x: 2, y: 3}}]"], "[{a: {x: 1, y: }}]; [{a: {x: 2, y: 3}}]"),
        (["MAP {'k': {a: 1}}", "MAP {'k': {b: 3, a: 2.5}}"], "{k: {a: 1.0, b: }}; {k: {a: 2.5, b: 3}}"),
    ];
    for (values, expected) in cases {
        for batch in merged(&files(&values).await).await {
            assert_eq!(cells(&batch.unwrap_or_else(|error| panic!("{values:?}: {error}"))), expected);
        }
    }
}

#[tokio::test]
async fn filters_and_summaries_see_the_merged_values() {
    let (session, ms) = (session_context().unwrap(), |value| typed(value, "Timestamp(ms)"));
    let times = [typed("2", "Timestamp(s, \"UTC\")"), typed("1500", "Timestamp(ms, \"+00:00\")")];
    let cases = [
        (["2", "1.5", "CAST(NULL AS VARCHAR)"], "c > 1.75", "c", "1.5 2.0 2"),
        (["{a: 2}", "{a: 1.5, b: 1}", "{b: 1}"], "c['a'] > 1.75", "c['a']", "1.5 2.0 2"),
        (
            [&times[0], &times[1], "NULL"],
            &format!("c > {}", ms("1750")),
            "c",
            "1970-01-01T00:00:01.500Z 1970-01-01T00:00:02Z 2",
        ),
    ];
    for (values, filter, value, summary) in cases {
        let folder = files(&values).await;
        let from = format!("FROM '{}/'", folder.path().display());
        assert_eq!(cells(&query(&session, &format!("SELECT n {from} WHERE {filter}")).await), "0");
        assert_eq!(cells(&query(&session, &format!("SELECT n {from} WHERE {value} IS NULL")).await), "2");
        assert_eq!(
            cells(&query(&session, &format!("SELECT min({value}), max({value}), count({value}) {from}")).await),
            summary
        );
    }
}

#[tokio::test]
async fn a_value_that_would_change_is_named_with_both_files() {
    let times = [typed("'9999-12-31T00:00:00'", "Timestamp(ms)"), typed("1", "Timestamp(ns)")];
    let zones = [typed("1", "Timestamp(s)"), typed("1", "Timestamp(s, \"UTC\")")];
    let cases = [
        (["0.5", "unnest([0, 9007199254740993, 1152921504606846976])"], "9007199254740993"),
        (["[{a: 0.5}]", "[{a: 9007199254740993}]"], "9007199254740993"),
        ([&times[0], &times[1]], "9999-12-31"),
        ([&zones[0], &zones[1]], "UTC"),
        (["1", "'one'"], "Utf8"),
    ];
    for (values, value) in cases {
        for result in merged(&files(&values).await).await {
            let message = result.unwrap_err().to_string();
            assert!(["0.floe", "1.floe", "column \"c\"", value].iter().all(|part| message.contains(part)), "{message}");
        }
    }
}

#[tokio::test]
async fn days_of_csv_that_were_converted_one_by_one_merge() {
    let (days, folder) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    for (n, cell) in ["", "ok", "NA"].into_iter().enumerate() {
        std::fs::write(days.path().join("day.csv"), format!("c,n\n{cell},{n}\n")).unwrap();
        Conversion::new([days.path()], folder.path().join(format!("{n}.floe"))).run().unwrap();
    }
    merged(&folder).await.into_iter().for_each(|batch| assert_eq!(cells(&batch.unwrap()), "NULL; ok; NULL"));
    std::fs::write(folder.path().join("3.csv"), "c,n\n1,3\n").unwrap();
    assert_fails(convert(folder.path(), CsvOptions::new()), "is Utf8 in");
}

#[test]
fn units_that_differ_are_left_out_with_a_note() {
    let folder = tempfile::tempdir().unwrap();
    for (name, unit) in [("1.floe", "K"), ("2.floe", "degC"), ("3.floe", "K")] {
        let field = Field::new("t", DataType::Float64, true)
            .with_metadata([("unit".into(), unit.into()), ("rig".into(), "4".into())].into());
        let values = arrow::array::Float64Array::from(vec![1.5]);
        put(
            folder.path(),
            name,
            &RecordBatch::try_new(Schema::new(vec![field]).into(), vec![std::sync::Arc::new(values)]).unwrap(),
        );
    }
    let (batch, notes) = convert(folder.path(), CsvOptions::new()).unwrap();
    assert_eq!(
        (cells(&batch).as_str(), batch.schema().field(0).metadata().keys().collect()),
        ("1.5; 1.5; 1.5", vec![&"rig".to_owned()])
    );
    assert!(notes.contains("\"unit\" of \"t\""), "{notes}");
}
