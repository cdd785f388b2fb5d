//! Lookups touch only what they return, and plans say so.

use std::path::PathBuf;

use floe::codec::Codec;
use floe::file::{IndexForm, Metrics, WriterOptions};
use tempfile::TempDir;

use crate::support::sql::{cells, measured, query, readings_at, rows};
use crate::support::tables::readings;
use crate::support::write;

const ROWS: u64 = 6 * 50_000;

fn file(options: WriterOptions) -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("readings.floe");
    std::fs::write(&path, write(&readings(6, 50_000), options)).unwrap();
    (folder, path)
}

async fn work(path: &std::path::Path, sql: &str, expected_rows: usize) -> Metrics {
    let (answer, metrics) = measured(&readings_at(path).await, sql).await;
    assert_eq!(answer.num_rows(), expected_rows, "{sql}");
    metrics
}

#[tokio::test]
async fn lookups_decode_in_proportion_to_their_answers() {
    for codec in [Codec::Strata, Codec::Sneats, Codec::Camel] {
        let (_folder, path) = file(WriterOptions::new().with_codec(codec).with_index("value", IndexForm::Merge));
        let cases = [
            ("SELECT value FROM readings WHERE sensor = 's002' AND ts = TIMESTAMP '2026-01-03 12:00:00'", 1, 2048),
            (
                "SELECT value FROM readings WHERE ts IN ('2026-01-02', '2026-01-03', '2026-01-04', '2026-01-05') AND sensor = 's004'",
                4,
                8192,
            ),
            ("SELECT ts, value FROM readings WHERE sensor = 's003' ORDER BY ts DESC LIMIT 10", 10, 4096),
            ("SELECT sensor, avg(value), count(*) FROM readings GROUP BY sensor", 6, 0),
            (
                "SELECT min(value), avg(value) FROM readings WHERE ts BETWEEN '2026-01-02' AND '2026-01-06'",
                1,
                ROWS / 20,
            ),
            ("SELECT value FROM readings LIMIT 5", 5, 4096),
            ("SELECT value FROM readings ORDER BY value DESC NULLS LAST LIMIT 3", 3, ROWS / 3),
            (
                "SELECT value FROM (VALUES (arrow_cast('2026-01-02', 'Timestamp(ms)'))) AS v(at) JOIN readings ON ts = at WHERE sensor < 's001'",
                1,
                2048,
            ),
        ];
        for (sql, rows, most) in cases {
            let metrics = work(&path, sql, rows).await;
            assert!(metrics.values_decoded <= most, "{codec}: {sql}: {metrics:?}");
        }
    }
}

#[tokio::test]
async fn the_index_is_used_for_few_values_and_not_for_many() {
    let (_folder, path) = file(WriterOptions::new().with_codec(Codec::Camel).with_index("value", IndexForm::Split));
    for (condition, used) in
        [("= 20.01", true), ("IN (19, 20, 21, 22)", true), ("BETWEEN 20 AND 20.05", true), ("<> 20", false)]
    {
        let metrics = work(&path, &format!("SELECT count(*) FROM readings WHERE value {condition}"), 1).await;
        assert_eq!(metrics.index_lookups > 0, used, "{condition}: {metrics:?}");
    }
}

#[tokio::test]
async fn plans_show_what_was_pushed_down() {
    let (_folder, path) = file(WriterOptions::new());
    let session = &readings_at(&path).await;
    let plan = async |sql: &str| rows(&query(session, &format!("EXPLAIN {sql}")).await).pop().unwrap().pop().unwrap();

    let exact =
        plan("SELECT ts FROM readings WHERE (value IN (1, 2, 3, 4) OR value IS NULL) AND sensor BETWEEN 'a' AND 't'")
            .await;
    assert!(exact.contains("filter=") && !exact.contains("FilterExec"), "{exact}");
    let inexact = plan("SELECT ts FROM readings WHERE abs(value) > 1").await;
    assert!(inexact.contains("skip_unless=") && inexact.contains("FilterExec"), "{inexact}");
    let sorted = plan("SELECT * FROM readings ORDER BY sensor, ts").await;
    assert!(sorted.contains("{2 groups") && !sorted.contains("SortExec"), "{sorted}");
    assert!(plan("SELECT ts FROM readings ORDER BY ts DESC LIMIT 1").await.contains("greatest_first=ts"));
    assert!(plan("SELECT avg(value) FROM readings").await.contains("from_summaries=[avg(readings.value)]"));
    let hourly =
        plan("SELECT date_bin(INTERVAL '1 hour', ts), avg(value) FROM readings WHERE sensor = 's001' GROUP BY 1").await;
    assert!(hourly.contains("from_summaries"), "{hourly}");
    let analysed = plan("ANALYZE SELECT ts FROM readings WHERE value = 20").await;
    assert!(Metrics::default().iter().all(|(name, _)| analysed.contains(&format!("{name}="))), "{analysed}");
}

#[tokio::test]
async fn joins_skip_zones_where_their_keys_cannot_be_mistaken() {
    let (_folder, path) = file(WriterOptions::new());
    let times = "(VALUES (arrow_cast('2026-01-02', 'Timestamp(ms)'))) AS times(ts)";
    let sensors = "(VALUES ('s002')) AS sensors(sensor)";
    let cases = [
        (format!("SELECT value FROM {times} JOIN readings ON readings.ts = times.ts"), 3),
        (format!("SELECT value FROM {times} LEFT JOIN readings USING (ts)"), 3),
        (format!("SELECT value FROM readings WHERE ts IN (SELECT ts FROM {times})"), 3),
        (format!("SELECT max(value), count(*) FROM {times} JOIN readings USING (ts)"), 1),
        (format!("SELECT value FROM readings JOIN {times} USING (ts) JOIN {sensors} USING (sensor)"), 1),
    ];
    for (sql, rows) in cases {
        let metrics = work(&path, &sql, rows).await;
        assert!(metrics.values_decoded <= 8192 && metrics.zones_skipped >= 48, "{sql}: {metrics:?}");
    }
}

#[tokio::test]
async fn sorted_files_need_no_sort_whatever_their_names() {
    let (folder, all) = (tempfile::tempdir().unwrap(), readings(1, 4000));
    for (part, name) in ["d", "a", "c", "b"].into_iter().enumerate() {
        let bytes = write(&all.slice(1000 * part, 1000), WriterOptions::new());
        std::fs::write(folder.path().join(format!("{name}.floe")), bytes).unwrap();
    }
    let (session, sql) = (&readings_at(folder.path()).await, "SELECT ts FROM readings ORDER BY ts");
    assert!(!cells(session, &format!("EXPLAIN {sql}")).await.contains("SortExec"));
    assert_eq!(query(session, sql).await.column(0), &all["ts"]);
    let latest = work(folder.path(), "SELECT ts FROM readings ORDER BY ts DESC LIMIT 1", 1).await;
    assert!(latest.values_decoded <= 1024, "{latest:?}");
}
