"""Zarr arrays whose files pass through our hands, so that each is written once and checksummed."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import zarr
from numcodecs import blosc
from pyproj import CRS
from zarr.codecs import BloscCodec, TransposeCodec
from zarr.storage import MemoryStore

from malariacube.geo.grid import Grid
from malariacube.schemas.cube import CHUNK, DIMENSIONS, SHARD, Variable, years_per_chunk
from malariacube.store.folder import Folder
from malariacube.store.shards import YEARS_LAST
from malariacube.store.shards import encode_shard as encode_shard
from malariacube.store.shards import read_shard as read_shard
from malariacube.store.shards import shard_name as shard_name

BLOCK = 512
"""The side of an ingested raster's chunks."""
_LAYER = "layer.zarr"
_COMPRESSOR = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")
FLOATS: dict[str, Any] = {"dtype": "float32", "fill_value": np.nan, "compressors": _COMPRESSOR}
_ALL_CHUNKS: Any = {"write_empty_chunks": True}
_LOCATED: dict[str, Any] = {"grid_mapping": "spatial_ref", "coordinates": "spatial_ref", "proj:epsg": 4326}
"""GDAL ignores CF's grid mapping here. Its own `_CRS` is a mapping, which would make xarray's `to_netcdf` fail."""


def _layer_array(files: dict[str, Any], shape: tuple[int, int]) -> zarr.Array:
    layout: dict[str, Any] = {"shape": shape, "chunks": (BLOCK, BLOCK), "dimension_names": DIMENSIONS[1:]}
    return zarr.create_array(MemoryStore(files), config=_ALL_CHUNKS, **layout, **FLOATS)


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
    """Past the zarr library, which would take longer to open the array than to decode the block."""
    block = np.empty((BLOCK, BLOCK), "<f4")
    blosc.decompress(folder.read(f"{_LAYER}/c/{index[0]}/{index[1]}"), block)
    return block


def _cube_layout(years: int, shape: tuple[int, int]) -> dict[str, Any]:
    depth = years_per_chunk(years)
    sizes = {"shards": (-(-years // depth) * depth, SHARD, SHARD), "chunks": (depth, CHUNK, CHUNK)}
    axes = {"shape": (years, *shape), "dimension_names": DIMENSIONS, "filters": [TransposeCodec(order=YEARS_LAST)]}
    return FLOATS | sizes | axes


def cube_frame(
    grid: Grid,
    years: Sequence[int],
    variables: Sequence[Variable],
    attributes: dict[str, Any],
    layout_of: Callable[[int, tuple[int, int]], dict[str, Any]] = _cube_layout,
    extend: Callable[[zarr.Group], None] | None = None,
) -> dict[str, bytes]:
    """Every file of the cube but its shards: metadata and coordinates. `extend` may add to its group."""
    files: dict[str, Any] = {}
    group = zarr.create_group(MemoryStore(files), attributes={"Conventions": "CF-1.11", **attributes})
    coordinates: dict[str, tuple[np.ndarray, dict[str, Any]]] = {
        "year": (np.array(years, np.int32), {"long_name": "calendar year"}),
        "lat": (grid.lat, {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"}),
        "lon": (grid.lon, {"standard_name": "longitude", "units": "degrees_east", "axis": "X"}),
    }
    for name, (values, cf_attributes) in coordinates.items():
        layout: dict[str, Any] = {"shape": values.shape, "chunks": values.shape, "dtype": values.dtype}
        group.create_array(name, dimension_names=[name], attributes=cf_attributes, config=_ALL_CHUNKS, **layout)[:] = (
            values
        )
    crs = CRS.from_epsg(4326).to_cf()
    crs |= {"spatial_ref": crs["crs_wkt"], "GeoTransform": " ".join(map(repr, grid.transform.to_gdal()))}
    group.create_array("spatial_ref", shape=(), dtype="int32", dimension_names=[], attributes=crs)
    for variable in variables:
        cf_attributes = {"long_name": variable.long_name, "units": variable.units}
        group.create_array(variable.name, attributes=cf_attributes | _LOCATED, **layout_of(len(years), grid.shape))
    if extend:
        extend(group)
    with warnings.catch_warnings(action="ignore"):  # consolidation is not yet in the v3 specification
        zarr.consolidate_metadata(group.store)
    return {name: buffer.to_bytes() for name, buffer in files.items()}
