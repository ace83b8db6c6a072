"""The cube's shards as files: chunks, then each one's offset and length, then a checksum of those.

This is Zarr's sharding codec. Through the zarr library, handling each chunk would cost several times its compression.
Within a chunk, a pixel's years lie side by side (Zarr's transpose codec), as they resemble each other the most.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from numcodecs import CRC32C, Blosc

from malariacube.schemas.cube import CHUNK, SHARD, years_per_chunk
from malariacube.store.folder import Folder

# In one large block, each byte of the floats is compressed among its own kind, which is both smaller and faster.
_BLOSC = Blosc(cname="zstd", clevel=1, shuffle=Blosc.SHUFFLE, blocksize=1 << 21)
_ABSENT = 2**64 - 1
_SQUARES = [np.s_[y : y + CHUNK, x : x + CHUNK] for y, x in product(range(0, SHARD, CHUNK), repeat=2)]
"""Where a shard's chunks lie, in the order of its index."""
YEARS_LAST = (1, 2, 0)

Chunks = list[bytes | None]
"""Those of one square, from the first years to the last."""


def shard_name(variable: str, tile: Sequence[int]) -> str:
    return f"{variable}/c/0/{tile[0]}/{tile[1]}"


def packed(chunk: np.ndarray) -> bytes | None:
    """A chunk that is all NaN is not stored."""
    if np.isnan(chunk[0, 0]) and np.isnan(chunk).all():
        return None
    return _BLOSC.encode(np.ascontiguousarray(chunk, "<f4"))


def join_squares(squares: Sequence[Chunks]) -> bytes | None:
    """The shard's file, or None if it has no chunk."""
    chunks = [chunk for of_span in zip(*squares, strict=True) for chunk in of_span]
    index = np.full((len(chunks), 2), _ABSENT, "<u8")
    offset = 0
    for entry, chunk in zip(index, chunks, strict=True):
        if chunk:
            entry[:] = offset, len(chunk)
            offset += len(chunk)
    return b"".join([*filter(None, chunks), bytes(CRC32C(location="end").encode(index))]) if offset else None


def encode_shard(values: np.ndarray) -> bytes | None:
    """The file that holds years × SHARD × SHARD values, or None if all are NaN."""
    every = np.arange(CHUNK * CHUNK)
    encoder = SparseSquare(every, every)
    return join_squares([encoder.encode(values[:, *square].reshape(len(values), -1)) for square in _SQUARES])


def in_squares(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The positions of a shard's pixels, counted square by square and then row by row."""
    return (y // CHUNK * (SHARD // CHUNK) + x // CHUNK) * CHUNK**2 + y % CHUNK * CHUNK + x % CHUNK


def rows_and_columns(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `in_squares`."""
    down, across, y, x = np.unravel_index(positions, (SHARD // CHUNK, SHARD // CHUNK, CHUNK, CHUNK))
    return down * CHUNK + y, across * CHUNK + x


class SparseSquare:
    """Encodes variables that have values on the same few `pixels`, 0 on the rest of the `land`, and NaN elsewhere.

    Both are positions in the flattened square of a chunk. Variables that are all 0 are compressed once.
    """

    def __init__(self, land: np.ndarray, pixels: np.ndarray) -> None:
        self._source = np.full(CHUNK * CHUNK, len(pixels) + 1)
        self._source[land] = len(pixels)
        self._source[pixels] = np.arange(len(pixels))
        self._blanks: dict[tuple[int, int], bytes | None] = {}

    def encode(self, values: np.ndarray) -> Chunks:
        """From years × pixels."""
        depth = years_per_chunk(len(values))
        return [self._chunk(values[first : first + depth], depth) for first in range(0, len(values), depth)]

    def _chunk(self, span: np.ndarray, depth: int) -> bytes | None:
        """A chunk is stored whole even if the years end within it."""
        shape = len(span), depth
        is_blank = not span[:1].any() and not span.any()
        if is_blank and shape in self._blanks:
            return self._blanks[shape]
        by_pixel = np.full((span.shape[1] + 2, depth), np.nan, np.float32)
        by_pixel[:-2, : len(span)] = span.T
        by_pixel[-2, : len(span)] = 0
        chunk = packed(by_pixel.take(self._source, axis=0, mode="clip"))
        if is_blank:
            self._blanks[shape] = chunk
        return chunk


@lru_cache(maxsize=8)
def _stored_arrays(cube: Folder) -> dict[str, Any]:
    return cube.read_json("zarr.json")["consolidated_metadata"]["metadata"]


def _stored_layout(cube: Folder, variable: str) -> tuple[int, bool]:
    """The years in a chunk, and whether they lie side by side. Format 1 has one year, and format 2 has them apart."""
    sharding = _stored_arrays(cube)[variable]["codecs"][0]["configuration"]
    return sharding["chunk_shape"][0], sharding["codecs"][0]["name"] == "transpose"


def read_shard(
    cube: Folder, variable: str, tile: Sequence[int], years: int, span: slice = slice(None), size: int | None = None
) -> np.ndarray:
    """Years × SHARD × SHARD values, which are NaN past the grid's edge. `span` is a run of the cube's `years`.

    With the file's `size`, the last years usually come in the same request as the index, which follows them.
    """
    start, stop, _ = span.indices(years)
    name = shard_name(variable, tile)
    depth, is_transposed = _stored_layout(cube, variable)
    values = np.empty((stop - start, SHARD, SHARD), np.float32)
    spans = -(-years // depth)
    index_size = 16 * spans * len(_SQUARES) + 4
    tail_size = min(size, size * (spans - start // depth) * 5 // (4 * spans) + index_size) if size else index_size
    try:
        tail = cube.read(name, -tail_size)
    except FileNotFoundError:
        return np.full_like(values, np.nan)
    index = np.frombuffer(CRC32C(location="end").decode(tail[-index_size:]), "<u8").reshape(spans, len(_SQUARES), 2)
    index = index[start // depth : -(-stop // depth)]
    stored = index[index[..., 0] != _ABSENT]
    begin, end = (int(stored[:, 0].min()), int(stored.sum(axis=1).max())) if len(stored) else (0, 0)
    if size and begin >= size - tail_size:
        begin = size - tail_size
        content = memoryview(tail)
    else:
        content = memoryview(cube.read(name, begin, end) if end else b"")
    decoded = np.empty((CHUNK, CHUNK, depth) if is_transposed else (depth, CHUNK, CHUNK), "<f4")
    chunk = np.moveaxis(decoded, -1, 0) if is_transposed else decoded
    for first, entries in zip(range(start // depth * depth, stop, depth), index.tolist(), strict=True):
        low, high = max(first, start), min(first + depth, stop)
        for (offset, length), square in zip(entries, _SQUARES, strict=True):
            if offset == _ABSENT:
                values[low - start : high - start, *square] = np.nan
            else:
                _BLOSC.decode(content[offset - begin : offset - begin + length], out=decoded)
                values[low - start : high - start, *square] = chunk[low - first : high - first]
    return values
