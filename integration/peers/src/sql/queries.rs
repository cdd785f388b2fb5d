//! The queries, and the comparison of their answers.

use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::datatypes::Float64Type;
use datafusion::arrow::error::Result;
use datafusion::arrow::util::display::array_value_to_string;

const NOON: &str = "TIMESTAMP '2026-01-06 12:00:00'";
/// Sums are taken in different orders.
const TOLERANCE: f64 = 1e-9;

/// Each query's name and text.
pub fn all() -> Vec<(&'static str, String)> {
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

/// The rows of an answer, in an order of their own.
pub struct Answer(Vec<(Vec<String>, Vec<f64>)>);

impl Answer {
    pub fn new(batches: &[RecordBatch]) -> Result<Self> {
        let mut rows = Vec::new();
        for batch in batches {
            for row in 0..batch.num_rows() {
                let (mut texts, mut floats) = (Vec::new(), Vec::new());
                for column in batch.columns() {
                    match column.as_primitive_opt::<Float64Type>().filter(|column| column.is_valid(row)) {
                        Some(column) => floats.push(column.value(row)),
                        None => texts.push(array_value_to_string(column, row)?),
                    }
                }
                rows.push((texts, floats));
            }
        }
        rows.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        Ok(Self(rows))
    }

    pub fn agrees_with(&self, other: &Self) -> bool {
        let close = |(a, b): (&f64, &f64)| a.to_bits() == b.to_bits() || (a - b).abs() <= TOLERANCE * a.abs();
        self.0.len() == other.0.len()
            && self.0.iter().zip(&other.0).all(|(a, b)| a.0 == b.0 && a.1.iter().zip(&b.1).all(close))
    }
}
