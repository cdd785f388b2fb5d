"""Reads tables into pyarrow, pandas, Polars and DuckDB. Each library is imported only when it is needed."""

import json
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ._floe import Scan, Table

if TYPE_CHECKING:
    import pandas
    import polars

    from ._dataset import Dataset

Location = str | os.PathLike[str]


def names(given: str | Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


def _table(path: Location | Table) -> Table:
    return path if isinstance(path, Table) else Table(path)


def read(path: Location | Table, *, columns: Sequence[str] | None = None, filter: str | None = None) -> Scan:
    """Returns a lazy scan of a file, folder or pattern, for `pyarrow.table`, `polars.DataFrame` or DuckDB to consume.

    Args:
        columns: The columns to read, in this order.
        filter: A SQL condition, which is pushed down into the scan.
    """
    return Scan(_table(path), None if columns is None else names(columns), filter)


def dataset(path: Location | Table, *, microseconds: bool = False) -> "Dataset":
    """Returns the table as a pyarrow Dataset, with projection and predicate pushdown from DuckDB and pyarrow.

    With `microseconds`, timestamps in seconds or milliseconds come as microseconds, as they do from DuckDB's Parquet
    reader. DuckDB pushes a comparison with a `TIMESTAMP` down only into such a column.
    """
    from ._dataset import Dataset

    return Dataset(_table(path)._pinned(), microseconds)


def scan_polars(path: Location | Table) -> "polars.LazyFrame":
    """Returns the table as a Polars LazyFrame, with projection, predicate and limit pushdown.

    If `path` is a `Table`, its `metrics()` include the frame's reads.
    """
    from ._polars import scan

    return scan(_table(path)._pinned())


def read_pandas(
    path: Location | Table, *, columns: Sequence[str] | None = None, filter: str | None = None
) -> "pandas.DataFrame":
    """Reads a table into pandas, with the index that it was written with. The arguments are those of `read`."""
    import pandas
    import pyarrow

    table = _table(path)
    schema = pyarrow.schema(table)
    levels: list[Any] = (schema.pandas_metadata or {}).get("index_columns", [])
    if columns is not None:
        stored = [level for level in levels if isinstance(level, str) and level in schema.names]
        columns = list(dict.fromkeys([*names(columns), *stored]))
    scan = read(table, columns=columns, filter=filter)
    frame = pyarrow.table(scan).to_pandas()
    # A RangeIndex is not stored row by row, so the labels of the filtered rows are computed from their positions.
    if filter is not None and len(levels) == 1 and isinstance(levels[0], dict):
        labels = pandas.RangeIndex(*(levels[0][key] for key in ("start", "stop", "step")), name=levels[0]["name"])
        if (labels.start, labels.step, labels.name) != (0, 1, None):
            passes = pyarrow.table(scan._passes(filter))["passes"].to_numpy()
            frame.index = labels[passes] if len(passes) == len(labels) else frame.index
    frame.attrs = json.loads((schema.metadata or {}).get(b"PANDAS_ATTRS", "null")) or frame.attrs
    return frame
