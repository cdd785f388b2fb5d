"""Order on several cores, other processes, and Ctrl-C."""

import _thread
import multiprocessing
import pickle
import signal
import threading

import dask
import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import floe

ROWS = 3_500_000


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Rows that count up, in files of very different sizes."""
    folder = tmp_path_factory.mktemp("processes")
    for number, (start, end) in enumerate([(0, 10), (10, 3_000_000), (3_000_000, 3_000_001), (3_000_001, ROWS)]):
        floe.write(
            pa.table({"n": np.arange(start, end), "tenth": np.arange(start, end) % 10}), folder / f"{number}.floe"
        )
    return folder


def test_a_scan_in_many_partitions_keeps_the_order(folder):
    rows = np.arange(ROWS)
    assert (pa.table(floe.read(folder))["n"].to_numpy() == rows).all()
    for filter, passes in [("tenth = 3", rows % 10 == 3), ("n % 7 = 0 AND n > 5", (rows % 7 == 0) & (rows > 5))]:
        assert np.array_equal(pa.table(floe.read(folder, filter=filter))["n"].to_numpy(), rows[passes])
    assert (floe.dataset(folder).to_table(["n"])["n"].to_numpy() == rows).all()
    assert (floe.scan_polars(folder).select("n").collect()["n"].to_numpy() == rows).all()


def use(table, scan, output):
    floe.write(scan, output)
    summed = pa.table(floe.sql("SELECT sum(n) AS n FROM t", t=output))["n"][0].as_py()
    return summed, len(pa.table(floe.read(table))), floe.decode(floe.encode(np.ones(300_000))).sum()


EXPECTED = (sum(range(100)), ROWS, 300_000)


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_tables_work_in_a_child_after_the_parent_has_used_them(folder, tmp_path, method):
    table = floe.Table(folder)
    arguments = (table, floe.read(table, filter="n < 100"), tmp_path / "t.floe")
    assert use(*arguments) == EXPECTED
    context = multiprocessing.get_context(method)
    child = context.Process(target=send, args=(results := context.Queue(), *arguments), daemon=True)
    child.start()
    assert results.get(timeout=120) == EXPECTED == use(*arguments)


def send(results, *arguments):
    results.put(use(*arguments))


def test_dask_reads_parts_of_a_pickled_table(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(folder)
    table, lazy = pickle.dumps(floe.Table("1.floe")), pickle.dumps(floe.scan_polars("0.floe"))
    monkeypatch.chdir(tmp_path)
    parts = [dask.delayed(floe.read_pandas)(pickle.loads(table), filter=f"n = {n}") for n in (11, 2_000_002)]
    assert [part.values.tolist() for part in dask.compute(*parts, scheduler="processes")] == [
        [[11, 1]],
        [[2_000_002, 2]],
    ]
    assert pickle.loads(lazy).filter(pl.col("n") > 8).collect().rows() == [(9, 9)]


@pytest.mark.parametrize("consume", ["scan", "aggregate", "print"])
def test_ctrl_c_stops_a_read_that_would_take_hours(folder, consume):
    endless = floe.sql("SELECT sum(sin(a.n + b.n)) FROM t a, t b", t=folder)
    slow = floe.read(folder, filter="repeat(CAST(n AS VARCHAR), 1000) ILIKE '%x%y%'")
    # A shell starts a job in the background with Ctrl-C ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        try:
            repr(endless) if consume == "print" else pa.table(slow if consume == "scan" else endless)
        except pa.ArrowException:
            threading.Event().wait(5)
    # This waits for the threads that ran it.
    assert len(pa.table(floe.read(folder))) == ROWS
