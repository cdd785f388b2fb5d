"""Floating-point time series as compressed Arrow columns. Lossless, unless you choose a lossy option."""

import importlib
from typing import TYPE_CHECKING, Any

from ._floe import CODECS, DamagedLogError, FloeError, FloeWarning, Scan, Table, __version__
from ._live import Appended, Compacted, append, compact
from ._read import dataset, read, read_pandas, scan_polars
from ._sql import Result, sql
from ._write import Report, convert, inspect, write

if TYPE_CHECKING:
    from ._array import EncodedArray, decode, encode

__all__ = [
    "CODECS",
    "Appended",
    "Compacted",
    "DamagedLogError",
    "EncodedArray",
    "FloeError",
    "FloeWarning",
    "Report",
    "Result",
    "Scan",
    "Table",
    "__version__",
    "append",
    "compact",
    "convert",
    "dataset",
    "decode",
    "encode",
    "inspect",
    "read",
    "read_pandas",
    "scan_polars",
    "sql",
    "write",
]


def __getattr__(name: str) -> Any:
    """Imports NumPy and Zarr only when they are needed, so that the command starts quickly."""
    if name == "zarr":
        return importlib.import_module(".zarr", __name__)
    if name in __all__:
        return globals().setdefault(name, getattr(importlib.import_module("._array", __name__), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
