"""Runs SQL in Floe's built-in DataFusion session."""

import os
import sys
from typing import TYPE_CHECKING

from ._floe import Query, Table
from ._write import as_stream

if TYPE_CHECKING:
    import pandas
    import polars
    import pyarrow

_SHOWN_ROWS = 20


class Result:
    """A lazy query result, with the Arrow stream protocol. The query runs anew for each consumer, and when printed."""

    def __init__(self, query: Query) -> None:
        self._query = query

    def __arrow_c_schema__(self) -> object:
        return self._query.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        return self._query.__arrow_c_stream__()

    def to_arrow(self) -> "pyarrow.Table":
        import pyarrow

        return pyarrow.table(self)

    def to_pandas(self) -> "pandas.DataFrame":
        # An index that a table was written with means nothing for a query's rows.
        return self.to_arrow().to_pandas(ignore_metadata=True)

    def to_polars(self) -> "polars.DataFrame":
        import polars

        return polars.DataFrame(self)

    def metrics(self) -> dict[str, int]:
        """Returns the scan metrics of all `sql` calls since this query was made, for files named by path."""
        return self._query.metrics()

    def __repr__(self) -> str:
        table, has_more = self._query.format(_SHOWN_ROWS)
        return f"{table}\nand more rows" if has_more else table


def _source(table: object) -> object:
    if isinstance(table, Result):
        return table._query
    datasets = sys.modules.get("pyarrow.dataset")
    if datasets and isinstance(table, datasets.Dataset):
        is_whole = isinstance(getattr(table, "_table", None), Table) and table._filter is None
        return table._table if is_whole else table.scanner().to_reader()
    return table if isinstance(table, str | os.PathLike | Table) else as_stream(table)


def sql(query: str, /, **tables: object) -> Result:
    """Runs SQL statements as `floe sql` does, and returns the result of the last.

    A query may name a file, folder or pattern in quotes. Views, tables and settings last until the process ends.

    Args:
        tables: Tables for these statements alone: paths, Floe's own objects, or anything that `write` takes, which is
            then held in memory.
    """
    return Result(Query(query, [(name, _source(table)) for name, table in tables.items()]))
