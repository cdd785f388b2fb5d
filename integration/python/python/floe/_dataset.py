"""Exposes a Floe table as a pyarrow Dataset, through which DuckDB also pushes filters down."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.fs

from ._floe import Pushdown, Table
from ._pushdown import understand

Columns = Sequence[str] | Mapping[str, ds.Expression] | None

# Arrow's C++ code cannot call back into a subclass. If it bypasses this one, it fails with this path as the message.
_NO_FILE = "/a Floe dataset cannot be read in this way; use its scanner() or to_table()"


class Dataset(ds.UnionDataset):
    """A Floe table as a pyarrow Dataset. String views are read as plain strings, or DuckDB would push nothing down."""

    def __init__(self, table: Table, microseconds: bool, filter: ds.Expression | None = None) -> None:
        self._table, self._microseconds, self._filter = table, microseconds, filter
        self._schema = self._read(None, [], 0).schema
        nothing = ds.FileSystemDataset.from_paths(
            [_NO_FILE], self._schema, ds.IpcFileFormat(), pyarrow.fs.LocalFileSystem()
        )
        super().__init__(self._schema, [nothing])

    def metrics(self) -> dict[str, int]:
        """Returns the cumulative metrics of the table's reads, such as `bytes_read` and `values_decoded`."""
        return self._table.metrics()

    def __reduce__(self) -> tuple[type["Dataset"], tuple[Table, bool, ds.Expression | None]]:
        return Dataset, (self._table, self._microseconds, self._filter)

    def _read(self, columns: list[str] | None, filters: list[Pushdown], limit: int | None) -> pa.RecordBatchReader:
        rows = self._table._read(columns, filters=filters, limit=limit, views=False, microseconds=self._microseconds)
        return pa.RecordBatchReader.from_stream(rows)

    def scanner(self, columns: Columns = None, filter: ds.Expression | None = None, **options: Any) -> ds.Scanner:
        """Returns a single-use scanner. Floe prunes what it can by `filter`, and pyarrow filters the rest."""
        return self._scanner(columns, filter, None, options)

    def _scanner(self, columns: Columns, filter: Any, limit: int | None, options: dict[str, Any]) -> ds.Scanner:
        if self._filter is not None:
            filter = self._filter if filter is None else self._filter & filter
        pushdown = None if filter is None else understand(filter)
        if pushdown and self._table._applies(pushdown):
            # Let pyarrow validate the expression, so that an invalid one still raises.
            ds.Scanner.from_batches(iter([]), schema=self._schema, filter=filter)
            filter = None
        # Any column may be needed by an expression that is not understood.
        needed = None
        if columns is not None:
            outputs = map(understand, columns.values()) if isinstance(columns, Mapping) else []
            parts = [*outputs, *([] if filter is None else [pushdown])]
            named = {
                *([] if isinstance(columns, Mapping) else columns),
                *(name for part in parts if part for name in part.columns),
            }
            if None not in parts and named <= set(self._schema.names):
                needed = [name for name in self._schema.names if name in named]
        rows = self._read(needed, [pushdown] if pushdown else [], limit if filter is None else None)
        return ds.Scanner.from_batches(rows, columns=columns, filter=filter, **options)

    def to_table(self, columns: Columns = None, filter: ds.Expression | None = None, **options: Any) -> pa.Table:
        return self.scanner(columns, filter, **options).to_table()

    def to_batches(
        self, columns: Columns = None, filter: ds.Expression | None = None, **options: Any
    ) -> Iterator[pa.RecordBatch]:
        batches: Iterator[pa.RecordBatch] = self.scanner(columns, filter, **options).to_batches()
        return batches

    def head(
        self, num_rows: int, columns: Columns = None, filter: ds.Expression | None = None, **options: Any
    ) -> pa.Table:
        return self._scanner(columns, filter, num_rows, options).head(num_rows)

    def take(
        self, indices: Any, columns: Columns = None, filter: ds.Expression | None = None, **options: Any
    ) -> pa.Table:
        return self.scanner(columns, filter, **options).take(indices)

    def count_rows(self, filter: ds.Expression | None = None, **options: Any) -> int:
        return sum(len(batch) for batch in self.to_batches([], filter, **options))

    def filter(self, expression: ds.Expression) -> "Dataset":
        return Dataset(
            self._table, self._microseconds, expression if self._filter is None else self._filter & expression
        )

    # The remaining methods load all the rows into memory.

    def _in_memory(self, filter: ds.Expression | None = None) -> ds.Dataset:
        return ds.InMemoryDataset(self.to_table(filter=filter))

    @property
    def children(self) -> list[ds.Dataset]:
        return [self._in_memory()]

    def get_fragments(self, filter: ds.Expression | None = None) -> Iterator[ds.Fragment]:
        yield from self._in_memory(filter).get_fragments()

    def replace_schema(self, schema: pa.Schema) -> ds.Dataset:
        return self._in_memory().replace_schema(schema)

    def sort_by(self, sorting: Any, **options: Any) -> ds.Dataset:
        return self._in_memory().sort_by(sorting, **options)

    def join(self, right_dataset: ds.Dataset, *args: Any, **options: Any) -> ds.Dataset:
        return self._in_memory().join(_for_arrow(right_dataset), *args, **options)

    def join_asof(self, right_dataset: ds.Dataset, *args: Any, **options: Any) -> ds.Dataset:
        return self._in_memory().join_asof(_for_arrow(right_dataset), *args, **options)


def _for_arrow(dataset: ds.Dataset) -> ds.Dataset:
    return dataset._in_memory() if isinstance(dataset, Dataset) else dataset
