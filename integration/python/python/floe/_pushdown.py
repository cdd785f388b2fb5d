"""A host's filter, as far as Floe understands it."""

from typing import Any

from ._floe import Pushdown


def understand(expression: Any) -> Pushdown | None:
    """`None` if a pyarrow Expression does not pickle as it is known to. The host then filters every row."""
    try:
        _, (buffer,) = expression.__reduce__()
        return Pushdown.parse(bytes(buffer))
    except Exception:
        return None
