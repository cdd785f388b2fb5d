"""`sql`, `read_pandas`, `convert` and `inspect`, and the command that the wheel installs."""

import json
import subprocess
import sys
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import floe


@pytest.fixture
def path(readings, tmp_path):
    floe.write(readings, tmp_path / "readings.floe")
    return tmp_path / "readings.floe"


def test_every_host_consumes_a_result_that_came_from_summaries(readings, path):
    result = floe.sql("SELECT sensor, max(value) AS most FROM Readings GROUP BY sensor ORDER BY sensor", Readings=path)
    expected = readings.group_by("sensor").aggregate([("value", "max")]).sort_by("sensor")
    rows = list(zip(*expected.to_pydict().values(), strict=True))
    assert pa.table(result).rename_columns(expected.column_names).equals(expected)
    assert result.metrics()["zones_summarised"] > 700 and result.metrics()["values_decoded"] < 100_000
    assert pl.DataFrame(result).rows() == result.to_polars().rows() == duckdb.sql("FROM result").fetchall() == rows
    assert list(result.to_pandas().itertuples(index=False)) == rows
    printed = repr(result).splitlines()
    assert printed[1].split() == ["|", "sensor", "|", "most", "|"] and str(rows[0][1]) in printed[3]
    assert len(printed) == 25 and printed[-1] == "and more rows"


def test_a_query_takes_paths_and_every_hosts_tables(readings, path):
    names = {"sensor": ["s001", "s002"], "name": ["mast", "buoy"]}
    arrow = pa.table(names)
    others = [
        arrow,
        pd.DataFrame(names),
        pl.LazyFrame(names),
        duckdb.from_arrow(arrow),
        floe.sql("SELECT * FROM t", t=arrow),
    ]
    ours = [
        str(path),
        floe.Table(path),
        floe.read(path, filter="sensor < 's003'"),
        floe.dataset(path),
        floe.dataset(path).filter(pc.field("sensor") < "s003"),
    ]
    for other, own in zip(others, ours, strict=True):
        joined = floe.sql(
            "SELECT name, count(*) FROM r JOIN n USING (sensor) GROUP BY name ORDER BY name", r=own, n=other
        )
        assert joined.to_polars().rows() == [("buoy", 20_000), ("mast", 20_000)]
    with pytest.raises(ValueError, match="not found"):
        floe.sql("SELECT * FROM r")
    with pytest.raises(FileNotFoundError, match="missing"):
        floe.sql("SELECT * FROM r", r=path.with_name("missing.floe"))


def test_statements_run_once_and_at_once(path):
    copied = floe.sql(
        f"CREATE VIEW v AS SELECT * FROM t LIMIT 3; COPY v TO '{path.parent}/copies/' STORED AS FLOE", t=path
    )
    assert pa.table(floe.read(path.parent / "copies")).equals(pa.table(floe.read(path))[:3])
    assert copied.to_polars().item() == copied.to_polars().item() == 3
    assert len(list((path.parent / "copies").iterdir())) == 1
    assert "DataSourceExec" in repr(floe.sql("EXPLAIN SELECT * FROM v"))
    floe.sql("DROP VIEW v")


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-01-01", periods=4, tz="Europe/Paris", name="time").as_unit("ms")._with_freq(None),
        pd.RangeIndex(2000, 2008, 2, name="year"),
        pd.MultiIndex.from_product([["a", "b"], [1, 2]]),
    ],
)
def test_pandas_gets_its_frame_back(tmp_path, index):
    columns = {
        "v": [1.5, float("nan"), 0.5, 3.5],
        "kind": pd.Categorical(list("zaza"), list("zma")),
        "n": pd.array([1, None, 3, 4], "Int8"),
    }
    frame = pd.DataFrame(columns, index)
    floe.write(frame, tmp_path / "t.floe")
    pd.testing.assert_frame_equal(floe.read_pandas(tmp_path / "t.floe"), frame)
    some = floe.read_pandas(tmp_path / "t.floe", columns=["kind"], filter="v > 1")
    pd.testing.assert_frame_equal(some, frame.loc[frame["v"] > 1, ["kind"]])
    assert floe.sql("SELECT avg(v), max(v) FROM t", t=tmp_path / "t.floe").to_polars().row(0) == (
        frame["v"].mean(),
        3.5,
    )
    floe.write(frame, tmp_path / "t.floe", sort_by="v")
    pd.testing.assert_frame_equal(floe.read_pandas(tmp_path / "t.floe"), frame.sort_values("v"))


def test_lazy_tables_are_written_without_being_collected(readings, path, monkeypatch):
    lazy = floe.scan_polars(path).filter(pl.col("sensor") == "s001")
    with monkeypatch.context() as patch:
        patch.delattr(pl.LazyFrame, "collect")
        floe.write(lazy, path.with_name("a.floe"))
    floe.write(duckdb.from_arrow(readings).filter("sensor = 's001'"), path.with_name("b.floe"))
    for name in ("a.floe", "b.floe"):
        assert pa.table(floe.read(path.with_name(name))).to_pydict() == readings[20_000:40_000].to_pydict()


def test_convert_and_inspect_do_what_the_installed_command_does(tmp_path):
    (tmp_path / "in.csv").write_text("t;zip;v\ns;;V\n1700000060;7;2,5\n1700000000;8;1,5\n")
    with pytest.warns(floe.FloeWarning, match="units"):
        report = floe.convert(
            tmp_path / "*.csv",
            tmp_path / "a.floe",
            sort_by="t",
            codec="elf",
            text=["zip"],
            time={"t": "s"},
            header_line=1,
        )
    assert (report.rows, report.output_bytes) == (2, (tmp_path / "a.floe").stat().st_size)
    command = Path(sys.executable).with_name("floe")
    options = "--sort-by t --codec elf --text zip --time t=s --header-line 1".split()
    subprocess.run([command, "convert", tmp_path / "in.csv", tmp_path / "b.floe", *options], check=True)
    assert (tmp_path / "a.floe").read_bytes() == (tmp_path / "b.floe").read_bytes()
    assert floe.inspect(tmp_path / "a.floe") == json.loads(
        subprocess.check_output([command, "inspect", "--json", tmp_path / "b.floe"])
    )
    assert subprocess.run([command, "inspect", tmp_path / "in.csv"]).returncode == 1

    floe.convert([tmp_path / "a.floe"], tmp_path / "out.parquet")
    assert pq.read_table(tmp_path / "out.parquet", columns=["zip", "v"]).to_pydict() == {
        "zip": ["8", "7"],
        "v": [1.5, 2.5],
    }
    with pytest.raises(FileExistsError):
        floe.convert(tmp_path / "a.floe", tmp_path / "out.parquet")


def test_no_host_is_needed(path):
    hide = "import sys; sys.modules.update(dict.fromkeys(['pyarrow', 'polars', 'pandas', 'zarr', 'duckdb']))"
    program = f"{hide}; import floe; print(floe.sql('SELECT count(*) FROM t', t=sys.argv[1]), floe.encode([1.5])[0])"
    printed = subprocess.check_output([sys.executable, "-c", program, path], text=True)
    assert "| 800000" in printed and printed.endswith("1.5\n")


@pytest.mark.parametrize("query", ["SELECT s.x FROM t", "SELECT unnest(s) FROM t", "SELECT l[1]['x'] FROM t"])
def test_a_field_of_a_null_struct_in_a_frame_is_null(query):
    structs = [{"x": 10, "none": None}, None]
    frame = pa.table({"s": structs, "l": [[struct] for struct in structs]})
    assert floe.sql(query, t=frame).to_arrow()[0].to_pylist() == [10, None]


@pytest.mark.parametrize("values", [[None, None], [[], [None]], [{"a": 1, "b": None}, None]])
def test_a_polars_column_of_the_null_type_is_taken(values, tmp_path):
    frame = pl.DataFrame({"id": [1, 2], "x": values})
    floe.write(frame, tmp_path / "t.floe")
    assert pa.table(floe.read(tmp_path / "t.floe")).to_pylist() == frame.to_dicts()
    assert floe.sql("FROM t", t=frame).to_arrow().to_pylist() == frame.to_dicts()


def test_a_condition_in_sql_does_not_read_the_footer_again(tmp_path):
    floe.write(pa.table({"id": [1, 2, 3]}), tmp_path / "t.floe")
    scan = floe.read(tmp_path / "t.floe", filter="id > 5")
    footer = scan.metrics()["bytes_read"]
    assert len(pa.table(scan)) == 0
    assert scan.metrics()["bytes_read"] == footer > 0
