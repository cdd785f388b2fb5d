"""The Zarr codec beside zstd and pcodec, on the first column of each Parquet file of a folder."""

import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq
import race
import zarr
from numpy.typing import NDArray
from zarr.codecs.numcodecs import PCodec

from floe.zarr import FloeCodec

CHUNK = 1 << 17


def compare(values: NDArray[Any]) -> dict[str, list[float]]:
    """Bits, and nanoseconds to write and to read, for each value. The arrays are in memory."""
    codecs: dict[str, dict[str, Any]] = {
        "floe": {"serializer": FloeCodec(), "compressors": None},
        "zstd": {"compressors": zarr.codecs.ZstdCodec(level=3)},
        "pcodec": {"serializer": PCodec(), "compressors": None},
    }
    stores: dict[str, dict[str, Any]] = {name: {} for name in codecs}
    chunks = (min(CHUNK, len(values)),)
    arrays = {name: zarr.create_array(stores[name], data=values, chunks=chunks, **own) for name, own in codecs.items()}
    if any(array[:].tobytes() != values.tobytes() for array in arrays.values()):
        sys.exit("an array did not come back as it was")
    writes = race.race({name: partial(array.__setitem__, ..., values) for name, array in arrays.items()})
    reads = race.race({name: partial(array.__getitem__, ...) for name, array in arrays.items()})
    sizes = {name: sum(len(own) for key, own in store.items() if key != "zarr.json") for name, store in stores.items()}
    totals = {
        name: [8 * sizes[name], 1e6 * writes[name].milliseconds, 1e6 * reads[name].milliseconds] for name in codecs
    }
    return {name: [total / len(values) for total in own] for name, own in totals.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    race.BUDGET = 0.2
    series = [pq.read_table(path)[0].drop_null().to_numpy() for path in sorted(Path(sys.argv[1]).glob("*.parquet"))]
    print(f"{'':16}{'bits':>8}{'write, ns':>12}{'read, ns':>12}")
    for dtype in (np.float64, np.float32):
        figures = [compare(values.astype(dtype)) for values in series]
        for name in figures[0]:
            bits, write, read = map(race.geometric_mean, zip(*(own[name] for own in figures), strict=True))
            print(f"{dtype.__name__:8}{name:8}{bits:8.2f}{write:12.1f}{read:12.1f}")
