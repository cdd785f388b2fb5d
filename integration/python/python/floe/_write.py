"""Writes, converts and inspects files."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, Protocol

from . import _floe
from ._read import Location, names

Settings = list[tuple[str, str]]
CsvSetting = str | int | bool | Sequence[str] | Mapping[str, str]


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


class Lazy(Protocol):
    def collect_batches(self) -> Any: ...


def as_stream(data: object) -> object:
    """Returns `data` as an object with the Arrow stream protocol. A Polars LazyFrame is run to get one."""
    if not hasattr(data, "__arrow_c_stream__") and hasattr(data, "collect_batches"):
        data = data.collect_batches()
    if not hasattr(data, "__arrow_c_stream__"):
        raise TypeError(f"{type(data).__name__} does not have the Arrow stream protocol")
    return data


def writer_settings(
    codec: str | Mapping[str, str],
    index: str | Sequence[str] | Mapping[str, str],
    goal: str,
    max_error: Mapping[str, float] | None,
    decimals: Mapping[str, int] | None,
    series: str | Sequence[str] | None,
    references: bool,
) -> Settings:
    """Returns the settings that differ from the defaults. Other output formats reject any setting."""
    by_column: dict[str, Mapping[str, object]] = {
        "codec": {} if isinstance(codec, str) else codec,
        "index": index if isinstance(index, Mapping) else dict.fromkeys(names(index), "merge"),
        "max_error": max_error or {},
        "decimals": decimals or {},
    }
    settings = [("goal", goal)] if goal != "balanced" else []
    settings += [("codec", codec)] if isinstance(codec, str) and codec != "auto" else []
    settings += [(option, f"{name}={value}") for option, each in by_column.items() for name, value in each.items()]
    settings += [] if references else [("references", "none")]
    if series is not None:
        settings += [("series", f"{name}=key") for name in names(series)] or [("series", "none")]
    return settings


def csv_settings(csv: Mapping[str, CsvSetting]) -> Settings:
    reading: Settings = []
    for option, given in csv.items():
        if isinstance(given, Mapping):
            reading += [(option, f"{name}={value}") for name, value in given.items()]
        elif isinstance(given, bool):
            reading.append((option, "yes" if given else "no"))
        else:
            reading += [(option, setting) for setting in names(str(given) if isinstance(given, int) else given)]
    return reading


def write(
    data: ArrowStream | Lazy,
    path: Location,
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
    """Writes a table from pyarrow, pandas, Polars, DuckDB or anything else with the Arrow stream protocol.

    The file appears under `path`, which may be an `s3://` URL, only when it is complete. A field inside a column is
    named by its path, as "position.x". A LazyFrame or a DuckDB relation is written as it runs. A NaN in pandas means
    that a value is missing, and becomes a null.

    Args:
        codec: One of `CODECS` or "auto", for every float column; or one for each column that is named.
        index: The float columns to build Camel's value index over, perhaps each with its form.
        sort_by: The columns to sort by first, ascending and with nulls last.
        goal: What "auto" optimises for: random access and fast scans, or the fewest bytes.
        max_error: Lossy. The maximum absolute error for each column that is named.
        decimals: Lossy. For each column that is named, the decimal places to round to.
        series: The columns that identify interleaved series, which are then stored series by series. By default they
            are detected. An empty list turns that off.
        references: Whether a column that correlates with others may be stored as its difference from them.
        overwrite: Whether to replace an existing file, or else raise `FileExistsError`.
    """
    settings = writer_settings(codec, index, goal, max_error, decimals, series, references)
    _floe.write(as_stream(data), os.fspath(path), settings, names(sort_by), overwrite)


class Report(NamedTuple):
    """The result of `convert`."""

    rows: int
    input_bytes: int
    output_bytes: int
    notes: list[str]


def convert(
    inputs: Location | Sequence[Location],
    output: Location,
    *,
    codec: str | Mapping[str, str] = "auto",
    index: str | Sequence[str] | Mapping[str, Literal["merge", "split"]] = (),
    sort_by: str | Sequence[str] = (),
    goal: Literal["balanced", "smallest"] = "balanced",
    max_error: Mapping[str, float] | None = None,
    decimals: Mapping[str, int] | None = None,
    series: str | Sequence[str] | None = None,
    references: bool = True,
    overwrite: bool = False,
    **csv: CsvSetting,
) -> Report:
    """Converts files, folders or patterns of any supported format into one file, as `floe convert` does.

    The report's notes are also emitted as `FloeWarning`s. The options are those of `write`.

    Args:
        csv: The command's options for reading CSV, such as `delimiter=";"`, `header_line=3`, `text=["zip"]` or
            `time={"t": "ms"}`.
    """
    paths = [os.fspath(path) for path in ([inputs] if isinstance(inputs, str | os.PathLike) else inputs)]
    settings = writer_settings(codec, index, goal, max_error, decimals, series, references)
    return Report(*_floe.convert(paths, os.fspath(output), settings, names(sort_by), overwrite, csv_settings(csv)))


def inspect(path: Location) -> dict[str, Any]:
    """Returns what `floe inspect --json` prints: the rows, sort key and columns of a file or a live table."""
    description: dict[str, Any] = json.loads(_floe.inspect(os.fspath(path)))
    return description
