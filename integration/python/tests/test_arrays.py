import pickle

import numpy as np
import pytest

import floe


@pytest.fixture(params=[np.float64, np.float32])
def values(request):
    values = (np.random.default_rng(1).integers(-9, 10, 140_000).cumsum() / 10).astype(request.param)
    values[[5, 6, 7]] = [np.nan, -0.0, -np.inf]
    return values


def same(a, b):
    a, b = np.asarray(a), np.asarray(b)
    return (a.dtype, a.shape, a.tobytes()) == (b.dtype, b.shape, b.tobytes())


@pytest.mark.parametrize("codec", ["auto", *floe.CODECS])
def test_every_codec_returns_the_bits(values, codec):
    assert same(floe.decode(floe.encode(values[:3000], codec)), values[:3000])


def test_indexing_is_numpys(values):
    encoded = floe.encode(values)
    assert (len(encoded), encoded.dtype) == (len(values), values.dtype) and encoded.nbytes < values.nbytes / 4
    slices = [np.s_[:], np.s_[131_000:132_000], np.s_[-5:], np.s_[9:3], np.s_[10 : 10**9], np.s_[::-997], np.s_[3:90:7]]
    for key in [0, 5, -1, np.int32(77), *slices, [], [3, -3, 3], np.array([[1, 2], [139_999, 0]]), values > 20]:
        assert same(encoded[key], values[key]), key
    assert isinstance(encoded[10:20], floe.EncodedArray) and same(encoded[10:20][2:][-1], values[19])
    assert same(list(encoded[:20_000]), values[:20_000])
    for key in [len(values), -len(values) - 1, 10**30, [0, len(values)], 1.5, np.array([True])]:
        with pytest.raises(IndexError):
            encoded[key]


def test_any_memory_layout_is_taken(values):
    assert same(floe.decode(floe.encode(values[::-3])), values[::-3])
    assert same(floe.decode(floe.encode(values.astype(values.dtype.newbyteorder()))), values)
    assert same(floe.decode(floe.encode(values[:0])), values[:0])


def test_bytes_and_pickles_return_and_damage_is_noticed(values):
    encoded = floe.encode(values)[9:]
    data = bytes(encoded)
    assert same(floe.decode(data), values[9:]) and same(pickle.loads(pickle.dumps(encoded)), values[9:])
    for damaged in [b"", data[:-4], data[:100] + bytes([data[100] ^ 1]) + data[101:]]:
        with pytest.raises(floe.FloeError):
            floe.decode(damaged)


def test_a_maximum_error_holds(values):
    values = values[8:5000]
    assert 0 < np.abs(floe.decode(floe.encode(values, max_error=0.5)).astype(float) - values).max() <= 0.5


def test_what_cannot_be_kept_is_refused():
    with pytest.raises(TypeError, match="int64"):
        floe.encode(np.arange(3, dtype=np.int64))
    with pytest.raises(ValueError, match="one dimension"):
        floe.encode(np.zeros((2, 2)))
    with pytest.raises(ValueError, match="mask"):
        floe.encode(np.ma.masked_array([1.0], mask=[True]))
    with pytest.raises(ValueError, match="unknown codec"):
        floe.encode([1.0], "gzip")
