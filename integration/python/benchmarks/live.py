"""Commits of 1,000 rows beside Lance, Delta and DuckDB, and lookups before and after compaction.

The argument is a folder that `floe-peers sql --table arrivals --keep FOLDER` has left. The tables are written in it.
"""

import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import deltalake
import duckdb
import lance
import pyarrow as pa
from race import race

import floe

ROWS, RACED, COMPACTED, MOST = 1000, 300, 2000, 10_000
KEY = ["sensor", "ts"]


def size(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def milliseconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return 1e3 * (time.perf_counter() - start)


def beside_peers(batches: list[pa.Table], folder: Path) -> None:
    (folder / "duckdb").mkdir()
    connection = duckdb.connect(folder / "duckdb" / "t.duckdb")
    connection.from_arrow(batches[0][:0]).create("t")
    commits: dict[str, Callable[[pa.Table], object]] = {
        "floe": lambda rows: floe.append(folder / "floe", rows, sort_by=KEY),
        "duckdb": lambda rows: connection.from_arrow(rows).insert_into("t"),
        "lance": lambda rows: lance.write_dataset(rows, folder / "lance", mode="append"),
        "delta": lambda rows: deltalake.write_deltalake(folder / "delta", rows, mode="append"),
    }
    times = [[milliseconds(partial(commit, rows)) for commit in commits.values()] for rows in batches]
    floe.compact(folder / "floe", grace=0)
    connection.close()
    lance.dataset(folder / "lance").optimize.compact_files()
    lance.dataset(folder / "lance").cleanup_old_versions(retain_versions=1)
    deltalake.DeltaTable(folder / "delta").optimize.compact()
    deltalake.DeltaTable(folder / "delta").vacuum(0, dry_run=False, enforce_retention_duration=False)
    for name, own in zip(commits, zip(*times, strict=True), strict=True):
        median, mean = statistics.median(own), statistics.fmean(own)
        print(f"{name:8}{median:7.2f} ms a commit (mean {mean:.2f}){size(folder / name) / 1e6:7.2f} MB compacted")


def as_it_grows(batches: list[pa.Table], folder: Path) -> None:
    """A short table and a long one take turns, so that the disk is as busy for both. The means include a checkpoint."""
    for name, count in [("short", 100 - 32), ("long", len(batches) - 64)]:
        for rows in batches[:count]:
            floe.append(folder / name, rows, sort_by=KEY)
    times = [
        [milliseconds(partial(floe.append, folder / name, rows)) for name in ("short", "long")]
        for rows in batches[-64:]
    ]
    for number, own in zip([100, len(batches)], zip(*times, strict=True), strict=True):
        print(f"near commit {number}: {statistics.median(own):.2f} ms (mean {statistics.fmean(own):.2f})")


def lookups(batches: list[pa.Table], folder: Path) -> None:
    table, file, whole = folder / "table", folder / "one.floe", pa.concat_tables(batches)
    floe.write(whole, file, sort_by=KEY)
    for rows in batches:
        floe.append(table, rows, sort_by=KEY)
    row = whole.slice(len(whole) // 2 + 42, 1).to_pylist()[0]

    def look_up(path: Path) -> None:
        found = floe.sql(f"SELECT value FROM '{path}' WHERE sensor = '{row['sensor']}' AND ts = '{row['ts']}'")
        if pa.table(found)["value"].to_pylist() != [row["value"]]:
            sys.exit(f"{path} gave the wrong value")

    for stage in ("before", "after"):
        times = race({"table": partial(look_up, table), "file": partial(look_up, file)})
        ratio, share = times["table"].milliseconds / times["file"].milliseconds, size(table) / file.stat().st_size
        print(
            f"{stage} compaction: {times['table']} for {times['file']}, "
            f"{ratio:.2f} of one file's time, {share:.3f} of its size"
        )
        floe.compact(table, grace=0)


if __name__ == "__main__":
    arrivals = pa.table(floe.read(Path(sys.argv[1]) / "readings.floe"))
    batches = [arrivals.slice(ROWS * number, ROWS).combine_chunks() for number in range(MOST)]
    for measure, count in [(beside_peers, RACED), (lookups, COMPACTED), (as_it_grows, MOST)]:
        with tempfile.TemporaryDirectory(dir=sys.argv[1]) as scratch:
            measure(batches[:count], Path(scratch))
