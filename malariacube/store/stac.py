"""`stac.json`: the release as a STAC Item, so that catalogues can list it."""

from typing import Any

import shapely

from malariacube.geo.grid import Grid
from malariacube.store.folder import as_json
from malariacube.store.release import CUBE, Release
from malariacube.store.seal import MANIFEST

STAC = "stac.json"
_EXTENSIONS = ("datacube/v2.2.0", "projection/v2.0.0", "file/v2.1.0")
_SHA256_MULTIHASH = "1220"
_KINDS = {
    "parquet": ("application/vnd.apache.parquet", "data"),
    "csv": ("text/csv", "data"),
    "html": ("text/html", "overview"),
}


def stac_item(release: Release, grid: Grid) -> bytes:
    """Links are relative, so that a release can be moved."""
    manifest = release.manifest
    cube = release.cube
    years = cube["year"].to_numpy().tolist()
    start, end = f"{years[0]}-01-01T00:00:00Z", f"{years[-1]}-12-31T23:59:59Z"
    west, south, east, north = bounds = [round(edge, 9) for edge in grid.bounds]
    space = {"type": "spatial", "reference_system": 4326}
    properties = {
        "title": manifest.name,
        "description": "Modelled maps and unit tables of malaria burden, with 95% intervals.",
        "datetime": None,
        "start_datetime": start,
        "end_datetime": end,
        "created": manifest.created.isoformat().replace("+00:00", "Z"),
        "proj:code": "EPSG:4326",
        "proj:shape": list(grid.shape),
        "proj:transform": list(grid.transform)[:6],
        "cube:dimensions": {
            "year": {"type": "temporal", "extent": [start, end], "step": "P1Y"},
            "lat": space | {"axis": "y", "extent": [south, north], "step": -grid.step},
            "lon": space | {"axis": "x", "extent": [west, east], "step": grid.step},
        },
        "cube:variables": {
            name: {"type": "data", "dimensions": array.dims, "description": array.long_name, "unit": array.units}
            for name, array in sorted(cube.data_vars.items())
        },
    }
    return as_json(
        {
            "type": "Feature",
            "stac_version": "1.1.0",
            "stac_extensions": [f"https://stac-extensions.github.io/{name}/schema.json" for name in _EXTENSIONS],
            "id": release.id,
            "bbox": bounds,
            "geometry": shapely.geometry.mapping(shapely.box(*bounds)),
            "properties": properties,
            "links": [],
            "assets": _assets(release),
        }
    )


def _assets(release: Release) -> dict[str, Any]:
    assets: dict[str, Any] = {
        CUBE: {"href": f"./{CUBE}", "type": "application/vnd.zarr; version=3", "roles": ["data"]},
        MANIFEST: {"href": f"./{MANIFEST}", "type": "application/json", "roles": ["metadata"]},
    }
    for name, record in release.manifest.checksums.items():
        if "/" not in name and (kind := _KINDS.get(name.rpartition(".")[2])):
            assets[name] = {
                "href": f"./{name}",
                "type": kind[0],
                "roles": [kind[1]],
                "file:size": record.size,
                "file:checksum": _SHA256_MULTIHASH + record.sha256,
            }
    return assets
