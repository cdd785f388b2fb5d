"""Python's DataFusion, where Floe's optimiser rule does not run, answers as it does over a copy in memory."""

import datafusion
import numpy as np
import pyarrow as pa
import pytest

import floe

ROWS = 4000
# Clocks in St John's go back from 00:01 to 23:01 of the day before.
ROLLBACK = 1_162_089_060

QUERIES = [
    "SELECT ts FROM a ORDER BY ts LIMIT 3",
    "SELECT ts FROM (SELECT ts FROM a ORDER BY ts LIMIT 3) ORDER BY ts DESC",
    "SELECT CAST(ts AS TIME) AS at FROM a ORDER BY at LIMIT 5",
    "SELECT * FROM (SELECT CAST(ts AS DATE) AS day, count(*), sum(v) FROM a GROUP BY day) ORDER BY day",
    "SELECT a.v, b.v FROM a JOIN b ON a.id = b.id JOIN (VALUES (5.0), (77.0)) AS s(v) ON s.v = b.v ORDER BY 2",
    "SELECT min(id), max(v), max(id + 1) FROM a",
    "SELECT count(*), count(v) FROM a WHERE v > 3000",
    "SELECT count(*) FROM (SELECT id FROM a LIMIT 1234)",
    "SELECT count(*) FROM a WHERE site = 'c:d'",
    "SELECT count(*) FROM (SELECT kind FROM a GROUP BY kind)",
    "SELECT id, l[1], array_length(l), s['x'] FROM a WHERE l[2] < 3 AND s['x'] >= 0 ORDER BY id",
]


def rows(seed):
    ids = np.arange(ROWS)
    v = np.random.default_rng(seed).permutation(ROWS).astype(float)
    return pa.table(
        {
            "id": ids,
            "ts": pa.array(ROLLBACK + 50 * (ids - ROWS // 2), pa.timestamp("s", "America/St_Johns")),
            "v": v,
            "l": [[1.5, value] for value in v],
            "s": [{"x": value} for value in v],
        }
    )


def write_table(folder, table):
    """Writes four files, of which pairs overlap in time and the last has the first rows. Returns all that they hold."""
    whole = []
    for number, site in enumerate(["c%3Ad", "e", "e", "e"]):
        part = table.take(np.arange(ROWS // 2)[number % 2 :: 2] + ROWS // 2 * (number < 2))
        kinds = pa.array([f"{number}-{row % 70}" for row in range(len(part))])
        (folder / f"site={site}").mkdir(parents=True, exist_ok=True)
        categories = kinds.cast(pa.dictionary(pa.int8(), pa.string()))
        floe.write(part.append_column("kind", categories), folder / f"site={site}" / f"{number}.floe")
        sites = pa.array([site.replace("%3A", ":")] * len(part))
        whole.append(part.append_column("kind", kinds).append_column("site", sites))
    return pa.concat_tables(whole)


@pytest.mark.parametrize("partitions", [1, 2, 16])
def test_queries_that_a_shortcut_could_spoil(tmp_path, partitions):
    config = datafusion.SessionConfig().with_target_partitions(partitions).with_repartition_file_min_size(1)
    session = datafusion.SessionContext(config)
    oracle = datafusion.SessionContext(datafusion.SessionConfig().with_target_partitions(1))
    for seed, name in enumerate("ab"):
        oracle.from_arrow(write_table(tmp_path / name, rows(seed)), name)
        session.register_table(name, floe.Table(tmp_path / name))
    for query in QUERIES:
        found, expected = (
            [column.to_pylist() for column in each.sql(query).to_arrow_table().columns] for each in (session, oracle)
        )
        assert found == expected and expected[0], query


def test_a_table_and_a_scan_see_a_replaced_file(tmp_path):
    path, session = tmp_path / "t.floe", datafusion.SessionContext()
    floe.write(pa.table({"v": [1.0]}), path)
    scan = floe.read(path)
    session.register_table("t", floe.Table(path))
    floe.write(pa.table({"v": [2.0, 3.0]}), path)
    assert pa.table(scan)["v"].to_pylist() == [2.0, 3.0]
    assert session.sql("SELECT count(*) AS n, max(v) AS top FROM t").to_pylist() == [{"n": 2, "top": 3.0}]


def test_a_filter_has_subscripts_and_array_functions(tmp_path):
    floe.write(rows(0), tmp_path / "t.floe")
    scan = floe.read(tmp_path / "t.floe", columns=["v"], filter="l[2] = 7 OR s['x'] = 8 OR array_has(l, 9.0)")
    assert sorted(pa.table(scan)["v"].to_pylist()) == [7.0, 8.0, 9.0]
