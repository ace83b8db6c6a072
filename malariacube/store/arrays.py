"""Zarr arrays whose files pass through our hands, so that each is written once and checksummed."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import zarr
from numcodecs import CRC32C, Blosc
from pyproj import CRS
from zarr.codecs import BloscCodec
from zarr.storage import MemoryStore

from malariacube.geo.grid import Grid
from malariacube.schemas.cube import CHUNK, DIMENSIONS, SHARD, Variable
from malariacube.store.folder import Folder

BLOCK = 512
"""The side of an ingested raster's chunks."""
_LAYER = "layer.zarr"
_COMPRESSOR = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")
_BLOSC = Blosc(cname="zstd", clevel=1, shuffle=Blosc.SHUFFLE)
_ABSENT = 2**64 - 1


def _layer_array(files: dict[str, Any], shape: tuple[int, int]) -> zarr.Array:
    return zarr.create_array(
        MemoryStore(files), shape=shape, chunks=(BLOCK, BLOCK), dtype="float32", fill_value=np.nan,
        compressors=_COMPRESSOR, dimension_names=DIMENSIONS[1:], config={"write_empty_chunks": True},
    )  # fmt: skip


def layer_files(grid: Grid, blocks: Iterator[tuple[tuple[int, int], np.ndarray]]) -> Iterator[tuple[str, bytes]]:
    """The files of a raster on the grid, from its blocks, one at a time."""
    files: dict[str, Any] = {}
    array = _layer_array(files, grid.shape)
    yield f"{_LAYER}/zarr.json", files["zarr.json"].to_bytes()
    for index, values in blocks:
        array[grid.tile(index, BLOCK).inside(grid)] = values
        name = f"c/{index[0]}/{index[1]}"
        yield f"{_LAYER}/{name}", files.pop(name).to_bytes()


def read_layer_block(folder: Folder, index: tuple[int, int]) -> np.ndarray:
    files = {"c/0/0": _buffer(folder.read(f"{_LAYER}/c/{index[0]}/{index[1]}"))}
    return np.asarray(_layer_array(files, (BLOCK, BLOCK))[:])


def _buffer(content: bytes) -> Any:
    return zarr.core.buffer.default_buffer_prototype().buffer.from_bytes(content)


def _cube_layout(years: int, shape: tuple[int, int]) -> dict[str, Any]:
    return {
        "shape": (years, *shape), "shards": (years, SHARD, SHARD), "chunks": (1, CHUNK, CHUNK), "dtype": "float32",
        "fill_value": np.nan, "compressors": _COMPRESSOR, "dimension_names": DIMENSIONS,
    }  # fmt: skip


def shard_name(variable: str, tile: Sequence[int]) -> str:
    return f"{variable}/c/0/{tile[0]}/{tile[1]}"


def _chunks_of(values: np.ndarray) -> Iterator[np.ndarray]:
    """Views of a shard's chunks, in the order of its index."""
    starts = range(0, SHARD, CHUNK)
    return (year[y : y + CHUNK, x : x + CHUNK] for year in values for y in starts for x in starts)


def encode_shard(values: np.ndarray) -> bytes | None:
    """The file that holds years × SHARD × SHARD values, or None if all are NaN.

    It is Zarr's shard of `_cube_layout`: the chunks, each one's offset and length, and a checksum of those.
    Through the zarr library, the handling of each chunk would cost several times its compression.
    """
    chunks = list(_chunks_of(values))
    index, packed, offset = np.full((len(chunks), 2), _ABSENT, "<u8"), [], 0
    for entry, chunk in zip(index, chunks, strict=True):
        if not np.isnan(chunk).all():
            packed.append(_BLOSC.encode(np.ascontiguousarray(chunk, "<f4")))
            entry[:] = offset, len(packed[-1])
            offset += len(packed[-1])
    return b"".join([*packed, bytes(CRC32C(location="end").encode(index))]) if packed else None


def read_shard(cube: Folder, variable: str, tile: Sequence[int], years: int, span: slice = slice(None)) -> np.ndarray:
    """Years × SHARD × SHARD values, which are NaN past the grid's edge. `span` chooses among the cube's `years`."""
    name, yearly = shard_name(variable, tile), (SHARD // CHUNK) ** 2
    values = np.full((len(range(years)[span]), SHARD, SHARD), np.nan, np.float32)
    try:
        ending = cube.read(name, -16 * years * yearly - 4)
    except FileNotFoundError:
        return values
    index = np.frombuffer(CRC32C(location="end").decode(ending), "<u8").reshape(years, yearly, 2)[span]
    entries = zip(index.reshape(-1, 2).tolist(), _chunks_of(values), strict=True)
    if stored := [(offset, offset + length, chunk) for (offset, length), chunk in entries if offset != _ABSENT]:
        first = min(start for start, _, _ in stored)
        content = memoryview(cube.read(name, first, max(end for _, end, _ in stored)))
        for start, end, chunk in stored:
            chunk[:] = np.frombuffer(_BLOSC.decode(content[start - first : end - first]), "<f4").reshape(chunk.shape)
    return values


def cube_frame(
    grid: Grid, years: Sequence[int], variables: Sequence[Variable], attributes: dict[str, Any]
) -> dict[str, bytes]:
    """Every file of the cube but its shards: metadata and coordinates."""
    files: dict[str, Any] = {}
    group = zarr.create_group(MemoryStore(files), attributes={"Conventions": "CF-1.11", **attributes})
    coordinates: dict[str, tuple[np.ndarray, dict[str, Any]]] = {
        "year": (np.array(years, np.int32), {"long_name": "calendar year"}),
        "lat": (grid.lat, {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"}),
        "lon": (grid.lon, {"standard_name": "longitude", "units": "degrees_east", "axis": "X"}),
    }
    for name, (values, own) in coordinates.items():
        array = group.create_array(
            name, shape=values.shape, chunks=values.shape, dtype=values.dtype, dimension_names=[name], attributes=own,
            config={"write_empty_chunks": True},
        )  # fmt: skip
        array[:] = values
    crs = CRS.from_epsg(4326).to_cf()
    crs |= {"spatial_ref": crs["crs_wkt"], "GeoTransform": " ".join(map(repr, grid.transform.to_gdal()))}
    group.create_array("spatial_ref", shape=(), dtype="int32", dimension_names=[], attributes=crs)
    for variable in variables:
        described: dict[str, Any] = {"long_name": variable.long_name, "units": variable.units}
        located = {"grid_mapping": "spatial_ref", "coordinates": "spatial_ref"}
        group.create_array(variable.name, attributes=described | located, **_cube_layout(len(years), grid.shape))
    with warnings.catch_warnings(action="ignore"):  # consolidation is not yet in the v3 specification
        zarr.consolidate_metadata(group.store)
    return {name: buffer.to_bytes() for name, buffer in files.items()}
