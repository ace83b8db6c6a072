"""Maps as Cloud-Optimised GeoTIFF and NetCDF. Neither is ever held in memory whole."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dask
import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio.windows import Window

from malariacube.geo.grid import Grid
from malariacube.report.subset import Subset, grid_of
from malariacube.schemas.cube import SHARD
from malariacube.store.release import Release

_STRIP = 1024  # rows
_PLAIN = {"driver": "GTiff", "dtype": "float32", "crs": "EPSG:4326", "nodata": np.nan, "interleave": "band"}
_QUICK = {"tiled": True, "compress": "zstd", "zstd_level": 1, "bigtiff": "if_safer"}

Band = tuple[xr.DataArray, dict[str, Any]]
"""A map, and its tags. `units` is one of them."""


def write_geotiff(subset: Subset, path: Path) -> None:
    """A float32 band for each variable and year, named as `pf_incidence_2016`."""
    bands = {}
    for variable in (layer.variable for layer in subset.layers):
        described = {name: subset.release.cube[variable].attrs[name] for name in ("long_name", "units")}
        for year in subset.years:
            tags = {"variable": variable, "year": year} | described
            bands[f"{variable}_{year}"] = subset.cube[variable].sel(year=year), tags
    _write_bands(bands, subset.grid, subset.release, path)


def write_maps(maps: xr.Dataset, release: Release, path: Path) -> None:
    """Maps without years on the release's grid, as NetCDF or as a GeoTIFF with a band for each."""
    if path.suffix.lower() == ".nc":
        encoding: dict[Any, Any] = {name: {"zlib": True, "complevel": 3} for name in maps.data_vars}
        maps.to_netcdf(path, engine="h5netcdf", encoding=encoding | {name: {"_FillValue": None} for name in maps.dims})
    else:
        bands = {str(name): (values, maps.attrs | values.attrs) for name, values in maps.items()}
        _write_bands(bands, grid_of(release), release, path)


def _write_bands(bands: Mapping[str, Band], grid: Grid, release: Release, path: Path) -> None:
    plain = path.with_name(f"plain-{path.name}")
    shape = {"height": grid.height, "width": grid.width, "count": len(bands), "transform": grid.transform}
    with rasterio.open(plain, "w", **shape, **_PLAIN, **_QUICK) as file:
        file.update_tags(title=release.manifest.name, release=release.id)
        for band, (name, (values, tags)) in enumerate(bands.items(), 1):
            file.set_band_description(band, name)
            file.set_band_unit(band, tags["units"])
            file.update_tags(band, **tags)
            for top in range(0, grid.height, _STRIP):
                strip = values[top : top + _STRIP].compute(scheduler="synchronous").to_numpy()
                file.write(strip, band, window=Window(0, top, grid.width, len(strip)))
    # Overviews pick pixels: a mean of rates that ignores people, or of bounds, would be a new and wrong number.
    options = {"compress": "deflate", "predictor": "yes", "resampling": "nearest", "bigtiff": "if_safer"}
    rasterio.shutil.copy(plain, path, driver="COG", blocksize=SHARD, **options)


def write_netcdf(subset: Subset, path: Path) -> None:
    cube = subset.cube.drop_encoding().reset_coords("spatial_ref").copy()
    grid = subset.grid
    cube.attrs = subset.release.cube.attrs
    cube["spatial_ref"].attrs["GeoTransform"] = " ".join(map(repr, grid.transform.to_gdal()))
    chunks = 1, min(grid.height, SHARD), min(grid.width, SHARD)
    for layer in subset.layers:
        cube[layer.variable].attrs = subset.release.cube[layer.variable].attrs | {"coordinates": "spatial_ref"}
        cube[layer.variable].encoding = {"zlib": True, "complevel": 3, "chunksizes": chunks, "_FillValue": np.nan}
    with dask.config.set(scheduler="synchronous"):
        cube.to_netcdf(path, engine="h5netcdf", encoding={name: {"_FillValue": None} for name in ("lat", "lon")})
