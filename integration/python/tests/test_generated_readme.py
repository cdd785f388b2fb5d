"""The README's commands on a logger's readings, against DuckDB. `.ci/soak` gives them twenty million rows."""

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from generated import ROWS, query, succeed

SENSORS, BATCHES = 200, 10
QUESTIONS = [
    "SELECT value FROM {} WHERE sensor = 's042' AND ts = '2026-01-01 00:00:30'",
    "SELECT sensor, count(value), min(value), max(value), max(ts) FROM {} GROUP BY sensor ORDER BY sensor",
    "SELECT count(*) OVER () FROM {} ORDER BY ts LIMIT 3",
    "SELECT sensor, ts, value FROM {} ORDER BY sensor, ts",
]


def test_the_command(tmp_path):
    rows, rng = np.arange(2 * ROWS or 4000), np.random.default_rng(0)
    values = (rng.integers(-9, 10, (len(rows) // SENSORS, SENSORS)).cumsum(axis=0) / 100).ravel()
    readings = pa.table(
        {
            "sensor": pa.array([f"s{k:03}" for k in range(SENSORS)]).take(rows % SENSORS),
            "ts": pa.array(1_767_225_600_000_000 + rows // SENSORS * 10_000_000, pa.timestamp("us")),
            "value": pa.array(values, mask=rng.random(len(rows)) < 0.01),
        }
    )
    source, file, live, back = (tmp_path / name for name in ("in.parquet", "readings.floe", "live", "back.parquet"))
    for batch in range(BATCHES):
        pq.write_table(readings.slice(batch * len(rows) // BATCHES, len(rows) // BATCHES), source)
        succeed("append", live, source, "--sort-by", "sensor,ts")
    succeed("compact", live, "--grace", "0")
    pq.write_table(readings, source)
    succeed("convert", source, file, "--sort-by", "sensor,ts")
    succeed("convert", file, back)

    oracle = duckdb.connect()
    oracle.from_arrow(readings).create("t")
    for question in QUESTIONS:
        expected = oracle.sql(question.format("t")).to_arrow_table()
        for table in (file, live):
            found = query(question.format(f"'{table}'")).rename_columns(expected.column_names)
            assert found.cast(expected.schema).equals(expected), f"{table}: {question}"
    assert pq.read_table(back).equals(expected)
    succeed("verify", file)
    succeed("verify", live)
