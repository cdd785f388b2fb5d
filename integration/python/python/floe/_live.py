"""Appends to and compacts live tables."""

import os
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Literal, NamedTuple

from . import _floe
from ._read import Location, names
from ._write import ArrowStream, CsvSetting, Lazy, as_stream, csv_settings, writer_settings


class Appended(NamedTuple):
    """The result of `append`. If `was_there`, the table already had a batch of that name, and nothing was added."""

    commit: int
    rows: int
    bytes: int
    was_there: bool


class Compacted(NamedTuple):
    """The result of `compact`."""

    files_joined: int
    files_written: int
    bytes_written: int
    files_removed: int


def _is_location(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def append(
    table: Location,
    data: ArrowStream | Lazy | Location | Sequence[Location],
    *,
    batch: str | None = None,
    sort_by: str | Sequence[str] = (),
    partition_by: str | Sequence[str] = (),
    strict_schema: bool = False,
    codec: str | Mapping[str, str] = "auto",
    index: str | Sequence[str] | Mapping[str, Literal["merge", "split"]] = (),
    goal: Literal["balanced", "smallest"] = "balanced",
    max_error: Mapping[str, float] | None = None,
    decimals: Mapping[str, int] | None = None,
    series: str | Sequence[str] | None = None,
    references: bool = True,
    **csv: CsvSetting,
) -> Appended:
    """Adds rows to a live table as one commit, which survives a power cut once this returns.

    Creates the table if it does not exist. The table stores the options, which are those of `write` and `convert`.

    Args:
        data: Anything that `write` takes, or files of any format. It may also come before `table`, as in `write`.
        batch: A name for these rows. If the table has a batch of that name, nothing is added, so a retry is safe.
        partition_by: The Hive partition columns, whose values each get a folder. They come last in the table's schema.
        strict_schema: Whether to reject this batch if it adds or lacks a column, or would change a type.
    """
    first, second = (table, data) if _is_location(table) else (data, table)
    if not isinstance(first, str | os.PathLike):
        raise TypeError("append takes a table's path, and rows")
    paths = [second] if _is_location(second) else second if isinstance(second, list | tuple) else None
    rows = as_stream(second) if paths is None else list(paths)
    settings = writer_settings(codec, index, goal, max_error, decimals, series, references)
    return Appended(
        *_floe.append(
            os.fspath(first),
            rows,
            settings,
            names(sort_by),
            names(partition_by),
            batch,
            csv_settings(csv),
            strict_schema,
        )
    )


def compact(table: Location, *, grace: float | timedelta | None = None, sort_by: str | Sequence[str] = ()) -> Compacted:
    """Merges a live table's small files, and deletes expired ones. A plain folder becomes a live table.

    Args:
        grace: How many seconds replaced files are kept for readers, and an append may take. The default is an hour.
        sort_by: A new sort key, for the files that are written from now on.
    """
    seconds = grace.total_seconds() if isinstance(grace, timedelta) else grace
    return Compacted(*_floe.compact(os.fspath(table), seconds, names(sort_by)))
