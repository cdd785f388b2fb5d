"""Parquet to Floe to Parquet means the same to each program that reads it, by `convert` and by `COPY`."""

import datetime as dt
import decimal
import json
import random
import struct
import uuid

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from command import run, sql
from polars.testing import assert_frame_equal


@pytest.fixture(params=["convert", "copy"])
def round_trip(request, tmp_path, monkeypatch):
    """Takes `in.parquet` to `out.parquet`, and returns the notes."""
    monkeypatch.chdir(tmp_path)

    def step(source, target):
        if request.param == "convert":
            return run("convert", source, target).stderr
        return run("sql", f"COPY (SELECT * FROM '{source}') TO '{target}'").stderr

    return lambda source="in.parquet": step(source, "t.floe") + step("t.floe", "out.parquet")


WORDS = ["pear", "fig", "", "äpfel", "unused"]
LEAVES = [
    (pa.bool_(), lambda r: r.random() < 0.5),
    (pa.int8(), lambda r: r.randint(-128, 127)),
    (pa.uint64(), lambda r: r.getrandbits(64)),
    (pa.float32(), lambda r: r.randint(-999, 999) / 8),
    (pa.float64(), lambda r: r.choice([r.random(), -0.0, float("inf")])),
    (pa.decimal128(9, 2), lambda r: decimal.Decimal(r.randint(-9999, 9999)) / 100),
    (pa.decimal128(30, 5), lambda r: decimal.Decimal(r.getrandbits(70))),
    (pa.string(), lambda r: r.choice(WORDS)),
    (pa.large_binary(), lambda r: r.randbytes(r.randint(0, 5))),
    (pa.binary(3), lambda r: r.randbytes(3)),
    (pa.date32(), lambda r: r.randint(0, 30_000)),
    (pa.time32("s"), lambda r: r.randint(0, 86_399)),
    (pa.time64("us"), lambda r: r.randint(0, 86_399_999_999)),
    (pa.timestamp("s", "Asia/Kolkata"), lambda r: r.randint(0, 2**31)),
    (pa.timestamp("ms"), lambda r: r.randint(0, 2**41)),
    (pa.timestamp("ns", "Europe/Paris"), lambda r: 1000 * r.randint(0, 2**50)),
    (pa.duration("ms"), lambda r: r.randint(-(2**30), 2**30)),
]


def generate(r, rows, depth, nulls=True):
    """An array of a random type, with nulls at every level."""
    mask = pa.array([nulls and r.random() < 0.2 for _ in range(rows)], pa.bool_())
    kind = r.choice(["leaf", "leaf", "category", "uuid", "json"] + ["list", "large", "fixed", "struct", "map"] * depth)
    if kind == "leaf":
        data_type, make = r.choice(LEAVES)
        return pa.array([None if null.as_py() else make(r) for null in mask], data_type)
    if kind == "category":
        keys = pa.array([None if null.as_py() else r.randint(0, 3) for null in mask], r.choice([pa.int8(), pa.int32()]))
        return pa.DictionaryArray.from_arrays(keys, WORDS, ordered=r.random() < 0.5)
    if kind == "uuid":
        storage = pa.array([None if null.as_py() else r.randbytes(16) for null in mask], pa.binary(16))
        return pa.ExtensionArray.from_storage(pa.uuid(), storage)
    if kind == "json":
        storage = pa.array([None if null.as_py() else json.dumps([r.random()]) for null in mask], pa.string())
        return pa.ExtensionArray.from_storage(pa.json_(), storage)
    if kind == "struct":
        return pa.StructArray.from_arrays([generate(r, rows, depth - 1) for _ in "ab"], ["a", "b"], mask=mask)
    if kind == "fixed":
        return pa.FixedSizeListArray.from_arrays(generate(r, 2 * rows, depth - 1), 2)
    offsets = [0]
    for null in mask:
        offsets.append(offsets[-1] + (0 if null.as_py() else r.randint(0, 3)))
    items = generate(r, offsets[-1], depth - 1)
    if kind == "map":
        keys = pa.array([f"k{k}" for k in range(offsets[-1])], pa.string())
        return pa.MapArray.from_arrays(pa.array(offsets, pa.int32()), keys, items, mask=mask)
    return (pa.ListArray if kind == "list" else pa.LargeListArray).from_arrays(offsets, items, mask=mask)


def dictionaries(array):
    """The entries of every dictionary in an array that has any rows of one."""
    if pa.types.is_dictionary(array.type):
        return [array.dictionary.to_pylist()] if array.null_count < len(array) else []
    if pa.types.is_struct(array.type):
        return [entries for field in array.flatten() for entries in dictionaries(field)]
    return dictionaries(array.values) if pa.types.is_nested(array.type) else []


def in_duckdb(path):
    return duckdb.sql(f"SELECT typeof(COLUMNS(*)), COLUMNS(*)::varchar FROM '{path}'").fetchall()


@pytest.mark.parametrize("seed", range(6))
def test_generated_nested_types(round_trip, seed):
    r = random.Random(seed)
    pq.write_table(pa.table({f"c{k}": generate(r, 60, k % 4) for k in range(40)}), "in.parquet")
    assert "note" not in round_trip()
    before, after = pq.read_table("in.parquet"), pq.read_table("out.parquet")
    for name in before.column_names:
        assert after[name].type == before[name].type, name
        assert after[name].to_pylist() == before[name].to_pylist(), name
        assert dictionaries(after[name].chunk(0)) == dictionaries(before[name].chunk(0)), name
    assert in_duckdb("out.parquet") == in_duckdb("in.parquet")


def test_what_pandas_writes(round_trip):
    frame = pd.DataFrame(
        {
            "plain": pd.Categorical(["z", "a", None], ["z", "m", "a"]),
            "ordered": pd.Categorical(["low", "high", "low"], ["low", "mid", "high"], ordered=True),
            "flags": pd.Categorical([True, False, True]),
            "numbers": pd.Categorical([3, 1, 3]),
            "times": pd.Categorical(pd.to_datetime(["2024-01-02", "2024-01-01", None], utc=True)),
            "never": pd.Categorical([None] * 3, ["b", "a"]),
            "nullable": pd.array([1, None, 3], "Int16"),
            "period": pd.period_range("2024-01", periods=3, freq="M"),
            "bins": pd.interval_range(0, 3),
            "span": pd.to_timedelta([1, 2, None], "s"),
        },
        index=pd.RangeIndex(10, 16, 2, name="run"),
    )
    frame.attrs = {"rig": 4}
    frame.to_parquet("in.parquet")
    round_trip()
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), pd.read_parquet("in.parquet"))
    assert pd.read_parquet("out.parquet").attrs == frame.attrs


def test_what_polars_writes(round_trip):
    level = pl.Enum(["low", "mid", "high"])
    pl.DataFrame(
        {
            "enum": pl.Series(["high", None, "low"], dtype=level),
            "enums": pl.Series([["high", "low"], [], None], dtype=pl.List(level)),
            "category": pl.Series(["b", "a", "b"], dtype=pl.Categorical),
            "array": pl.Series([[1.5, 2], [3, 4], [5, None]], dtype=pl.Array(pl.Float32, 2)),
            "time": [dt.time(1, 2, 3), None, dt.time(23, 59)],
            "zoned": pl.Series([0, 1, None], dtype=pl.Datetime("ns", "America/Lima")),
            "inner": [{"span": dt.timedelta(1), "money": decimal.Decimal("1.25")}] * 3,
            "nothing": [None] * 3,
        }
    ).write_parquet("in.parquet")
    round_trip()
    assert_frame_equal(pl.read_parquet("out.parquet"), pl.read_parquet("in.parquet"))


def test_what_duckdb_writes(round_trip):
    leaves = [
        "INTERVAL '14 months 3 days 4.005 seconds'",
        f"'{uuid.UUID(int=7)}'::uuid",
        """'{"a": 1}'::json""",
        "'12:30:00+00'::timetz",
        "'infinity'::timestamp",
        "'2024-01-01 10:00:00+02'::timestamptz",
        "'b'::enum('b', 'a')",
    ]
    shapes = ["{}", "[{}, NULL]", "{{'x': {}}}", "map(['k'], [[{}]])"]
    columns = [shape.format(leaf) for leaf in leaves for shape in shapes] + ["7::variant", "{'a': [1.5]}::variant"]
    columns.append("'POINT(1 2)'::geometry")
    duckdb.sql(f"COPY (SELECT {', '.join(f'{own} AS c{k}' for k, own in enumerate(columns))}) TO 'in.parquet'")
    round_trip()
    assert in_duckdb("out.parquet") == in_duckdb("in.parquet")
    assert sql("SELECT c16, c17 FROM 't.floe'") == ['infinity,"[infinity, ]"']
    assert json.loads(run("sql", "--format=json", "SELECT c16 FROM 't.floe'").stdout) == [{"c16": "infinity"}]


def test_what_cannot_be_kept_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pl.DataFrame({"wide": [[1]]}, {"wide": pl.List(pl.Int128)}).write_parquet("a.parquet")
    pl.DataFrame({"wide": [1]}, {"wide": pl.Int128}).write_ipc("b.arrow")
    pq.write_table(pa.table({"v": [1]}).replace_schema_metadata({"blob": b"\xff"}), "c.parquet")
    pq.write_table(pa.table([[1]], pa.schema([pa.field("v", pa.int8(), metadata={"raw": b"\xff"})])), "d.parquet")
    for name, said in [
        ("a.parquet", '"wide"'),
        ("b.arrow", '"wide"'),
        ("c.parquet", '"blob"'),
        ("d.parquet", '"v": the metadata "raw"'),
    ]:
        assert said in run("convert", name, "t.floe", code=1).stderr
    sql("COPY (SELECT [INTERVAL '-1 day'] AS late) TO 'late.floe'")
    assert 'column "late": Parquet cannot hold' in run("convert", "late.floe", "t.parquet", code=1).stderr
    with pa.ipc.new_file("e.arrow", (table := pa.table({"n": pa.array([3, 1]).dictionary_encode()})).schema) as writer:
        writer.write_table(table)
    assert 'note: column "n" keeps its values' in run("convert", "e.arrow", "t.parquet").stderr


@pytest.mark.parametrize("sort", [[], ["--sort-by", "v"], ["--sort-by", "level"]])
@pytest.mark.parametrize("starts", [[2000], [2000, 2070], [500, 100]])
def test_labels_and_categories_follow_their_rows(tmp_path, starts, sort):
    frames = []
    for number, start in enumerate(starts):
        sensors = [f"{number}-{k}" for k in range(70, 0, -1)]
        columns = {
            "sensor": pd.Categorical(sensors, sensors),
            "level": pd.Categorical(["low", "high"] * 35, ["low", "mid", "high"], ordered=True),
            "v": [(k * 37) % 70 + number / 2 for k in range(70)],
        }
        frames.append(pd.DataFrame(columns, index=pd.RangeIndex(start, start + 70, name="year")))
        frames[-1].to_parquet(tmp_path / f"{number}.parquet")
    run("convert", tmp_path / "*.parquet", tmp_path / "t.floe", *sort)
    run("convert", tmp_path / "t.floe", tmp_path / "out.pq")
    back, expected = pd.read_parquet(tmp_path / "out.pq"), pd.concat(frames)
    assert back.index.name == "year" and back.to_dict("index") == expected.to_dict("index")
    assert list(back["sensor"].cat.categories) == list(expected["sensor"])
    assert back["level"].dtype == expected["level"].dtype


def test_a_query_leaves_out_the_labels_that_it_makes_untrue(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"v": [3.0, 1.0, 2.0]}, index=pd.RangeIndex(7, 10, name="day")).to_parquet("in.parquet")
    assert 'range index "day"' in run("sql", "COPY (SELECT * FROM 'in.parquet' ORDER BY v) TO 'out.parquet'").stderr
    assert pd.read_parquet("out.parquet")["v"].to_dict() == {0: 1.0, 1: 2.0, 2: 3.0}


def test_pandas_reads_columns_whose_types_drifted(tmp_path):
    pd.DataFrame({"n": pd.array([1, None], "Int64")}).to_parquet(tmp_path / "1.parquet")
    pd.DataFrame({"n": [0.5]}).to_parquet(tmp_path / "2.parquet")
    run("convert", tmp_path, tmp_path / "out.pq")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out.pq"), pd.DataFrame({"n": [1, None, 0.5]}))


def test_merged_geoparquet_covers_every_shape(tmp_path):
    def put(name, x, kind, **more):
        column = {"encoding": "WKB", "geometry_types": [kind], "bbox": [x, -x, x, -x], **more}
        geo = json.dumps({"version": "1.1.0", "primary_column": "g", "columns": {"g": column}})
        table = pa.table({"g": [struct.pack("<BIdd", 1, 1, x, -x)]})
        pq.write_table(table.replace_schema_metadata({"geo": geo}), tmp_path / name)

    put("1.parquet", 1.0, "Point")
    put("2.parquet", 50.0, "Point Z")
    run("convert", tmp_path, tmp_path / "out.pq")
    merged = json.loads(pq.read_metadata(tmp_path / "out.pq").metadata[b"geo"])["columns"]["g"]
    assert (merged["bbox"], merged["geometry_types"]) == ([1, -50, 50, -1], ["Point", "Point Z"])
    put("3.parquet", 2.0, "Point", crs={"name": "another"})
    assert "one crs in" in run("convert", tmp_path / "*.parquet", tmp_path / "no.floe", code=1).stderr
