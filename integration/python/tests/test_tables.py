import gc
import re
import sys
import threading

import datafusion
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import floe

POINT = "sensor = 's007' AND ts = '2026-01-02 00:00:00'"
POINT_ROW = 7 * 20_000 + 8640


@pytest.fixture(scope="module")
def path(readings, tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "readings.floe"
    floe.write(readings, path)
    return path


def test_pyarrow_polars_and_duckdb_read_it(readings, path):
    scan = floe.read(path)
    assert pa.table(scan).equals(readings, check_metadata=True)
    assert pl.DataFrame(scan).equals(pl.DataFrame(readings))
    assert duckdb.sql("SELECT count(value), max(value) FROM scan").fetchall() == [
        (pc.count(readings["value"]).as_py(), pc.max(readings["value"]).as_py())
    ]


def test_pandas_and_polars_are_written(tmp_path):
    columns = {"Site Name": ["b", "a", None], "x": [0.1, -0.0, 1e300]}
    frame = pd.DataFrame(columns)
    floe.write(frame, tmp_path / "t.floe", codec="elf")
    pd.testing.assert_frame_equal(pa.table(floe.read(tmp_path / "t.floe")).to_pandas(), frame)
    floe.write(pl.DataFrame(columns), tmp_path / "t.floe", codec={"x": "camel"}, index="x", sort_by="Site Name")
    assert pl.DataFrame(floe.read(tmp_path / "t.floe", columns=["Site Name"]))["Site Name"].to_list() == [
        "a",
        "b",
        None,
    ]


@pytest.mark.parametrize("codec", floe.CODECS)
def test_every_codec_keeps_every_bit(tmp_path, codec):
    bits = np.random.default_rng(2).integers(0, 2**64, 3000, dtype=np.uint64)
    floe.write(pa.table({"x": bits.view(np.float64)}), tmp_path / "t.floe", codec=codec, index={"x": "split"})
    assert (pa.table(floe.read(tmp_path / "t.floe"))["x"].to_numpy().view(np.uint64) == bits).all()


def test_series_references_and_fields_are_named(tmp_path):
    rng = np.random.default_rng(4)
    levels = (rng.integers(0, 10**6, 10) + rng.integers(-2, 3, (2000, 10)).cumsum(axis=0)).ravel() / 100
    position = pa.StructArray.from_arrays([levels, levels], ["x", "y"])
    table = pa.table({"none": np.tile(np.arange(10), 2000), "position": position})

    def size(**options):
        floe.write(table, tmp_path / "t.floe", **options)
        assert pa.table(floe.read(tmp_path / "t.floe")).equals(table)
        return (tmp_path / "t.floe").stat().st_size

    assert size(series="none") == size() < size(references=False) < size(series=[], references=False)
    assert size(codec={"position.y": "gorilla"}) > 2 * size()


def test_losses_are_asked_for_by_name(tmp_path):
    values = np.random.default_rng(3).normal(size=2000)
    floe.write(pa.table({"a": values, "b": values}), tmp_path / "t.floe", max_error={"a": 0.1}, decimals={"b": 1})
    back = pa.table(floe.read(tmp_path / "t.floe"))
    assert 0 < np.abs(back["a"].to_numpy() - values).max() <= 0.1
    assert (back["b"].to_numpy() == values.round(1)).all()


def test_a_folder_is_read_in_order(readings, tmp_path):
    for number in range(12):
        floe.write(readings.slice(100 * number, 100), tmp_path / f"{number:02}.floe")
    assert pa.table(floe.read(tmp_path)).equals(readings.slice(0, 1200))


def test_a_filter_is_pushed_down(readings, path):
    scan = floe.read(path, columns=["value"], filter=POINT)
    assert pa.table(scan).equals(readings.select(["value"]).slice(POINT_ROW, 1))
    assert 0 < scan.metrics()["values_decoded"] <= 4096


def test_datafusions_filters_reach_the_scan(readings, path):
    table, session = floe.Table(path), datafusion.SessionContext()
    session.register_table("readings", table)
    assert session.sql(f"SELECT value FROM readings WHERE {POINT}").to_pylist() == [
        {"value": readings["value"][POINT_ROW].as_py()}
    ]
    assert 0 < table.metrics()["values_decoded"] <= 4096

    del table
    gc.collect()
    expected = pc.sum(pc.greater(readings["value"], 1)).as_py()
    for condition in ("value > 1", "value + 0 > 1"):
        assert session.sql(f"SELECT count(*) AS n FROM readings WHERE {condition}").to_pylist() == [{"n": expected}]
    assert session.from_arrow(floe.read(path, filter="value > 1")).count() == expected


def test_errors_are_ordinary_exceptions(readings, path, tmp_path):
    (tmp_path / "foreign.floe").write_bytes(b"PAR1 of another kind")
    cases = [
        (lambda: floe.read(tmp_path / "missing.floe"), FileNotFoundError, "missing.floe: no such file"),
        (lambda: floe.read(tmp_path / "foreign.floe"), floe.FloeError, "foreign.floe: not a Floe file"),
        (lambda: floe.read(path, columns=["nope"]), ValueError, 'no column "nope"'),
        (lambda: floe.read(path, filter="nope > 1"), ValueError, "nope"),
        (lambda: floe.write(readings, path, overwrite=False), FileExistsError, "readings.floe: it exists"),
        (lambda: floe.write(readings, path, codec="gzip"), ValueError, 'unknown codec "gzip"'),
        (lambda: floe.write(readings, path, max_error={"value": -1}), ValueError, "positive and finite"),
        (lambda: floe.write([1.0], path), TypeError, "Arrow stream protocol"),
    ]
    for call, kind, message in cases:
        with pytest.raises(kind, match=re.escape(message)):
            call()

    damaged = bytearray(path.read_bytes())
    damaged[len(damaged) // 3] ^= 1
    (tmp_path / "damaged.floe").write_bytes(damaged)
    with pytest.raises(pa.ArrowException, match=r"damaged.floe: row group \d+, column"):
        pa.table(floe.read(tmp_path / "damaged.floe"))


def test_a_source_that_fails_leaves_no_file(readings, tmp_path):
    def batches():
        yield from readings.slice(0, 10).to_batches()
        raise RuntimeError("the source broke")

    with pytest.raises(floe.FloeError, match="the source broke"):
        floe.write(pa.RecordBatchReader.from_batches(readings.schema, batches()), tmp_path / "t.floe")
    assert not list(tmp_path.iterdir())


def test_another_thread_runs_during_a_long_call():
    values = np.random.default_rng(4).normal(size=300_000).round(2)
    go, ran = threading.Event(), threading.Event()
    threading.Thread(target=lambda: go.wait() and ran.set()).start()
    floe.encode(values[:10])
    interval = sys.getswitchinterval()
    # The other thread can now run only if this one releases the lock.
    sys.setswitchinterval(1000)
    try:
        go.set()
        floe.encode(values, "neats")
        assert ran.is_set()
    finally:
        sys.setswitchinterval(interval)
