"""The eleven queries in DuckDB, Polars and `floe.sql`, over the files that `floe-peers sql --keep FOLDER` leaves."""

import argparse
import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import vortex
from race import fastest, geometric_mean, race

import floe

NOON = "TIMESTAMP '2026-01-06 12:00:00'"
SQL = {
    "point": f"SELECT value FROM t WHERE sensor = 's042' AND ts = {NOON}",
    "window": f"SELECT ts, value FROM t WHERE sensor = 's042' AND ts >= {NOON} "
    "AND ts < TIMESTAMP '2026-01-06 13:00:00'",
    "snapshot": f"SELECT sensor, ts, value FROM t WHERE ts >= {NOON} AND ts < TIMESTAMP '2026-01-06 12:00:10'",
    "value": "SELECT sensor, ts FROM t WHERE value = 64.165",
    "band": "SELECT sensor, ts, value FROM t WHERE value BETWEEN 55.5 AND 55.59",
    "scan": "SELECT avg(value * value) FROM t",
    "range_aggregate": "SELECT count(value), min(value), max(value), avg(value) FROM t "
    "WHERE ts >= TIMESTAMP '2026-01-03' AND ts < TIMESTAMP '2026-01-10'",
    "downsample": "SELECT date_bin(INTERVAL '1 hour', ts) AS hour, avg(value) FROM t "
    "WHERE sensor = 's042' GROUP BY hour",
    "group": "SELECT sensor, avg(value) FROM t GROUP BY sensor",
    "latest": "SELECT ts, value FROM t WHERE sensor = 's042' ORDER BY ts DESC LIMIT 10",
    "top": "SELECT value FROM t ORDER BY value DESC NULLS LAST LIMIT 10",
}


def polars_query(name: str, t: pl.LazyFrame) -> pl.LazyFrame:
    noon, ts, value, one = datetime(2026, 1, 6, 12), pl.col("ts"), pl.col("value"), t.filter(sensor="s042")
    summary = [value.count().alias("n"), value.min().alias("min"), value.max().alias("max"), value.mean()]
    return {
        "point": one.filter(ts == noon).select(value),
        "window": one.filter(ts >= noon, ts < noon + timedelta(hours=1)).select(ts, value),
        "snapshot": t.filter(ts >= noon, ts < noon + timedelta(seconds=10)),
        "value": t.filter(value == 64.165).select("sensor", ts),
        "band": t.filter(value >= 55.5, value <= 55.59),
        "scan": t.select((value * value).mean()),
        "range_aggregate": t.filter(ts >= datetime(2026, 1, 3), ts < datetime(2026, 1, 10)).select(summary),
        "downsample": one.group_by(ts.dt.truncate("1h")).agg(value.mean()),
        "group": t.group_by("sensor").agg(value.mean()),
        "latest": one.select(ts, value).sort(ts, descending=True).head(10),
        "top": t.select(value).sort(value, descending=True, nulls_last=True).head(10),
    }[name]


def agree(a: Any, b: Any) -> bool:
    """Whether two answers have the same rows, but for the rounding of sums."""
    rows = [
        sorted(pl.DataFrame(answer).rows(), key=lambda row: [(cell is None, cell) for cell in row]) for answer in (a, b)
    ]
    cells = ((x, y) for first, second in zip(*rows, strict=True) for x, y in zip(first, second, strict=True))
    return all(math.isclose(x, y, rel_tol=1e-9) if isinstance(x, float) else x == y for x, y in cells)


def compare(host: str, contenders: Callable[[str], dict[str, Callable[[], object]]], names: list[str]) -> None:
    print(f"\n{host:16}{'floe':>15}{'parquet':>15}{'vortex':>15}  x parquet  x vortex")
    factors = []
    for name in names:
        runs = contenders(name)
        answer = runs["floe"]()
        for peer, run in list(runs.items()):
            try:
                is_right = agree(run(), answer)
            except (Exception, pl.exceptions.PanicException) as error:
                if peer != "vortex":
                    raise
                print(f"{name}: Vortex fails: {str(error).splitlines()[0]}", file=sys.stderr)
                del runs[peer]
                continue
            if not is_right:
                sys.exit(f"floe and {peer} disagree on {name}")
        times = race(runs)
        own, parquet, other = times["floe"], fastest(times, "parquet"), times.get("vortex")
        factors.append(parquet.milliseconds / own.milliseconds)
        over_vortex = other.milliseconds / own.milliseconds if other else math.nan
        print(f"{name:16}{own}{parquet}{str(other):>15}{factors[-1]:11.2f}{over_vortex:10.2f}")
    print(f"{'geometric mean':61}{geometric_mean(factors):11.2f}")


def in_duckdb(
    folder: Path, vortex_path: str, microseconds: bool = False
) -> Callable[[str], dict[str, Callable[[], object]]]:
    connections = {name: duckdb.connect() for name in ("floe", "default.parquet", "tuned.parquet", "vortex")}
    connections["floe"].register("t", floe.dataset(folder / "readings.floe", microseconds=microseconds))
    connections["vortex"].register("t", vortex.open(vortex_path).to_dataset())
    for name in ("default.parquet", "tuned.parquet"):
        connections[name].sql("SET parquet_metadata_cache = true")
        connections[name].read_parquet(str(folder / name)).create_view("t")

    def run(connection: Any, name: str) -> object:
        return connection.sql(SQL[name].replace("date_bin", "time_bucket")).to_arrow_table()

    return lambda name: {peer: partial(run, connection, name) for peer, connection in connections.items()}


def in_polars(folder: Path, vortex_path: str) -> Callable[[str], dict[str, Callable[[], object]]]:
    frames = {name: pl.scan_parquet(folder / name) for name in ("default.parquet", "tuned.parquet")}
    frames |= {"floe": floe.scan_polars(folder / "readings.floe"), "vortex": vortex.open(vortex_path).to_polars()}
    return lambda name: {peer: polars_query(name, frame).collect for peer, frame in frames.items()}


HOSTS: dict[str, Callable[[Path, str], Callable[[str], dict[str, Callable[[], object]]]]] = {
    "duckdb": in_duckdb,
    "duckdb-us": partial(in_duckdb, microseconds=True),
    "polars": in_polars,
}


def beside_the_command(path: Path, names: list[str]) -> None:
    """The command's time is its own `--stats`, so neither side pays for starting."""
    print(f"\n{'':16}{'floe.sql':>15}{'floe sql':>10}{'ratio':>8}")
    for name in names:
        query, ratios = SQL[name].replace("FROM t", f"FROM '{path}'"), []
        for _ in range(3):
            own = race({"sql": partial(lambda query: pa.table(floe.sql(query)), query)})["sql"]
            command = [sys.executable, "-m", "floe", "sql", "--stats", "--format=arrow", f"{query};" * 31]
            stats = subprocess.run(command, capture_output=True, check=True).stderr.splitlines()
            commands = sorted(json.loads(line)["elapsed_ms"] for line in stats)[15]
            ratios.append((own.milliseconds / commands, own, commands))
        ratio, own, commands = sorted(ratios)[1]
        print(f"{name:16}{own}{commands:10.2f}{ratio:8.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default=",".join(SQL), help="queries, with commas between")
    parser.add_argument("--hosts", default=",".join([*HOSTS, "sql"]))
    args = parser.parse_args()
    names, hosts = args.only.split(","), args.hosts.split(",")
    with tempfile.TemporaryDirectory() as scratch:
        vortex.io.write(pq.read_table(args.folder / "tuned.parquet"), f"{scratch}/t.vortex")
        for host, contenders in HOSTS.items():
            if host in hosts:
                compare(host, contenders(args.folder, f"{scratch}/t.vortex"), names)
    if "sql" in hosts:
        beside_the_command(args.folder / "readings.floe", names)


if __name__ == "__main__":
    main()
