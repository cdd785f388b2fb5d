"""A Zarr 3 codec for arrays of `float64` and `float32`. Zarr discovers it automatically when it reads an array.

zarr.create_array("t.zarr", data=values, serializer=floe.zarr.FloeCodec(), compressors=None)
"""

import asyncio
from dataclasses import dataclass
from typing import Any

import numpy as np
from zarr.abc.codec import ArrayBytesCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer

from ._array import decode, encode
from ._floe import FloeError

NAME = "floe"


@dataclass(frozen=True)
class FloeCodec(ArrayBytesCodec):
    """Stores each chunk as one encoded array of its values, in C order.

    Args:
        codec: One of `floe.CODECS`, or "auto".
        max_error: Lossy. NeaTS-L moves no value by more than this, each time that a chunk is written.
    """

    is_fixed_size = False

    codec: str = "auto"
    max_error: float | None = None

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "FloeCodec":
        if data.get("name") != NAME:
            raise ValueError(f"expected the codec {NAME!r}, and not {data.get('name')!r}")
        return cls(**data.get("configuration", {}))

    def to_dict(self) -> dict[str, Any]:
        loss = {} if self.max_error is None else {"max_error": self.max_error}
        return {"name": NAME, "configuration": {"codec": self.codec, **loss}}

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> "FloeCodec":
        # A wrong type or option fails now, and not at the first write.
        encode(np.zeros(1, array_spec.dtype.to_native_dtype()), self.codec, max_error=self.max_error)
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("the size depends on the values")

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        encoded = await asyncio.to_thread(
            lambda: bytes(encode(chunk_data.as_numpy_array().ravel(), self.codec, max_error=self.max_error))
        )
        return chunk_spec.prototype.buffer.from_bytes(encoded)

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        values, dtype = await asyncio.to_thread(decode, chunk_data.to_bytes()), chunk_spec.dtype.to_native_dtype()
        if (values.size, values.itemsize) != (np.prod(chunk_spec.shape), dtype.itemsize):
            raise FloeError(f"a chunk has {values.size} {values.dtype}, and should be {chunk_spec.shape} of {dtype}")
        return chunk_spec.prototype.nd_buffer.from_numpy_array(
            values.astype(dtype, copy=False).reshape(chunk_spec.shape)
        )
