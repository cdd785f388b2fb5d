"""Live tables from Python and the command, with real processes that are killed."""

import multiprocessing
import os
import pickle
import random
import signal
import subprocess
import time

import datafusion
import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from command import run, sql
from test_object_stores import running  # noqa: F401

import floe

ROWS = 50


def batch(number):
    times = range(ROWS * number, ROWS * (number + 1))
    return pa.table({"batch": [number] * ROWS, "ts": times, "half": [ts % 2 for ts in times]})


def batches_in(table):
    """Fails unless each is whole, and there once."""
    times = sorted(pa.table(floe.read(table, columns="ts"))["ts"].to_pylist())
    numbers = sorted({ts // ROWS for ts in times})
    assert times == [ts for number in numbers for ts in range(ROWS * number, ROWS * (number + 1))]
    return numbers


def keep_appending(table, numbers, acknowledged):
    for number in numbers:
        floe.append(table, batch(number), batch=str(number), partition_by="half")
        with open(acknowledged, "a") as file:
            file.write(f"{number}\n")


def keep_compacting(table):
    while True:
        floe.compact(table)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_processes_that_are_killed_at_random_lose_no_acknowledged_batch(tmp_path):
    table, acknowledged, r = tmp_path / "t", tmp_path / "acknowledged", random.Random(1)
    keep_appending(table, [0], acknowledged)
    start = multiprocessing.get_context("fork").Process
    for _ in range(25):
        # Each writer starts again from its first batch, so every one is retried.
        writers = [start(target=keep_appending, args=(table, range(k, 9999, 3), acknowledged)) for k in range(3)]
        processes = [*writers, start(target=keep_compacting, args=(table,))]
        for process in processes:
            process.start()
        for process in r.sample(processes, len(processes)):
            time.sleep(r.uniform(0, 0.25))
            process.kill()
            process.join()
            assert process.exitcode == -signal.SIGKILL
        assert {*map(int, acknowledged.read_text().split())} <= {*batches_in(table)}
    before = batches_in(table)
    floe.compact(table, grace=0)
    assert batches_in(table) == before and len(before) > 10
    assert "ok" in run("verify", table).stdout
    kept = {str(path.relative_to(table)) for path in (table / "data").rglob("*") if path.is_file()}
    assert kept == {file["path"] for file in floe.inspect(table)["files"]}


def test_commands_append_to_s3_at_once_and_a_lookup_takes_few_requests(running, tmp_path):  # noqa: F811
    table = "s3://bucket/live"
    for number in range(70):
        floe.append(table, batch(number))
    for number in range(70, 74):
        floe.write(batch(number), tmp_path / f"{number}.floe")
    writers = [subprocess.Popen([os.environ["FLOE"], "append", table, path]) for path in tmp_path.iterdir()]
    assert [writer.wait() for writer in writers] == [0] * 4
    running.requests.clear()
    assert sql(f"SELECT batch FROM '{table}' WHERE ts = 1234") == ["24"]
    assert len(running.requests) <= 7
    running.client.put_object(Bucket="bucket", Key="live/extra.floe", Body=(tmp_path / "70.floe").read_bytes())
    assert "extra.floe" in run("sql", f"SELECT count(*) FROM '{table}'").stderr
    assert "joined 74 files into 1" in run("compact", table, "--grace", "0").stderr
    assert "3700 rows in 1 files" in run("verify", table).stdout
    with pytest.warns(floe.FloeWarning, match="extra.floe"):
        assert batches_in(table) == list(range(74))


def test_a_hosts_object_stays_at_its_commit_and_a_table_follows(tmp_path):
    floe.append(tmp_path, batch(0))
    table, dataset, lazy = floe.Table(tmp_path), floe.dataset(tmp_path), floe.scan_polars(tmp_path)
    session = datafusion.SessionContext()
    session.register_table("t", table)
    assert floe.append(tmp_path, batch(1)).rows == ROWS
    floe.compact(tmp_path)
    assert duckdb.sql("SELECT count(*) FROM dataset").fetchall() == [(ROWS,)]
    assert pickle.loads(pickle.dumps(dataset)).count_rows() == lazy.select(pl.len()).collect().item() == ROWS
    assert session.sql("SELECT * FROM t").count() == ROWS
    assert batches_in(table) == [0, 1] and floe.dataset(table).count_rows() == 2 * ROWS
    floe.sql("INSERT INTO t SELECT * FROM more", t=tmp_path, more=batch(2))
    assert batches_in(table) == [0, 1, 2]


def test_frames_and_files_are_appended(tmp_path):
    frames = [pd.DataFrame({"kind": pd.Categorical([f"{part}-{n}" for n in range(100)]), "v": 0.5}) for part in "ab"]
    (tmp_path / "more.csv").write_text("kind;v\n7;1,5\n")
    floe.append(tmp_path / "t", frames[0])
    floe.append(frames[1], tmp_path / "t")
    assert [floe.append(tmp_path / "t", tmp_path / "more.csv", batch="csv").was_there for _ in "12"] == [False, True]
    back = floe.read_pandas(tmp_path / "t")
    assert list(back["kind"]) == [*frames[0]["kind"], *frames[1]["kind"], "7"]
    assert list(back.index) == list(range(201)) and back["v"].sum() == 101.5


def test_a_signal_commits_the_whole_lines_of_a_stream(tmp_path):
    command = [os.environ["FLOE"], "append", tmp_path, "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0) as process:
        process.stdin.write(b"ts,v\n1,0.5\n")
        assert b"added 1 rows" in process.stderr.readline()
        process.stdin.write(b"2,1.5\n3,2")
        time.sleep(0.5)
        process.terminate()
        process.wait()
    assert sql(f"SELECT * FROM '{tmp_path}' ORDER BY ts") == ["1,0.5", "2,1.5"]
