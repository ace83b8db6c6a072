"""The cube's shards as files: chunks, then each one's offset and length, then a checksum of those.

This is Zarr's sharding codec. Through the zarr library, handling each chunk would cost several times its compression.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import numpy as np
from numcodecs import CRC32C, Blosc

from malariacube.schemas.cube import CHUNK, SHARD, years_per_chunk
from malariacube.store.folder import Folder

# In one large block, each byte of the floats is compressed among its own kind, which is both smaller and faster.
_BLOSC = Blosc(cname="zstd", clevel=1, shuffle=Blosc.SHUFFLE, blocksize=1 << 21)
_ABSENT = 2**64 - 1
_SQUARES = [np.s_[y : y + CHUNK, x : x + CHUNK] for y, x in product(range(0, SHARD, CHUNK), repeat=2)]
"""Where a shard's chunks lie, in the order of its index."""


def shard_name(variable: str, tile: Sequence[int]) -> str:
    return f"{variable}/c/0/{tile[0]}/{tile[1]}"


def _packed(chunk: np.ndarray, depth: int) -> bytes | None:
    """A chunk is stored whole even if the years end within it, and not at all if it is all NaN."""
    if np.isnan(chunk[0, 0, 0]) and np.isnan(chunk).all():
        return None
    if len(chunk) < depth:
        chunk = np.concatenate([chunk, np.full((depth - len(chunk), CHUNK, CHUNK), np.nan, np.float32)])
    return _BLOSC.encode(np.ascontiguousarray(chunk, "<f4"))


def _joined(chunks: Sequence[bytes | None]) -> bytes | None:
    index = np.full((len(chunks), 2), _ABSENT, "<u8")
    offset = 0
    for entry, chunk in zip(index, chunks, strict=True):
        if chunk:
            entry[:] = offset, len(chunk)
            offset += len(chunk)
    return b"".join([*filter(None, chunks), bytes(CRC32C(location="end").encode(index))]) if offset else None


def encode_shard(values: np.ndarray) -> bytes | None:
    """The file that holds years × SHARD × SHARD values, or None if all are NaN."""
    depth = years_per_chunk(len(values))
    spans = [values[first : first + depth] for first in range(0, len(values), depth)]
    return _joined([_packed(span[:, *square], depth) for span in spans for square in _SQUARES])


class SparseShard:
    """Encodes variables that have values on the same few `pixels`, 0 on the rest of the `land`, and NaN elsewhere.

    Both are positions in the flattened shard. A chunk without any of the pixels is compressed once for all variables.
    """

    def __init__(self, land: np.ndarray, pixels: np.ndarray) -> None:
        source = np.full(SHARD * SHARD, len(pixels) + 1)
        source[land] = len(pixels)
        source[pixels] = np.arange(len(pixels))
        self._sources = [source.reshape(SHARD, SHARD)[square].copy() for square in _SQUARES]
        self._has_values = [(source < len(pixels)).any() for source in self._sources]
        self._blanks: dict[tuple[int, int, int], bytes | None] = {}

    def encode(self, values: np.ndarray) -> bytes | None:
        """`encode_shard` from years × pixels."""
        depth = years_per_chunk(len(values))
        chunks = []
        for first in range(0, len(values), depth):
            span = values[first : first + depth]
            span = np.concatenate([span, np.tile(np.array([0, np.nan], np.float32), (len(span), 1))], axis=1)
            chunks += [self._chunk(span, square, depth) for square in range(len(_SQUARES))]
        return _joined(chunks)

    def _chunk(self, span: np.ndarray, square: int, depth: int) -> bytes | None:
        key = square, len(span), depth
        if key in self._blanks:
            return self._blanks[key]
        chunk = _packed(span.take(self._sources[square], axis=1, mode="clip"), depth)
        if not self._has_values[square]:
            self._blanks[key] = chunk
        return chunk


@lru_cache(maxsize=256)
def _stored_depth(cube: Folder, variable: str) -> int:
    """The years in a chunk, as this cube's metadata gives them. In format 1 it is always one."""
    return cube.read_json(f"{variable}/zarr.json")["codecs"][0]["configuration"]["chunk_shape"][0]


def read_shard(
    cube: Folder, variable: str, tile: Sequence[int], years: int, span: slice = slice(None), size: int | None = None
) -> np.ndarray:
    """Years × SHARD × SHARD values, which are NaN past the grid's edge. `span` is a run of the cube's `years`.

    With the file's `size`, the last years usually come in the same request as the index, which follows them.
    """
    start, stop, _ = span.indices(years)
    name = shard_name(variable, tile)
    depth = _stored_depth(cube, variable)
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
    chunk = np.empty((depth, CHUNK, CHUNK), "<f4")
    for first, entries in zip(range(start // depth * depth, stop, depth), index.tolist(), strict=True):
        low, high = max(first, start), min(first + depth, stop)
        for (offset, length), square in zip(entries, _SQUARES, strict=True):
            if offset == _ABSENT:
                values[low - start : high - start, *square] = np.nan
            else:
                _BLOSC.decode(content[offset - begin : offset - begin + length], out=chunk)
                values[low - start : high - start, *square] = chunk[low - first : high - first]
    return values
