"""Maps as Cloud-Optimised GeoTIFF and NetCDF. Neither is ever held in memory whole."""

from pathlib import Path

import dask
import numpy as np
import rasterio
import rasterio.shutil
from rasterio.windows import Window

from malariacube.report.subset import Subset
from malariacube.schemas.cube import SHARD

_STRIP = 1024  # rows


def write_geotiff(subset: Subset, path: Path) -> None:
    """A float32 band for each variable and year, named as `pf_incidence_2016`."""
    cube, grid, plain = subset.cube, subset.grid, path.with_name(f"plain-{path.name}")
    bands = [(layer.variable, year) for layer in subset.layers for year in subset.years]
    profile = {
        "driver": "GTiff", "height": grid.height, "width": grid.width, "count": len(bands), "dtype": "float32",
        "crs": "EPSG:4326", "transform": grid.transform, "nodata": np.nan, "tiled": True, "interleave": "band",
        "compress": "zstd", "zstd_level": 1, "bigtiff": "if_safer",
    }  # fmt: skip
    with rasterio.open(plain, "w", **profile) as file:
        file.update_tags(title=subset.release.manifest.name, release=subset.release.id)
        for band, (variable, year) in enumerate(bands, 1):
            attributes = subset.release.cube[variable].attrs
            file.set_band_description(band, f"{variable}_{year}")
            file.set_band_unit(band, attributes["units"])
            file.update_tags(band, variable=variable, year=year, long_name=attributes["long_name"])
            for top in range(0, grid.height, _STRIP):
                values = cube[variable].sel(year=year)[top : top + _STRIP].compute(scheduler="synchronous")
                file.write(values.to_numpy(), band, window=Window(0, top, grid.width, len(values)))
    # Overviews pick pixels: a mean of rates that ignores people, or of bounds, would be a new and wrong number.
    options = {"compress": "deflate", "predictor": "yes", "resampling": "nearest", "bigtiff": "if_safer"}
    rasterio.shutil.copy(plain, path, driver="COG", blocksize=SHARD, **options)


def write_netcdf(subset: Subset, path: Path) -> None:
    cube, grid = subset.cube.drop_encoding().reset_coords("spatial_ref").copy(), subset.grid
    cube.attrs = subset.release.cube.attrs
    cube["spatial_ref"].attrs["GeoTransform"] = " ".join(map(repr, grid.transform.to_gdal()))
    chunks = 1, min(grid.height, SHARD), min(grid.width, SHARD)
    for layer in subset.layers:
        cube[layer.variable].attrs = subset.release.cube[layer.variable].attrs | {"coordinates": "spatial_ref"}
        cube[layer.variable].encoding = {"zlib": True, "complevel": 3, "chunksizes": chunks, "_FillValue": np.nan}
    with dask.config.set(scheduler="synchronous"):
        cube.to_netcdf(path, engine="h5netcdf", encoding={name: {"_FillValue": None} for name in ("lat", "lon")})
