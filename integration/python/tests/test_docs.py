"""The examples in the manual and the README run."""

import re
from pathlib import Path

import pyarrow as pa
import pytest

import floe

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_examples_run_in_order(readings, page, tmp_path, monkeypatch):
    pytest.importorskip("zarr", reason="Zarr 3 needs Python 3.11")
    monkeypatch.chdir(tmp_path)
    frame = readings.slice(0, 40_000).to_pandas().replace({"sensor": {"s001": "s042"}})
    names = {"frame": frame}
    for example in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        exec(example, names)
    assert pa.table(floe.read("readings.floe"))["value"].equals(readings["value"][:40_000])
