"""Read a user's own areas, such as clinic catchments."""

import os
import tempfile
from dataclasses import replace
from pathlib import Path

import geopandas as gpd

from malariacube.readers.boundaries import read_boundaries
from malariacube.schemas.errors import Findings, InputError
from malariacube.schemas.files import UnitsFile

_FRAME = "The GeoDataFrame"


def read_areas(
    polygons: str | os.PathLike[str] | gpd.GeoDataFrame,
    id: str | None,
    name: str | None,
    layer: str | None,
    findings: Findings,
) -> gpd.GeoDataFrame:
    """A row for each id: `unit_id`, `name` and a valid polygon in EPSG:4326. Unlike units, areas may overlap."""
    with tempfile.TemporaryDirectory(prefix="malariacube-") as scratch:
        if isinstance(polygons, gpd.GeoDataFrame):  # it gets the same checks and repairs as a file
            path, label, own = str(Path(scratch) / "areas.gpkg"), _FRAME, Findings()
            (polygons if id else polygons.assign(id=polygons.index.astype(str))).to_file(path, index=False)
            id = id or "id"
        else:
            path = label = os.fspath(polygons)
            own = Findings()
        file = UnitsFile(path=path, level=0, id=id or "id", name=name, layer=layer)
        try:
            areas = read_boundaries(file, own)
        except InputError as error:
            problems = [
                replace(
                    problem,
                    where=problem.where.replace(file.path, label),
                    remedy=problem.remedy.replace("in the `[[units]]` block", "with `--id` or `--name`"),
                )
                for problem in error.problems
            ]
            raise InputError(*problems) from error
    for warning in own.warnings:
        findings.warn(warning.replace(file.path, label))
    areas = areas[["unit_id", "name", "geometry"]]
    return areas.reset_index(drop=True) if areas["unit_id"].is_unique else _merged(areas)


def _merged(areas: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    return areas.dissolve("unit_id", sort=False, as_index=False)
