"""Floating-point time series as compressed Arrow columns. Every bit comes back, unless you ask for a loss by name."""

import os
from collections.abc import Mapping, Sequence
from typing import Literal, Protocol

from . import _floe
from ._array import EncodedArray, decode, encode
from ._floe import CODECS, FloeError, Scan, Table, __version__

__all__ = ["CODECS", "EncodedArray", "FloeError", "Scan", "Table", "__version__", "decode", "encode", "read", "write"]


class _ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object: ...


def write(
    data: _ArrowStream,
    path: str | os.PathLike[str],
    *,
    codec: str | Mapping[str, str] = "auto",
    index: str | Sequence[str] | Mapping[str, Literal["merge", "split"]] = (),
    sort_by: str | Sequence[str] = (),
    goal: Literal["balanced", "smallest"] = "balanced",
    max_error: Mapping[str, float] | None = None,
    decimals: Mapping[str, int] | None = None,
    series: str | Sequence[str] | None = None,
    references: bool = True,
    overwrite: bool = True,
) -> None:
    """Writes a table from pyarrow, pandas, Polars or anything else with the Arrow stream protocol.

    The file appears under `path`, which may be an `s3://` URL, only when it is complete. A field inside a column is
    named by its path, as "position.x".

    Args:
        codec: One of `CODECS` or "auto", for every float column; or one for each column that is named.
        index: The float columns to build Camel's value index over, perhaps each with its form.
        sort_by: The columns to sort by first, ascending and with nulls last.
        goal: What "auto" chooses for: direct access and fast scans, or the fewest bytes.
        max_error: Lossy. For each column that is named, how far a value may move.
        decimals: Lossy. For each column that is named, the decimal places to round to.
        series: The columns that name interleaved series, which are then stored series by series. By default they are
            found. An empty list turns that off.
        references: Whether a column that follows others may be stored as its difference from them.
        overwrite: Whether to replace an existing file, or else raise `FileExistsError`.
    """
    if not hasattr(data, "__arrow_c_stream__"):
        raise TypeError(f"{type(data).__name__} does not have the Arrow stream protocol")
    by_column: dict[str, Mapping[str, object]] = {
        "codec": {} if isinstance(codec, str) else codec,
        "index": index if isinstance(index, Mapping) else dict.fromkeys(_names(index), "merge"),
        "max_error": max_error or {},
        "decimals": decimals or {},
    }
    settings = [("goal", goal), ("codec", codec if isinstance(codec, str) else "auto")]
    settings += [(option, f"{name}={value}") for option, each in by_column.items() for name, value in each.items()]
    settings.append(("references", "auto" if references else "none"))
    if series is not None:
        settings += [("series", f"{name}=key") for name in _names(series)] or [("series", "none")]
    _floe.write(data, os.fspath(path), settings, _names(sort_by), overwrite)


def read(path: str | os.PathLike[str], *, columns: Sequence[str] | None = None, filter: str | None = None) -> Scan:
    """Describes a read of a file or folder, for `pyarrow.table`, `polars.DataFrame` or DuckDB to consume.

    Args:
        columns: The columns to read, in this order.
        filter: A SQL condition, which is pushed down into the scan.
    """
    return Scan(Table(path), None if columns is None else _names(columns), filter)


def _names(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
