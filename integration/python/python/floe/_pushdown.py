"""Parses pyarrow filter expressions for predicate pushdown."""

from typing import Any

from ._floe import Pushdown


def understand(expression: Any) -> Pushdown | None:
    """Parses a pyarrow Expression. Returns `None` if its pickle format is unknown; the host then filters every row."""
    try:
        _, (buffer,) = expression.__reduce__()
        return Pushdown.parse(bytes(buffer))
    except Exception:
        return None
