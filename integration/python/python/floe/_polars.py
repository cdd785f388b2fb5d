"""Exposes a Floe table as a Polars LazyFrame.

Both of Polars' APIs for custom sources are unstable. This module tries the external reader API, which pushes down
filters, then the IO plugin API, which pushes down only projections and limits, and last reads the whole table.
"""

import functools
import json
import operator
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import polars as pl

from ._floe import Pushdown, Table
from ._pushdown import understand

# A function that reads a table, given the columns, the filters to prune by, and a limit.
Read = Callable[[Sequence[str] | None, list[Pushdown], int | None], Iterator[pl.DataFrame]]


def _frames(
    table: Table, columns: Sequence[str] | None, filters: list[Pushdown], limit: int | None
) -> Iterator[pl.DataFrame]:
    for piece in table._read(None if columns is None else list(columns), filters=filters, limit=limit, views=True):
        yield pl.DataFrame(piece) if columns is None or columns else pl.DataFrame(height=len(piece))


def _sliced(frames: Iterator[pl.DataFrame], offset: int, length: int | None) -> Iterator[pl.DataFrame]:
    for frame in frames:
        part, offset = frame.slice(offset, length), max(offset - frame.height, 0)
        length = None if length is None else length - part.height
        yield part


_COMPARISONS = {"Eq": operator.eq, "Lt": operator.lt, "LtEq": operator.le, "Gt": operator.gt, "GtEq": operator.ge}
_UNITS = {"Milliseconds": "ms", "Microseconds": "us", "Nanoseconds": "ns"}


def _on_zoned_time(expression: pl.Expr) -> Any:
    """Translates a comparison with a time, or a range of times (made inclusive), for pyarrow. Raises otherwise."""
    import pyarrow as pa
    import pyarrow.compute as pc

    def time(literal: Any) -> Any:
        count, unit, _ = literal["Literal"]["Scalar"]["Datetime"]
        return pa.scalar(count, pa.timestamp(_UNITS[unit], "UTC"))

    tree = json.loads(expression.meta.serialize(format="json"))
    if binary := tree.get("BinaryExpr"):
        return _COMPARISONS[binary["op"]](pc.field(binary["left"]["Column"]), time(binary["right"]))
    column, low, high = tree["Function"]["input"]
    if "IsBetween" not in tree["Function"]["function"]["Boolean"]:
        raise ValueError("it is not a range")
    return (pc.field(column["Column"]) >= time(low)) & (pc.field(column["Column"]) <= time(high))


def _understood(filters: Sequence[Any], schema: pl.Schema) -> Iterator[Pushdown]:
    for filter in filters:
        try:
            # The pyarrow form that Polars gives has zoned times shifted by the zone's offset.
            types = [repr(schema[name]) for name in filter.expr.meta.root_names()]
            has_zones = any(re.search("time_zone='(?!UTC')", own) for own in types)
            pushdown = understand(_on_zoned_time(filter.expr) if has_zones else filter.pyarrow_expr)
        except Exception:
            continue
        if pushdown:
            yield pushdown


@functools.cache
def _reader_type() -> Any:
    from polars.io.external_reader import FileReader, FileReaderBuilder, ReaderCapabilities

    class Reader(FileReaderBuilder, FileReader):
        def __init__(self, read: Read, schema: pl.Schema) -> None:
            self._read, self._schema = read, schema

        def __reduce__(self) -> tuple[Any, tuple[Read, pl.Schema]]:
            return _reader, (self._read, self._schema)

        def reader_capabilities(self) -> ReaderCapabilities:
            return ReaderCapabilities(pre_slice=True, supported_filter="partial")

        def build_file_reader(self, *args: Any, **options: Any) -> FileReader:
            return self

        def schema(self) -> pl.Schema:
            return self._schema

        def n_rows_in_file(self, limit: int | None = None) -> int:
            return sum(frame.height for frame in self._read([], [], limit))

        def collect_batches(
            self, *, columns: Sequence[str], pre_slice: Any, filters: Sequence[Any], **_: Any
        ) -> Iterator[pl.DataFrame]:
            if pre_slice is None:
                return self._read(columns, list(_understood(filters, self._schema)), None)
            # The slice comes before the filters, so no row may be skipped.
            offset, length = pre_slice
            return _sliced(self._read(columns, [], None if length is None else offset + length), offset, length)

    return Reader


def _reader(read: Read, schema: pl.Schema) -> Any:
    return _reader_type()(read, schema)


def _with_filters(read: Read, schema: pl.Schema) -> pl.LazyFrame:
    from polars.io.external_reader import scan_external_reader

    return scan_external_reader(_reader(read, schema), sources=["floe"], schema=schema)


def _source(
    read: Read, columns: list[str] | None, predicate: pl.Expr | None, rows: int | None, *_: Any
) -> Iterator[pl.DataFrame]:
    for frame in _sliced(read(columns, [], rows), 0, rows):
        yield frame if predicate is None else frame.filter(predicate)


def _without_filters(read: Read, schema: pl.Schema) -> pl.LazyFrame:
    from polars.io.plugins import register_io_source

    return register_io_source(functools.partial(_source, read), schema=schema)


@functools.cache
def _works(way: Callable[[Read, pl.Schema], pl.LazyFrame]) -> bool:
    """Returns whether this release of Polars gives the right rows for a source that `way` builds."""
    sample = pl.DataFrame({"a": range(6), "b": range(6, 0, -1)})

    def read(columns: Sequence[str] | None, _: list[Pushdown], limit: int | None) -> Iterator[pl.DataFrame]:
        rows = sample[:limit]
        yield rows if columns is None else rows.select(columns) if columns else pl.DataFrame(height=rows.height)

    def queries(rows: pl.LazyFrame) -> list[Any]:
        some = pl.col("a") > 1
        plans = [
            rows.filter(some).select("b").head(2),
            rows.slice(1, 3).filter(some),
            rows.tail(2),
            rows.select(pl.len()),
        ]
        return [plan.collect().rows() for plan in plans]

    try:
        return queries(way(read, sample.schema)) == queries(sample.lazy())
    except (Exception, pl.exceptions.PanicException):
        return False


def scan(table: Table) -> pl.LazyFrame:
    for way in (_with_filters, _without_filters):
        if _works(way):
            return way(functools.partial(_frames, table), pl.DataFrame(table._read(None, limit=0, views=True)).schema)
    return pl.DataFrame(table._read(None, views=True)).lazy()
