"""The codec in real Zarr and xarray."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import floe

zarr = pytest.importorskip("zarr", reason="Zarr 3 needs Python 3.11")


def grid(dtype):
    values = (np.random.default_rng(1).integers(-3, 4, (50, 30, 20)).cumsum(axis=2) / 10).astype(dtype)
    values[0, 0, :3] = [np.nan, -0.0, np.inf]
    return values


def create(path, values, **options):
    return zarr.create_array(path, data=values, chunks=(16, 30, 7), compressors=None, **options)


@pytest.mark.parametrize("dtype", ["<f4", "<f8", ">f8"])
@pytest.mark.parametrize(
    "options", [{}, {"shards": (32, 30, 14)}, {"filters": [zarr.codecs.TransposeCodec(order=(2, 0, 1))]}]
)
def test_every_bit_comes_back_in_less_room(tmp_path, dtype, options):
    values = grid(dtype)
    array = create(tmp_path, values, serializer=floe.zarr.FloeCodec(), **options)
    array[3, 4, 5] = values[3, 4, 5] = 99.5
    assert zarr.open_array(tmp_path)[:].astype(dtype).tobytes() == values.tobytes()
    assert array.nbytes_stored() < values.size * 2


def test_zarr_finds_the_codec_by_its_entry_point(tmp_path):
    create(tmp_path, grid("f8"), serializer={"name": "floe", "configuration": {"codec": "elf"}})
    program = "import sys, zarr; print(zarr.open_array(sys.argv[1])[7, 8, 9])"
    assert float(subprocess.check_output([sys.executable, "-c", program, tmp_path])) == grid("f8")[7, 8, 9]


@pytest.mark.filterwarnings("ignore:Consolidated")
def test_xarray_writes_and_reads_it(tmp_path):
    weather = xr.Dataset({"temp": (("time", "y", "x"), grid("f4"))}, {"time": np.arange(50)})
    weather.to_zarr(
        tmp_path, zarr_format=3, encoding={"temp": {"serializer": floe.zarr.FloeCodec(), "compressors": None}}
    )
    xr.testing.assert_identical(xr.open_zarr(tmp_path, chunks=None).load(), weather)
    assert zarr.open_group(tmp_path)["temp"].serializer == floe.zarr.FloeCodec()


def test_a_loss_is_asked_for_by_name_and_bad_input_is_named(tmp_path):
    values = np.random.default_rng(2).normal(size=(50, 30, 20))
    array = create(tmp_path / "a", values, serializer=floe.zarr.FloeCodec(max_error=0.1))
    assert 0 < np.abs(array[:] - values).max() <= 0.1
    with pytest.raises(TypeError, match="int64"):
        create(tmp_path / "b", values.astype(np.int64), serializer=floe.zarr.FloeCodec())
    (tmp_path / "a/c/0/0/0").write_bytes(bytes(floe.encode(values[0, 0])))
    with pytest.raises(floe.FloeError, match="a chunk has 20 float64"):
        array[0]
