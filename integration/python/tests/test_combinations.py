"""Tables whose files, batches or hosts differ from each other."""

import datafusion
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import floe


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def column(sql, **tables):
    return floe.sql(sql, **tables).to_arrow()[0].to_pylist()


def test_a_closed_list_of_categories_opens_for_a_batch_with_others():
    for values, kind in [(["low", "high"], pl.Enum(["low", "high"])), (["mid"], pl.Categorical)]:
        floe.append("levels", pl.Series("level", values, kind).to_frame())
    assert floe.scan_polars("levels").collect()["level"].to_list() == ["low", "high", "mid"]


def test_structs_in_a_list_gain_a_field_by_name():
    floe.append("tracks", pa.table({"n": [1], "fixes": [[{"lat": 1.5}]]}))
    floe.append("tracks", pl.DataFrame({"n": [2], "fixes": [[{"lon": 4.0, "lat": 2.5}]]}))
    expected = [[{"lat": 1.5, "lon": None}], [{"lat": 2.5, "lon": 4.0}]]
    assert column("SELECT fixes FROM tracks ORDER BY n") == expected


def test_nulls_that_come_after_a_table_was_opened_are_not_overlooked():
    floe.append("live", pa.table([[7]], pa.schema([pa.field("n", pa.int64(), nullable=False)])))
    opened = floe.Table("live")
    floe.append("live", pa.table({"n": [8, None]}))
    assert column("SELECT count(*) FROM t WHERE n IS NULL", t=opened) == [1]


def test_a_union_takes_tables_whose_metadata_differs():
    for rows in (2, 5):
        floe.write(pd.DataFrame({"n": range(rows)}), f"{rows}.floe")
    assert column("SELECT sum(abs(n)) FROM (FROM '2.floe' UNION ALL FROM '5.floe')") == [11]


def test_two_results_keep_their_own_tables_of_one_name():
    tables = {name: pa.table({"n": values}) for name, values in [("a", [1, 2]), ("b", [8, 9])]}
    tops = {name: floe.sql("SELECT n FROM t WHERE n = (SELECT max(n) FROM t)", t=own) for name, own in tables.items()}
    assert column("SELECT n FROM a UNION ALL SELECT n FROM b ORDER BY 1", **tops) == [2, 9]


def test_a_filter_can_call_a_function_of_the_host():
    floe.write(pa.table({"n": [3, -4]}), "t.floe")
    session = datafusion.SessionContext()
    session.register_table("t", floe.Table("t.floe"))
    session.register_udf(datafusion.udf(lambda n: pc.negate(n), [pa.int64()], pa.int64(), "immutable", "flip"))
    assert session.sql("SELECT n FROM t WHERE flip(n) > 0").to_pydict() == {"n": [-4]}


def test_narrow_keys_of_several_files_survive_a_sort(tmp_path):
    (tmp_path / "days").mkdir()
    names = [f"n{k:03}" for k in range(120)]
    for day in range(6):
        keys = pa.array([(row * 7 + day) % 120 for row in range(3000)], pa.int8())
        rows = {"name": pa.DictionaryArray.from_arrays(keys, names), "at": range(day, 18_000, 6)}
        floe.write(pa.table(rows), f"days/{day}.floe")
    assert column("SELECT name FROM days ORDER BY at") == [names[(at // 6 * 7 + at % 6) % 120] for at in range(18_000)]


def test_narrow_keys_of_parquet_files_survive_a_filter_and_a_join(tmp_path):
    (tmp_path / "lake").mkdir()
    for day in range(6):
        names = [f"n{(k * 7 + day) % 125:03}" for k in range(110)]
        rows = {"name": pa.DictionaryArray.from_arrays(pa.array(range(110), pa.int8()), names), "day": [day] * 110}
        pq.write_table(pa.table(rows), f"lake/{day}.parquet", row_group_size=60)
    expected = sorted(f"n{(k * 7 + day) % 125:03}" for k in range(110) for day in range(6))
    assert sorted(column("SELECT name FROM 'lake/' WHERE abs(day) < 9")) == expected
    assert sorted(column("SELECT name FROM 'lake/' LEFT JOIN range(5000) ON day = value")) == expected


def test_a_partition_column_that_some_files_also_hold(tmp_path):
    for site, rows in [("x", {"n": [1], "site": ["x"]}), ("y", {"n": [2]})]:
        (tmp_path / f"sites/site={site}").mkdir(parents=True)
        floe.write(pa.table(rows), f"sites/site={site}/0.floe")
    floe.sql("INSERT INTO 'sites/' (n, site) VALUES (3, 'z')")
    assert column("SELECT site FROM 'sites/' ORDER BY n") == ["x", "y", "z"]


def test_a_primary_key_stays_with_its_column_when_partitions_move_last():
    floe.sql("COPY (SELECT 1 AS p, value AS id, 5 AS v FROM range(4)) TO 'keyed/' STORED AS FLOE PARTITIONED BY (p)")
    columns = "(p BIGINT, id BIGINT PRIMARY KEY, v BIGINT)"
    floe.sql(f"CREATE EXTERNAL TABLE with_key {columns} STORED AS FLOE PARTITIONED BY (p) LOCATION 'keyed/'")
    assert column("SELECT DISTINCT v FROM with_key") == [5]
    floe.sql("DROP TABLE with_key")


def test_maps_join_and_null_structs_unnest():
    point = pa.struct([pa.field("x", pa.int64(), nullable=False)])
    tags = pa.array([{"k": "a"}, {"k": "b"}], pa.map_(pa.string(), pa.string()))
    floe.write(pa.table({"tags": tags, "point": pa.array([None, {"x": 6}], point)}), "t.floe")
    assert column("SELECT count(*) FROM 't.floe' a JOIN 't.floe' b USING (tags)") == [2]
    assert column("SELECT unnest(point) FROM 't.floe'") == [None, 6]


def test_null_structs_sort_though_their_dictionary_is_empty():
    nothing = pa.array([None, None], pa.struct([("kind", pa.dictionary(pa.int8(), pa.string()))]))
    floe.write(pa.table({"nothing": nothing, "n": [2, 1]}), "t.floe", sort_by="n")
    assert column("FROM 't.floe'") == [None, None]
