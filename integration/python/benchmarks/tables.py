"""Reads each Parquet file of a folder whole into pyarrow, and the same table from Floe and from Vortex."""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import vortex
from race import geometric_mean, race

import floe


def same(a: pa.ChunkedArray, b: pa.ChunkedArray) -> bool:
    """NaN equals nothing, so columns that seem to differ are compared as text."""
    return bool(a.equals(b)) or repr(a.to_pylist()) == repr(b.to_pylist())


def compare(parquet: Path, scratch: str) -> list[float]:
    table = pq.read_table(parquet)
    floe.convert(parquet, f"{scratch}/t.floe", overwrite=True)
    vortex.io.write(table, f"{scratch}/t.vortex")
    readers: dict[str, Callable[[], pa.Table]] = {
        "floe": lambda: pa.table(floe.read(f"{scratch}/t.floe")),
        "parquet": lambda: pq.read_table(parquet),
        "vortex": lambda: vortex.open(f"{scratch}/t.vortex").to_arrow().read_all(),
    }
    back = readers["floe"]()
    if not all(map(same, back.columns, table.columns)) or {back.shape, readers["vortex"]().shape} != {table.shape}:
        sys.exit(f"{parquet.stem} did not come back as it was")
    times = race(readers)
    factors = [times[peer].milliseconds / times["floe"].milliseconds for peer in ("parquet", "vortex")]
    print(f"{parquet.stem:22}{''.join(map(str, times.values()))}{factors[0]:11.2f}{factors[1]:10.2f}")
    return factors


if __name__ == "__main__":
    print(f"{'':22}{'floe':>14}{'parquet':>14}{'vortex':>14}  x parquet  x vortex")
    with tempfile.TemporaryDirectory() as scratch:
        factors = [compare(path, scratch) for path in sorted(Path(sys.argv[1]).glob("*.parquet"))]
    print(f"{'geometric mean':65}" + "".join(f"{geometric_mean(own):10.2f}" for own in zip(*factors, strict=True)))
