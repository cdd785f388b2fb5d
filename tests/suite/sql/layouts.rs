//! Queries over nested, regrouped and related columns read only what they need.

use std::sync::Arc;

use arrow::array::{Float64Array, RecordBatch};
use datafusion::execution::object_store::ObjectStoreUrl;
use floe::file::{Metrics, WriterOptions};
use floe::sql::FloeSessionExt;
use object_store::ObjectStoreExt;
use object_store::memory::InMemory;

use crate::support::layouts::*;
use crate::support::sql::{cells, measured, readings_at, rows, session};
use crate::support::tables::*;
use crate::support::write;

/// The work of `sql` over `batch` as a local file. The answer must be that of a `MemTable`, also from a remote store.
async fn work(batch: &RecordBatch, sql: &str) -> Metrics {
    let (folder, bytes) = (tempfile::tempdir().unwrap(), write(batch, WriterOptions::new()));
    let path = folder.path().join("t.floe");
    std::fs::write(&path, &bytes).unwrap();
    let (answer, work) = measured(&readings_at(&path).await, sql).await;

    let (oracle, remote, store) = (session(1), session(2), Arc::new(InMemory::new()));
    oracle.register_batch("readings", batch.clone()).unwrap();
    remote.register_object_store(ObjectStoreUrl::parse("mem://").unwrap().as_ref(), store.clone());
    store.put(&"t.floe".into(), bytes.into()).await.unwrap();
    remote.register_floe("readings", "mem:///t.floe").await.unwrap();
    for session in [oracle, remote] {
        assert_eq!(rows(&answer), rows(&measured(&session, sql).await.0), "{sql}");
    }
    work
}

#[tokio::test]
async fn a_field_is_read_tested_and_summarised_without_its_struct() {
    const ROWS: usize = 100_000;
    let mut numbers = Numbers(1);
    let x = column(Float64Array::from_iter_values((0..ROWS).map(|row| row as f64 / 4.0)));
    let noise = column(Float64Array::from_iter_values((0..ROWS).map(|_| numbers.next() as f64)));
    let batch = table([("at", structure(&[("inner", structure(&[("x", x)], None)), ("noise", noise)], None))]);
    let cases = [
        ("SELECT max(at.inner.x * 2) FROM readings", ROWS),
        ("SELECT at.noise FROM readings WHERE at['inner']['x'] >= 24990 ORDER BY 1", 1024),
        ("SELECT at FROM readings WHERE at.inner.x = 7", 1024),
        ("SELECT min(at.inner.x), sum(at.inner.x), count(at.noise) FROM readings", 0),
    ];
    for (sql, most) in cases {
        let work = work(&batch, sql).await;
        assert!(work.values_decoded <= most as u64 && work.bytes_read < 32 << 10, "{sql}: {work:?}");
    }
}

#[tokio::test]
async fn a_series_is_read_by_itself_and_sums_by_series_come_from_summaries() {
    let batch = interleaved(50, 3000).project(&[0, 1, 4, 5]).unwrap();
    let all = batch.num_rows() as u64;
    let cases = [
        (
            "SELECT date_bin(INTERVAL '1 minute', ts), max(value) FROM readings WHERE name = 's004' GROUP BY 1 ORDER BY 1",
            all / 4,
        ),
        ("SELECT name, count(*), max(value), sum(\"inner\".coarse) FROM readings GROUP BY name ORDER BY name", 0),
        // Each series has two zones, and the filter cuts one. Without summaries it would take nearly twice `all`.
        (
            "SELECT name, min(value) FROM readings WHERE ts > '2026-01-01T00:10:00' GROUP BY name ORDER BY name",
            5 * all / 4,
        ),
        ("SELECT max(ts), min(value), count(name) FROM readings", 0),
        ("SELECT name, max(ts) FROM readings GROUP BY name ORDER BY name", 4 * all),
        ("SELECT ts, value FROM readings WHERE name = 's004' ORDER BY ts DESC LIMIT 3", all / 10),
    ];
    for (sql, most) in cases {
        let work = work(&batch, sql).await;
        assert!(work.values_decoded <= most, "{sql}: {work:?} of {all}");
    }
}

#[tokio::test]
async fn any_condition_on_text_is_judged_by_its_dictionary() {
    let batch = interleaved(20, 6000).project(&[1, 4]).unwrap();
    for condition in ["name LIKE '%04'", "upper(name) = 'S004'", "right(name, 2) IN ('04', '99')"] {
        let work = work(&batch, &format!("SELECT max(value), count(*) FROM readings WHERE {condition}")).await;
        assert!(work.values_decoded < batch.num_rows() as u64 / 3, "{condition}: {work:?}");
    }
    // It fails for every name, but no row is left for it.
    work(&batch, "SELECT count(*) FROM readings WHERE value > 1e9 AND CAST(name AS INT) > 1").await;
}

#[tokio::test]
async fn an_aggregate_reads_regrouped_columns_without_their_row_numbers() {
    let batch = interleaved(20, 6000).project(&[1, 4]).unwrap();
    let work = work(&batch, "SELECT max(value * value), count(value + 1) FROM readings").await;
    assert!(work.values_decoded < batch.num_rows() as u64 * 11 / 10, "{work:?}");
}

#[tokio::test]
async fn columns_that_follow_others_are_read_alone_and_summarised_without_them() {
    let batch = related(5000);
    for name in batch.schema().fields().iter().map(|field| field.name()) {
        work(&batch, &format!("SELECT \"{name}\" FROM readings WHERE \"{name}\" IS NOT NULL ORDER BY 1 LIMIT 9")).await;
        assert_eq!(
            work(&batch, &format!("SELECT min(\"{name}\"), count(\"{name}\") FROM readings")).await.values_decoded,
            0
        );
    }
}

#[tokio::test]
async fn partitions_share_the_row_groups_of_a_full_scan() {
    let (batch, folder) = (interleaved(20, 6000).project(&[0, 1, 4]).unwrap(), tempfile::tempdir().unwrap());
    let (path, session) = (folder.path().join("t.floe"), session(5));
    std::fs::write(&path, write(&batch, WriterOptions::new().with_row_group_rows(batch.num_rows() * 2 / 3))).unwrap();
    session.register_floe("t", path.to_str().unwrap()).await.unwrap();
    let partitions = session.sql("SELECT * FROM t").await.unwrap().collect_partitioned().await.unwrap();
    assert!(partitions.len() == 5 && partitions.iter().all(|batches| !batches.is_empty()));
    assert!(partitions.iter().flatten().flat_map(rows).eq(rows(&batch)));
}

#[tokio::test]
async fn a_count_by_time_needs_no_row_numbers() {
    let batch = interleaved(20, 6000).project(&[0, 1, 4]).unwrap();
    work(&batch, "SELECT count(*) FROM readings WHERE ts > '2026-01-01T00:10:00'").await;
}

#[tokio::test]
async fn a_column_that_a_filter_holds_constant_is_not_so_above_a_rollup() {
    let (batch, folder) = (interleaved(20, 600).project(&[0, 1]).unwrap(), tempfile::tempdir().unwrap());
    let path = folder.path().join("t.floe");
    std::fs::write(&path, write(&batch, WriterOptions::new())).unwrap();
    let sql = "EXPLAIN SELECT count(*) FROM readings WHERE name = 's004' GROUP BY ROLLUP (name, ts)";
    let plan = cells(&readings_at(&path).await, sql).await;
    assert!(plan.contains("mode=Final") && !plan.contains("ordering_mode"), "{plan}");
}

#[tokio::test]
async fn a_top_k_may_sort_by_a_column_that_a_filter_holds_constant() {
    let (batch, folder) = (readings(1, 5000), tempfile::tempdir().unwrap());
    let path = folder.path().join("t.floe");
    std::fs::write(&path, write(&batch, WriterOptions::new().with_row_group_rows(1000))).unwrap();
    let expected = rows(&batch.project(&[0, 1]).unwrap().slice(4999, 1));
    let sql =
        format!("SELECT sensor, ts FROM readings WHERE sensor = '{}' ORDER BY sensor, ts DESC LIMIT 1", expected[0][0]);
    assert_eq!(rows(&measured(&readings_at(&path).await, &sql).await.0), expected);
}

#[tokio::test]
async fn a_folder_may_mix_format_versions() {
    let folder = tempfile::tempdir().unwrap();
    for version in ["v1", "v2"] {
        let golden = format!("{}/tests/golden/{version}/types.floe", env!("CARGO_MANIFEST_DIR"));
        std::fs::copy(golden, folder.path().join(format!("{version}.floe"))).unwrap();
    }
    let (session, batch) = (readings_at(folder.path()).await, every_type(300));
    // The struct's field is not nullable, and has the row's number even where the struct is null.
    let structs = (100..300).filter(|&row| batch["c35"].is_valid(row)).count();
    assert!(structs < 200);
    for condition in ["c35['n'] >= 100", "c35['n'] + 0 >= 100"] {
        let sql = format!("SELECT count(*), count(c35['n']) FROM readings WHERE {condition}");
        assert_eq!(cells(&session, &sql).await, format!("{0} {0}", 2 * structs));
    }
}
