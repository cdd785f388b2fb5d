//! The benchmark's queries. `floe-peers` and the cluster's test use them too.

const NOON: &str = "TIMESTAMP '2026-01-06 12:00:00'";

/// Each query's name and text.
pub fn queries() -> Vec<(&'static str, String)> {
    let one = "FROM readings WHERE sensor = 's042'";
    let week = "ts >= TIMESTAMP '2026-01-03' AND ts < TIMESTAMP '2026-01-10'";
    vec![
        ("point", format!("SELECT value {one} AND ts = {NOON}")),
        ("window", format!("SELECT ts, value {one} AND ts >= {NOON} AND ts < TIMESTAMP '2026-01-06 13:00:00'")),
        (
            "snapshot",
            format!(
                "SELECT sensor, ts, value FROM readings WHERE ts >= {NOON} AND ts < TIMESTAMP '2026-01-06 12:00:10'"
            ),
        ),
        ("value", "SELECT sensor, ts FROM readings WHERE value = 64.165".into()),
        ("band", "SELECT sensor, ts, value FROM readings WHERE value BETWEEN 55.5 AND 55.59".into()),
        ("scan", "SELECT avg(value * value) FROM readings".into()),
        (
            "range_aggregate",
            format!("SELECT count(value), min(value), max(value), avg(value) FROM readings WHERE {week}"),
        ),
        ("downsample", format!("SELECT date_bin(INTERVAL '1 hour', ts) AS hour, avg(value) {one} GROUP BY hour")),
        ("group", "SELECT sensor, avg(value) FROM readings GROUP BY sensor".into()),
        ("latest", format!("SELECT ts, value {one} ORDER BY ts DESC LIMIT 10")),
        ("top", "SELECT value FROM readings ORDER BY value DESC NULLS LAST LIMIT 10".into()),
    ]
}
