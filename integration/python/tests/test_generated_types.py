"""A column of any type to depth three comes back through the command and the package, however it was sliced."""

import random
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from generated import ROWS, query, seeds, succeed

LEAVES = {
    pa.null(): lambda rng: None,
    pa.bool_(): lambda rng: rng.random() < 0.5,
    pa.int16(): lambda rng: rng.randrange(-99, 99),
    pa.uint64(): lambda rng: rng.randrange(2**64),
    pa.float32(): lambda rng: rng.randrange(-999, 999) / 8,
    pa.float64(): lambda rng: rng.choice([rng.randrange(9999) / 100, rng.random(), float("inf")]),
    pa.timestamp("us"): lambda rng: rng.randrange(10**15),
    pa.decimal128(30, 2): lambda rng: Decimal(rng.randrange(10**20)) / 100,
    pa.string(): lambda rng: "é" * rng.randrange(3),
    pa.large_string(): lambda rng: str(rng.random()),
    pa.binary(2): lambda rng: rng.randbytes(2),
}


def any_array(rng, depth, rows):
    """It is cut from the middle of a longer array, as is each array inside it. Its rows may be all null or empty."""
    before = rng.choice([0, 1, 13])
    size, null_rate, longest = before + rows + 2, rng.choice([0, 0, 0.3, 1]), rng.choice([0, 1, 3])
    mask = pa.array([rng.random() < null_rate for _ in range(size)])
    offsets = np.cumsum([0, *(rng.randint(0, longest) for _ in range(size))]).astype("int32")
    items = int(offsets[-1])
    match rng.choice(["list", "large", "fixed", "struct", "struct", "map"] * min(depth, 1) + ["leaf", "leaf", "coded"]):
        case "list":
            array = pa.ListArray.from_arrays(offsets, any_array(rng, depth - 1, items), mask=mask)
        case "large":
            array = pa.LargeListArray.from_arrays(offsets.astype("int64"), any_array(rng, depth - 1, items), mask=mask)
        case "fixed":
            array = pa.FixedSizeListArray.from_arrays(any_array(rng, depth - 1, 2 * size), 2, mask=mask)
        case "struct":
            array = pa.StructArray.from_arrays([any_array(rng, depth - 1, size) for _ in "ab"], ["a", "b"], mask=mask)
        case "map":
            keys = pa.array([f"k{item}" for item in range(items)], pa.string())
            array = pa.MapArray.from_arrays(offsets, keys, any_array(rng, depth - 1, items), mask=mask)
        case "coded":
            keys = pa.array(np.array([rng.randrange(3) for _ in range(size)], "int8"), mask=np.array(mask))
            array = pa.DictionaryArray.from_arrays(keys, ["low", "high", "mid", "unused"])
        case _:
            own, value = rng.choice(list(LEAVES.items()))
            array = pa.array([None if is_null else value(rng) for is_null in mask.to_pylist()], own)
    return array.slice(before, rows)


def any_table(seed):
    rng = random.Random(seed)
    values = any_array(rng, 3, 200 if ROWS else rng.choice([0, 1, 200, 200, 200]))
    if ROWS:
        values = values.take(np.random.default_rng(seed).integers(0, len(values), ROWS))
    table = pa.table({"id": np.arange(len(values)), "any": values})
    return pa.Table.from_batches(table.to_batches(max_chunksize=70_001 if ROWS else 77), table.schema)


def assert_same(found, expected):
    """Arrow's equality also compares the keys of dictionaries, so Python's decides where that one fails."""
    assert found.num_rows == expected.num_rows
    for start in range(0, 0 if found.equals(expected) else expected.num_rows, 100_000):
        assert found.slice(start, 100_000).to_pylist() == expected.slice(start, 100_000).to_pylist(), expected.schema


def conditions(table):
    """Each with the rows that it picks: none, only those that are null or empty, and a few."""
    hollow = [row for row, value in enumerate(table["any"].slice(0, 200).to_pylist()) if value in (None, [])]
    for rows in ([], hollow, [row for row in (0, 77, 78, 150) if row < len(table)]):
        yield f"id IN ({', '.join(map(str, [-1, *rows]))})", table.take(pa.array(rows, pa.int64()))


@pytest.mark.parametrize("seed", seeds(40))
def test_the_command(tmp_path, seed):
    table, path = any_table(seed), tmp_path / "t.floe"
    backward = table.take(np.arange(len(table))[::-1].copy())
    with pa.ipc.new_stream(str(tmp_path / "in.arrows"), table.schema) as stream:
        stream.write_table(backward, max_chunksize=65_536 if ROWS else 64)
    succeed("convert", tmp_path / "in.arrows", path, "--sort-by", "id")
    succeed("verify", path)
    succeed("convert", path, tmp_path / "out.arrows")
    back = pa.ipc.open_stream(str(tmp_path / "out.arrows")).read_all()
    assert back.schema == table.schema
    assert_same(back, table)
    assert_same(query(f"SELECT * FROM '{path}' ORDER BY id DESC"), backward)
    for condition, expected in conditions(table):
        assert_same(query(f"SELECT * FROM '{path}' WHERE {condition} ORDER BY id"), expected)


@pytest.mark.parametrize("seed", seeds(150))
def test_the_package(tmp_path, seed):
    import floe

    table, path, live = any_table(seed), tmp_path / "t.floe", tmp_path / "live"
    floe.write(table, path)
    assert_same(pa.table(floe.read(path)), table)
    for condition, expected in conditions(table):
        assert_same(pa.table(floe.read(path, filter=condition)), expected)
    assert_same(floe.sql("SELECT * FROM t ORDER BY id", t=table).to_arrow(), table)
    floe.append(live, table.slice(90), sort_by="id")
    floe.append(live, table.slice(0, 90))
    floe.compact(live)
    assert_same(floe.sql("SELECT * FROM t ORDER BY id", t=live).to_arrow(), table)
