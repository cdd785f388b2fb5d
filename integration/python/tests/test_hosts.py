"""Each host gives over a Floe table what it gives over its own copy, and Floe skips rows for it."""

import datetime as dt
import decimal
import operator
import pickle
import random
from zoneinfo import ZoneInfo

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pytest
from polars.testing import assert_frame_equal

import floe
from floe import _polars

NAN, INF = float("nan"), float("inf")
FLOATS = [-INF, -1.5, -0.0, 0.0, 0.1, 1.0, 2.0**53, 1e300, INF, NAN, -NAN]
START = 1_767_225_600
WORDS = ["", "a", "b", "z", "é"]
OPERATORS = {
    "=": operator.eq,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
FILTERS = 400


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A table and its file. Values come in runs, so that zones can be skipped."""
    r, runs = random.Random(1), 36

    def column(values, data_type):
        chosen = [r.choice([*values, None]) for _ in range(runs)]
        return pa.array(chosen, data_type).take(np.arange(runs * 700) // 700)

    columns = {
        "d": column(FLOATS, pa.float64()),
        "f": column([value for value in FLOATS if value != 1e300], pa.float32()),
        "i": column([-1, 0, 1, 2**53 + 1], pa.int64()),
        "u": column([0, 1, 255], pa.uint8()),
        "m": column([decimal.Decimal(text) for text in ("-1.50", "0.10", "1.00")], pa.decimal128(9, 2)),
        "s": column(WORDS, pa.string()),
        "v": column(WORDS, pa.string()).cast(pa.string_view()),
        "c": column(WORDS, pa.string()).dictionary_encode(),
        "b": column([False, True], pa.bool_()),
        "day": column([20_453, 20_454], pa.date32()),
        "ms": column([START * 1000 + k for k in (-1, 0, 1)], pa.timestamp("ms")),
        "ns": column([START * 10**9 + k for k in (-1, 0, 1, 999, 1000, 1500)], pa.timestamp("ns")),
        "zoned": column([START * 10**6 + k for k in (-3_600_000_000, 0, 1)], pa.timestamp("us", "Europe/Paris")),
    }
    table = pa.table({"id": np.arange(runs * 700), **columns, "p": pa.StructArray.from_arrays([columns["d"]], ["x"])})
    path = tmp_path_factory.mktemp("hosts") / "t.floe"
    floe.write(table, path)
    return table, path


def constant(r, name):
    time = dt.datetime(2026, 1, 1) + dt.timedelta(microseconds=r.choice([-1000, -1, 0, 1, 2, 500, 1000]))
    choices = {
        "d f p.x": [*FLOATS, 0, 1, 2**53],
        "i u": [-1, 0, 1, 255, 300, 2**53, 2**53 + 1, 0.5, 1.0],
        "m": [decimal.Decimal("0.1"), decimal.Decimal("0.105"), 1],
        "s v c": [*WORDS, "c"],
        "b": [False, True],
        "day": [dt.date(2026, 1, 1), dt.date(2025, 12, 31)],
        "ms": [time],
        "ns": [time, np.datetime64(START * 10**9 + r.choice([1, 999, 1500]), "ns")],
        "zoned": [(utc := time.replace(tzinfo=dt.timezone.utc)), utc.astimezone(ZoneInfo("Europe/Paris"))],
    }
    return r.choice(next(values for names, values in choices.items() if name in names.split()))


def generate(r, depth=2):
    kind = r.choice(["compare"] * 5 + ["in", "null", "nan"] + ["and", "or", "not"] * depth)
    name = r.choice(["d", "d", "f", "f", "p.x", "i", "u", "m", "s", "v", "c", "b", "day", "ms", "ns", "ns", "zoned"])
    if kind in ("and", "or", "not"):
        return kind, generate(r, depth - 1), generate(r, depth - 1)
    if kind == "in":
        return kind, name, [constant(r, name) for _ in range(r.randint(1, 5))] + [None] * (r.random() < 0.2)
    return (
        (r.choice(list(OPERATORS)) if kind == "compare" else kind),
        r.choice("df") if kind == "nan" else name,
        constant(r, name),
    )


def as_sql(kind, a, b):
    def literal(value):
        kinds = {
            float: "DOUBLE",
            str: "VARCHAR",
            dt.date: "DATE",
            np.datetime64: "TIMESTAMP_NS",
            dt.datetime: "TIMESTAMP",
        }
        cast = "TIMESTAMPTZ" if getattr(value, "tzinfo", None) else kinds.get(type(value))
        return "NULL" if value is None else f"'{value}'::{cast}" if cast else str(value)

    if kind in ("and", "or", "not"):
        return f"(NOT {as_sql(*a)})" if kind == "not" else f"({as_sql(*a)} {kind} {as_sql(*b)})"
    if kind == "in":
        return f"({a} IN ({', '.join(map(literal, b))}))"
    return {"null": f"({a} IS NULL)", "nan": f"isnan({a})"}.get(kind) or f"({a} {kind} {literal(b)})"


def as_expression(field, is_in, kind, a, b):
    if kind in ("and", "or", "not"):
        a, b = (as_expression(field, is_in, *part) for part in (a, b))
        return {"and": a & b, "or": a | b, "not": ~a}[kind]
    if kind in OPERATORS:
        return OPERATORS[kind](field(a), b)
    return is_in(field(a), b) if kind == "in" else field(a).is_null() if kind == "null" else field(a).is_nan()


def compare(own, floes, table, errors):
    """Runs generated filters both ways. One that the host refuses over its own copy is passed over."""
    r, compared, skipped = random.Random(2), 0, 0
    for _ in range(FILTERS):
        tree = generate(r)
        try:
            expected = own(tree)
        except errors:
            continue
        before = table.metrics()
        assert floes(tree) == expected, tree
        compared += 1
        skipped += any(table.metrics()[name] > before[name] for name in ("zones_skipped", "row_groups_skipped"))
    assert compared > FILTERS / 2 and skipped > FILTERS / 10, (compared, skipped)


@pytest.mark.parametrize("microseconds", [False, True])
def test_pyarrow_answers_as_over_its_own_table(awkward, microseconds):
    dataset = floe.dataset(awkward[1], microseconds=microseconds)
    assert dataset.schema.field("ms").type == pa.timestamp("us" if microseconds else "ms")

    def over(source):
        def run(tree):
            expression = as_expression(lambda name: pc.field(*name.split(".")), pc.Expression.isin, *tree)
            return source.to_table(["id"], expression)["id"].to_pylist()

        return run

    compare(over(ds.dataset(awkward[0].cast(dataset.schema))), over(dataset), dataset, (pa.ArrowException, TypeError))


@pytest.mark.parametrize("microseconds", [False, True])
def test_duckdb_answers_as_over_its_own_table(awkward, microseconds):
    table, dataset, connection = awkward[0], floe.dataset(awkward[1], microseconds=microseconds), duckdb.connect()
    table = table.cast(dataset.schema) if microseconds else table
    connection.register("arrow", table)
    connection.register("floe", dataset)
    connection.sql("CREATE TABLE own AS FROM arrow")

    def over(name):
        return lambda tree: connection.sql(f"SELECT list(id ORDER BY id) FROM {name} WHERE {as_sql(*tree)}").fetchall()

    compare(over("own"), over("floe"), dataset, duckdb.Error)


def test_polars_answers_as_over_its_own_frame(awkward):
    def field(name):
        return pl.col("p").struct.field("x") if name == "p.x" else pl.col(name)

    def over(rows):
        return lambda tree: (
            rows.filter(as_expression(field, pl.Expr.is_in, *tree)).select("id").collect()["id"].to_list()
        )

    table = floe.Table(awkward[1])
    compare(
        over(pl.DataFrame(awkward[0]).lazy()),
        over(floe.scan_polars(table)),
        table,
        (pl.exceptions.PolarsError, TypeError, OverflowError),
    )


@pytest.mark.parametrize("zone", ["UTC", "Europe/Paris", "America/New_York"])
def test_polars_skips_by_zoned_times_when_clocks_go_back(tmp_path, zone):
    start = dt.datetime(2026, 10, 20, tzinfo=dt.timezone.utc)
    times = pl.datetime_range(start, start + dt.timedelta(days=20), "1m", eager=True).dt.convert_time_zone(zone)
    frame, ts = pl.DataFrame({"ts": times}), pl.col("ts")
    floe.write(frame, tmp_path / "t.floe")
    for row in (5 * 1440 + 30, 5 * 1440 + 90, 12 * 1440 + 330, 12 * 1440 + 390):
        for filter in (ts == times[row], ts <= times[row], ts.is_between(times[row], times[row + 70], closed="left")):
            table = floe.Table(tmp_path / "t.floe")
            assert_frame_equal(floe.scan_polars(table).filter(filter).collect(), frame.filter(filter))
            assert table.metrics()["zones_skipped"] > 0


@pytest.fixture(scope="module")
def path(readings, tmp_path_factory):
    """As Polars writes it, with views for strings."""
    path = tmp_path_factory.mktemp("hosts") / "readings.floe"
    floe.write(pl.DataFrame(readings), path)
    return path


NOON = dt.datetime(2026, 1, 2)
POINT = {
    "duckdb": lambda table: (
        duckdb.connect()
        .register("t", floe.dataset(table))
        .sql(f"SELECT value FROM t WHERE sensor = 's007' AND ts = '{NOON}'")
        .fetchall()[0][0]
    ),
    "pyarrow": lambda table: (
        floe.dataset(table).to_table(["value"], (pc.field("sensor") == "s007") & (pc.field("ts") == NOON))[0][0].as_py()
    ),
    "polars": lambda table: floe.scan_polars(table).filter(sensor="s007", ts=NOON).select("value").collect().item(),
}


@pytest.mark.parametrize("host", POINT)
def test_a_lookup_decodes_little(readings, path, host):
    table = floe.Table(path)
    assert POINT[host](table) == readings["value"][7 * 20_000 + 8640].as_py()
    assert 0 < table.metrics()["values_decoded"] <= 4096


def test_projections_and_limits_reach_the_scan(readings, path):
    table, own = floe.Table(path), pl.DataFrame(readings)
    assert_frame_equal(floe.scan_polars(table).slice(5, 10).collect(), own.slice(5, 10))
    assert floe.dataset(table).head(3).to_pylist() == readings[:3].to_pylist()
    assert floe.scan_polars(table).select(pl.len()).collect().item() == floe.dataset(table).count_rows() == len(own)
    assert table.metrics()["values_decoded"] <= 4096
    dataset = floe.dataset(path)
    assert duckdb.sql("SELECT max(ts) FROM dataset").fetchall() == [(own["ts"].max(),)]
    assert dataset.metrics()["values_decoded"] < 1.1 * len(own)


def test_every_member_of_the_dataset_sees_the_rows(readings, path, tmp_path):
    dataset, own = floe.dataset(path).filter(pc.field("sensor") == "s001"), readings.slice(20_000, 20_000)
    names = pa.table({"sensor": ["s001"], "name": ["mast"]})
    assert pickle.loads(pickle.dumps(dataset)).to_table().equals(own)
    assert dataset.take([5, 2]).equals(own.take([5, 2]))
    assert dataset.to_table({"twice": pc.field("value") * 2})["twice"].equals(pc.multiply(own["value"], 2))
    assert dataset.sort_by([("ts", "descending")]).head(1).equals(own[-1:])
    assert dataset.join(ds.dataset(names), "sensor").to_table()["name"].to_pylist() == ["mast"] * 20_000
    assert pa.concat_tables(part.to_table() for part in dataset.get_fragments()).equals(own)
    assert dataset.partition_expression.equals(pc.scalar(True))
    ds.write_dataset(dataset, tmp_path, format="ipc", preserve_order=True)
    assert ds.dataset(tmp_path, format="ipc").to_table().equals(own)
    assert ds.dataset([dataset, dataset]).to_table().equals(pa.concat_tables([own, own]))
    with pytest.raises(OSError, match="cannot be read in this way"):
        ds.Scanner.from_dataset(dataset).to_table()


@pytest.mark.parametrize("host", POINT)
@pytest.mark.parametrize("pickled", [None, b"", b"ARROW1\0\0" * 9])
def test_an_expression_that_pickles_otherwise_costs_only_speed(readings, path, host, pickled, monkeypatch):
    real = floe._floe.Pushdown
    monkeypatch.setattr("floe._pushdown.Pushdown", type("Changed", (), {"parse": lambda _: real.parse(pickled)}))
    table = floe.Table(path)
    assert POINT[host](table) == readings["value"][7 * 20_000 + 8640].as_py()
    assert table.metrics()["values_decoded"] >= len(readings)


@pytest.mark.parametrize("broken", [1, 2])
def test_polars_without_its_unstable_interfaces_costs_only_speed(readings, path, broken, monkeypatch):
    monkeypatch.setattr(
        "polars.io.external_reader.scan_external_reader", lambda *_, schema, **__: pl.LazyFrame(schema=schema)
    )
    if broken > 1:
        monkeypatch.delattr("polars.io.plugins.register_io_source")
    monkeypatch.setattr(_polars, "_works", _polars._works.__wrapped__)
    assert POINT["polars"](floe.Table(path)) == readings["value"][7 * 20_000 + 8640].as_py()
    assert_frame_equal(floe.scan_polars(path).slice(7, 3).collect(), pl.DataFrame(readings).slice(7, 3))
