"""Compresses NumPy arrays in memory, with random access to the encoded values."""

import operator
from collections.abc import Callable, Iterator
from typing import Any, SupportsIndex, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _floe

Floats = NDArray[np.floating[Any]]

_ITERATION_STEP = 8192


class EncodedArray:
    """An immutable, compressed array of floats. Indexing decodes only the blocks that it needs.

    An integer gives a value. A slice with step 1 gives an `EncodedArray` that shares the bytes. Any other slice, an
    array of integers or a mask gives a NumPy array. `bytes(array)` serialises it, and so does `pickle`.
    """

    def __init__(self, native: _floe.Encoded) -> None:
        self._native = native

    @classmethod
    def from_bytes(cls, data: bytes) -> "EncodedArray":
        """Deserialises an array from the result of `bytes(array)`."""
        return cls(_floe.Encoded.from_bytes(data))

    @property
    def dtype(self) -> np.dtype[np.floating[Any]]:
        """The type of the values: `float64` or `float32`."""
        return np.dtype(self._native.dtype)

    @property
    def nbytes(self) -> int:
        """The encoded size in bytes. A slice counts the whole of each chunk that it overlaps."""
        return self._native.nbytes

    def __len__(self) -> int:
        return len(self._native)

    @overload
    def __getitem__(self, key: int | np.integer[Any]) -> np.floating[Any]: ...
    @overload
    def __getitem__(self, key: slice) -> "EncodedArray | Floats": ...
    @overload
    def __getitem__(self, key: list[int] | NDArray[Any]) -> Floats: ...
    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            rows = range(len(self))[key]
            if rows.step == 1:
                return EncodedArray(self._native.slice(rows.start, len(rows)))
            return self._take(np.arange(rows.start, rows.stop, rows.step))
        if np.ndim(key) == 0 and isinstance(key, SupportsIndex):
            return self._take(np.array([operator.index(key)]))[0]
        positions = np.asarray(key)
        if positions.dtype == np.bool_:
            if positions.shape != (len(self),):
                raise IndexError(f"a mask of shape {positions.shape} cannot select from {len(self)} values")
            positions = np.flatnonzero(positions)
        return self._take(positions)

    def _take(self, positions: NDArray[Any]) -> Floats:
        if positions.size and positions.dtype.kind not in "iu":
            raise IndexError("only integers, slices, and arrays of integers or booleans are indices")
        outside = positions[(positions < -len(self)) | (positions >= len(self))]
        if outside.size:
            raise IndexError(f"index {outside[0]} is out of bounds for {len(self)} values")
        return self._native.take(positions.astype(np.int64).ravel() % max(len(self), 1)).reshape(positions.shape)

    def __iter__(self) -> Iterator[np.floating[Any]]:
        for start in range(0, len(self), _ITERATION_STEP):
            yield from self._native.slice(start, min(_ITERATION_STEP, len(self) - start)).decode()

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("an encoded array cannot be seen as a NumPy array without decoding it")
        return np.asarray(self._native.decode(), dtype=dtype)

    def __bytes__(self) -> bytes:
        return self._native.to_bytes()

    def __reduce__(self) -> tuple[Callable[[bytes], "EncodedArray"], tuple[bytes]]:
        return EncodedArray.from_bytes, (bytes(self),)

    def __repr__(self) -> str:
        return f"<EncodedArray of {len(self)} {self.dtype} in {self.nbytes} bytes>"


def encode(values: ArrayLike, codec: str = "auto", *, max_error: float | None = None) -> EncodedArray:
    """Compresses a one-dimensional array of `float64` or `float32`.

    Args:
        codec: One of `CODECS`, or "auto".
        max_error: Lossy. Encodes with NeaTS-L, which moves no value by more than this.
    """
    if np.ma.is_masked(values):
        raise ValueError("a mask would be lost; fill the masked values first")
    array = np.asarray(values)
    if array.dtype.kind != "f" or array.dtype.itemsize not in (4, 8):
        raise TypeError(f"only float64 and float32 can be encoded, not {array.dtype}")
    if array.ndim != 1:
        raise ValueError(f"only one dimension can be encoded, not {array.ndim}")
    native = np.require(array, array.dtype.newbyteorder("="), ["C_CONTIGUOUS", "ALIGNED"])
    return EncodedArray(_floe.Encoded(native, codec, max_error))


def decode(encoded: EncodedArray | bytes) -> Floats:
    """Decodes an `EncodedArray`, or its serialised bytes, into a NumPy array."""
    return np.asarray(encoded if isinstance(encoded, EncodedArray) else EncodedArray.from_bytes(encoded))
