"""`floe sql` against DuckDB, which shares none of DataFusion's faults: floats, windows, pages, subqueries and sets."""

import random

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from generated import ROWS, attempt, seeds, succeed, table_of

STARTS = ["UNBOUNDED PRECEDING", "7 PRECEDING", "1 PRECEDING", "CURRENT ROW", "2 FOLLOWING"]
ENDS = ["1 PRECEDING", "CURRENT ROW", "2 FOLLOWING", "9 FOLLOWING", "UNBOUNDED FOLLOWING"]
NEIGHBOURS = ["lag(x)", "lead(y, 2)", "lag(x IGNORE NULLS)", "lag(kind)"]
SIZE = ROWS or 1500
SAMPLED_GROUPS = "SELECT count(*) AS size FROM t GROUP BY k HAVING random() < 0.5"
ZONE = "Asia/Kolkata"
QUERIES = 8 if ROWS else 16


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """The same rows as a sorted file, a live table, a Parquet file and a Parquet folder, and in DuckDB."""
    folder, size, rng = tmp_path_factory.mktemp("tables"), SIZE, np.random.default_rng(0)
    ids, y = np.arange(size), rng.integers(-400, 400, size) / 4
    x = np.where(rng.random(size) < 0.04, rng.choice([np.nan, np.inf, -np.inf, 2.0**70], size), np.abs(y))
    required = [pa.field("a", pa.int64(), nullable=False)]
    inner = pa.StructArray.from_arrays([ids % 9], fields=required, mask=pa.array(ids % 5 == 0))
    rows = pa.table(
        {
            "id": ids,
            "k": pa.array([f"s{k}" for k in range(7)]).take(ids % 7),
            "ts": pa.array(ids // 7 * 1_000_000_000, pa.timestamp("us")),
            "n": pa.array(rng.integers(0, size // 5, size), mask=rng.random(size) < 0.05),
            "x": pa.array(x, mask=rng.random(size) < 0.05),
            "y": y,
            "kind": pa.DictionaryArray.from_arrays(rng.integers(0, 120, size, np.int8), list(map(str, range(120)))),
            "spiky": np.where(rng.random(size) < 0.02, rng.choice([1e9, 1e20], size), y / 7),
            "zoned": pa.array(ids * 600_000_000, pa.timestamp("us", ZONE)),
            "flat": np.where(rng.random(size) < 0.01, np.nan, 1.0),
            "s": pa.StructArray.from_arrays([y, inner], ["v", "part"], mask=pa.array(ids % 11 == 0)),
            "nothing": pa.nulls(size),
        }
    )
    pq.write_table(rows, folder / "t.parquet", row_group_size=size // 15, sorting_columns=[pq.SortingColumn(2)])
    succeed("convert", folder / "t.parquet", folder / "t.floe", "--sort-by", "k,ts")
    (folder / "lake").mkdir()
    for part in range(5):
        # Each file of the lake lists only the categories that it has, in its own order.
        batch = rows.slice(part * size // 5, size // 5)
        kinds = batch["kind"].cast(pa.string()).dictionary_encode().cast(rows["kind"].type)
        pq.write_table(batch.set_column(6, "kind", kinds), folder / f"lake/{part}.parquet")
        succeed("append", folder / "live", folder / f"lake/{part}.parquet", "--sort-by", "ts")
        if part == 2:
            succeed("compact", folder / "live")
    oracle = duckdb.connect()
    oracle.sql(f"SET TimeZone = '{ZONE}'")
    oracle.from_arrow(rows).create("t")
    return oracle, [folder / name for name in ("t.floe", "live", "t.parquet", "lake")]


def direction(rng):
    return rng.choice(["ASC NULLS LAST", "ASC NULLS LAST", "DESC NULLS LAST", "DESC NULLS FIRST", "ASC NULLS FIRST"])


def order(rng):
    """One without ties."""
    way = direction(rng)
    return ", ".join(f"{key} {way}" for key in rng.choice([["k", "ts"], ["ts", "id"], ["id"], ["x", "id"]]))


def limit(rng):
    return f"LIMIT {rng.choice([1, 3, 40, 900])} OFFSET {rng.choice([0, 0, 4, 30])}"


def source(rng):
    rows = rng.choice(["t", "t", "(SELECT * FROM t WHERE k = 's3')", "(SELECT * FROM t WHERE abs(y) > 3 AND x > 90)"])
    for _ in range(rng.choice([0, 0, 1, 2])):
        rows = f"(SELECT * FROM {rows} ORDER BY {order(rng)} {rng.choice([limit(rng), limit(rng), 'OFFSET 30'])})"
    return rows


def window(rng):
    partition, start = rng.choice(["", "", "PARTITION BY k", "PARTITION BY y * 0"]), rng.randrange(len(STARTS))
    frame = f"BETWEEN {STARTS[start]} AND {rng.choice(ENDS[max(start - 2, 0) :])}"
    aggregate = rng.choice(["sum(x)", "avg(x)", "min(x)", "max(x)", "count(x)", "sum(y)", "var_pop(y)"])
    aggregate = rng.choice([aggregate] * 3 + ["stddev(spiky)", "var_samp(spiky)", "regr_sxx(y, spiky)"])
    picker = rng.choice(["first_value(kind)", "first_value(id)", "last_value(x)", "nth_value(y, 2)"])
    return rng.choice(
        [
            f"{aggregate} OVER ({partition})",
            f"{rng.choice([aggregate, aggregate, picker])} OVER ({partition} ORDER BY {order(rng)} ROWS {frame})",
            f"{aggregate} OVER ({partition} ORDER BY id {direction(rng)} {rng.choice(['RANGE', 'GROUPS'])} {frame})",
            f"{rng.choice(['rank', 'dense_rank'])}() OVER ({partition} ORDER BY {rng.choice('knx')} {direction(rng)})",
            f"{rng.choice(NEIGHBOURS)} OVER ({partition} ORDER BY {order(rng)})",
            f"(array_agg(id) OVER ({partition} ORDER BY {order(rng)} ROWS 2 PRECEDING))[1]",
        ]
    )


def membership(rng):
    """A test of `a.n` against a subquery, which nulls on either side can make unknown."""
    wanted = rng.choice(["b.id % 5 = 0", "b.id % 5 = 0 AND b.n > 9", "b.id < 0", "b.id < 200 AND b.k = a.k"])
    value = "a.n" if "a.k" in wanted else rng.choice(["a.n", "a.n", "-5"])
    value, found = ("a.nothing", "b.nothing") if rng.random() < 0.3 else (value, "b.n")
    test = f"{value} {rng.choice(['IN', 'NOT IN', 'NOT IN'])} (SELECT {found} FROM t b WHERE {wanted})"
    return rng.choice(["{}", "{} OR a.id < 9", "NOT ({} AND a.y > 0)", "({}) IS NULL"]).format(test)


def comparison(rng):
    """A test against a subquery of the same table, which may have no rows."""
    few = f"FROM t WHERE id BETWEEN 3 AND {rng.choice([0, 5, 9])}"
    return rng.choice(
        [
            f"y {rng.choice(['> ALL', '= ANY', '<> ALL', '<= ANY'])} (SELECT y {few})",
            f"(SELECT 1 {few} LIMIT 1) IS NULL",
            "coalesce((SELECT count(*) FROM t b WHERE b.n = t.id GROUP BY b.n), 0) = 0",
        ]
    )


def lists(rng):
    """Two tests of one column, which DataFusion merges."""
    items = ["1, 2, 3, 4", "5, 6, 7, 8", "1, NULL, 9, 10", "3, 5"]
    first, second = (f"n % 12 {rng.choice(['IN', 'NOT IN'])} ({rng.choice(items)})" for _ in range(2))
    return rng.choice(["{}", "NOT ({})", "({}) IS NULL"]).format(f"{first} {rng.choice(['AND', 'OR'])} {second}")


def condition(rng):
    """Conditions on zeros of either sign, on dates beside a zoned time, and with operators of every precedence."""
    day = f"DATE '1970-01-0{rng.randint(2, 9)}'"
    tests = ["nullif(y * 0, 0) IS NULL", "CASE y * (id % 2) WHEN 0 THEN true ELSE false END", "id % 3 = 0"]
    tests += [f"zoned < {day}", f"zoned BETWEEN {day} AND {day} + 1", "n % 2 IS DISTINCT FROM 1"]
    tests += ["(y > 0) IS NOT DISTINCT FROM (n > 50)"]
    terms = [rng.choice(["", "NOT "]) + rng.choice(tests) for _ in range(rng.randint(1, 4))]
    return "".join(f"{term} {rng.choice(['AND', 'OR'])} " for term in terms[1:]) + terms[0]


def using(rng, rows):
    left, right = rng.sample("az", 2)
    join = f"(SELECT n FROM {rows} WHERE id < 90) {left} {rng.choice(['LEFT', 'RIGHT', 'FULL'])} JOIN"
    join += f" (SELECT n FROM t WHERE id % 500 < 40) {right} USING (n)"
    again = f"{rng.choice(['', 'LEFT', 'FULL'])} JOIN (SELECT n, id FROM t WHERE id % 700 < 30) m USING (n)"
    return rng.choice([f"SELECT {rng.choice('n*')} FROM {join} ORDER BY 1", f"SELECT count(*) FROM {join} {again}"])


def fields(rng, rows):
    """Fields of structs that are null in the table, or that the query makes null."""
    made = rng.choice(["s", "s", "CASE WHEN id % 3 = 0 THEN s END", "nullif(s, s)", "lag(s) OVER (ORDER BY id)"])
    rows, field = f"(SELECT id, {made} AS r FROM {rows})", rng.choice(["r.v", "r['part']['a']"])
    return rng.choice(
        [
            f"SELECT count({field}), sum({field}) FROM {rows}",
            f"SELECT count(*), sum(id) FROM {rows} WHERE {field} {rng.choice(['IS NULL', '> 2'])}",
            f"SELECT {field}, count(*) FROM {rows} GROUP BY ROLLUP ({field}) ORDER BY 1 NULLS LAST, 2",
            f"SELECT id, unnest(r['part']) FROM {rows} ORDER BY id",
        ]
    )


def any_query(rng):
    windows = ", ".join(f"{window(rng)} AS w{number}" for number in range(rng.choice([1, 1, 2])))
    rows, way, key = source(rng), direction(rng), rng.choice(["k", "n", "id % 300", "x"])
    columns, operator = rng.choice(["x", "n", "y, k"]), rng.choice(["EXCEPT ALL", "INTERSECT ALL", "EXCEPT"])
    return rng.choice(
        [
            f"SELECT id, {windows} FROM {rows} ORDER BY {order(rng)} {rng.choice(['', limit(rng)])}",
            f"SELECT id, {windows} FROM {rows} ORDER BY {order(rng)} {limit(rng)}",
            f"SELECT id, x, kind FROM {rows} ORDER BY {order(rng)} {rng.choice(['', limit(rng)])}",
            f"SELECT min(x), max(x), count(*) FROM {rows} GROUP BY {key} ORDER BY {key} {way}",
            f"SELECT min(x), max(x), count(x) FROM {rows}",
            f"SELECT {rng.choice(['max(flat)', 'sum(flat)', 'count(*) FILTER (WHERE flat > 2)'])} FROM {rows}",
            f"SELECT {rng.choice(['min', 'max'])}(x) AS v FROM {rows} GROUP BY {key} ORDER BY v {way} {limit(rng)}",
            f"SELECT DISTINCT x FROM {rows} ORDER BY x {way} {limit(rng)}",
            f"SELECT count(*), count({columns[0]}) FROM "
            f"(SELECT {columns} FROM {rows} {operator} SELECT {columns} FROM t WHERE id % 3 = 0)",
            f"SELECT count(*), sum(a.id) FROM {rows} a WHERE {membership(rng)}",
            f"SELECT count(*), sum(id) FROM {rows} WHERE {lists(rng)}",
            f"SELECT count(DISTINCT y * 0), count(DISTINCT k), sum(id) FROM {rows}",
            f"SELECT count(*) FROM {rows} WHERE {' OR '.join(f'y * (id % 2) = {n}' for n in range(rng.randint(2, 6)))}",
            f"SELECT count(*) FROM ({SAMPLED_GROUPS}) WHERE size < {SIZE // 7}",
            f"SELECT count(*), sum(id) FROM t WHERE {comparison(rng)}",
            f"SELECT count(*), sum(id) FROM {rows} WHERE {condition(rng)}",
            f"SELECT DISTINCT ON (n) n, kind FROM {rows} ORDER BY n {way}, id",
            f"SELECT (array_agg(kind ORDER BY id))[2] FROM {rows} GROUP BY k ORDER BY k",
            using(rng, rows),
            fields(rng, rows),
            fields(rng, rows),
            f"SELECT r.id FROM t l RIGHT JOIN {rows} r ON l.id = r.n * 9 WHERE abs(r.y) < 5 AND l.n IS NULL ORDER BY 1",
        ]
    )


def agree(found, expected):
    if pa.types.is_dictionary(found.type):
        return found.cast(pa.string()).equals(expected.cast(pa.string()))
    found, expected = found.cast(pa.float64(), safe=False), expected.cast(pa.float64(), safe=False)
    return found.is_null().equals(expected.is_null()) and np.allclose(found, expected, 1e-9, 1e-6, equal_nan=True)


@pytest.mark.parametrize("seed", seeds(30))
def test_the_command(tables, seed):
    (oracle, paths), rng = tables, random.Random(seed)
    for _ in range(QUERIES):
        sql, path = any_query(rng), rng.choice(paths)
        done = attempt("sql", "--format=arrow", f"WITH t AS (SELECT * FROM '{path}') {sql}")
        assert done.returncode == 0, f"{path}: {sql}: {done.stderr.decode()}"
        found, expected = table_of(done), oracle.sql(sql).to_arrow_table()
        assert found.shape == expected.shape and all(map(agree, found.columns, expected.columns)), f"{path}: {sql}"
