"""The part of a release that a user asks for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from typing import TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from malariacube.geo.grid import Grid
from malariacube.geo.pieces import cut
from malariacube.report.layers import CubeLayer, layers_of
from malariacube.schemas.errors import InputError, Problem, some
from malariacube.store.folder import Folder
from malariacube.store.model import exact_outlines
from malariacube.store.release import Release
from malariacube.store.tables import open_for_arrow

Item = TypeVar("Item")
Box = tuple[float, float, float, float]
_KEY = ["level", "unit_id"]


def chosen(
    what: str, choice: Iterable[Item] | str | int, offered: Iterable[Item], holder: str = "release"
) -> list[Item]:
    """The items asked for, in the order offered, or all of them if none is asked for."""
    options = list(dict.fromkeys(offered))
    asked = [choice] if isinstance(choice, str | int) else list(choice)
    problems = []
    for item in (item for item in asked if item not in options):
        near = get_close_matches(item, list(map(str, options))) if isinstance(item, str) and len(options) > 30 else []
        remedy = f"Did you mean {some(near)}? If not, see units.csv" if near else f"Choose from {some(options, 30)}"
        problems.append(Problem(f"{what} {item}", f"is not in the {holder}", remedy))
    if problems:
        raise InputError(*problems)
    return [item for item in options if not asked or item in asked]


def grid_of(release: Release) -> Grid:
    step = release.manifest.settings["grid"]["resolution_arcmin"] / 60
    lat, lon = release.cube["lat"].to_numpy(), release.cube["lon"].to_numpy()
    return Grid(round(180 / step), int((90 - lat[0]) / step), int((lon[0] + 180) / step), len(lat), len(lon))


@dataclass(frozen=True)
class Subset:
    """An empty choice means all. Each is checked when first used."""

    release: Release
    asked_species: Sequence[str] = ()
    asked_years: Sequence[int] = ()
    metrics: Sequence[str] = ()
    statistics: Sequence[str] = ()
    within: Sequence[str] = ()
    """Ids of units, or `LEVEL:ID`."""
    levels: Sequence[int] = ()
    bbox: Box | None = None

    @property
    def species(self) -> list[str]:
        return chosen("species", self.asked_species, self.release.manifest.settings["species"])

    @property
    def years(self) -> list[int]:
        return chosen("year", self.asked_years, self.release.cube["year"].to_numpy().tolist())

    @cached_property
    def layers(self) -> list[CubeLayer]:
        layers = layers_of(self.release.cube, self.release.manifest.settings["species"])
        layers = [layer for layer in layers if layer.species in ("", *self.species)]
        metrics = chosen("metric", self.metrics, (layer.metric for layer in layers), "release's maps")
        layers = [layer for layer in layers if layer.metric in metrics]
        statistics = chosen("statistic", self.statistics, (layer.statistic for layer in layers), "chosen maps")
        return [layer for layer in layers if layer.statistic in statistics]

    @cached_property
    def _all_units(self) -> gpd.GeoDataFrame:
        return self.release.boundaries.set_geometry(exact_outlines(self.release), crs=4326)

    @cached_property
    def named(self) -> gpd.GeoDataFrame:
        """The units of `within`."""
        units = self._all_units
        qualified = units["level"].astype(str) + ":" + units["unit_id"]
        rows: list[int] = []
        for name in [self.within] if isinstance(self.within, str) else map(str, self.within):
            matches = np.flatnonzero(units["unit_id"] == name)
            matches = matches if len(matches) else np.flatnonzero(qualified == name)
            if not len(matches):
                chosen("unit", [name], units["unit_id"])
            if len(matches) > 1:
                remedy = f"Name one as LEVEL:ID: {some(qualified[matches])}"
                raise InputError(Problem(f"unit {name}", "is an id at several levels", remedy))
            rows.append(matches[0])
        return units.iloc[rows]

    @cached_property
    def units(self) -> gpd.GeoDataFrame:
        """The named units and all that they hold, at the chosen levels, that reach into the box."""
        units = self._all_units
        kept = np.full(len(units), self.named.empty)
        kept[self.named.index] = True
        keys, parents = (pd.MultiIndex.from_frame(units[pair]) for pair in (_KEY, ["parent_level", "parent_id"]))
        for _ in units["level"].unique():
            kept |= parents.isin(keys[kept])
        kept &= units["level"].isin(chosen("level", self.levels, sorted(units["level"].tolist()))).to_numpy()
        if self.bbox:
            box = shapely.box(*self._box)
            kept &= (units.intersects(box) & ~units.touches(box)).to_numpy()
        if not kept.any():
            raise InputError(Problem("The subset", "holds no unit", "Widen the choice of units, levels or box"))
        return units[kept]

    @cached_property
    def table(self) -> pd.DataFrame:
        """Rows of the unit table."""
        content = open_for_arrow(Folder(self.release.url), "units.parquet")
        rows = pd.read_parquet(content, filters=[("year", "in", self.years), ("species", "in", self.species)])
        rows = rows[rows["metric"].isin(chosen("metric", self.metrics, rows["metric"].unique(), "unit table"))]
        rows = rows.merge(self.units[_KEY])
        if rows.empty:
            raise InputError(Problem("The subset", "holds no row", "Choose other metrics or units"))
        statistics = chosen("statistic", self.statistics, ["value", "lower", "upper"], "unit table")
        return rows.drop(columns=list({"value", "lower", "upper"} - set(statistics)))

    @property
    def _box(self) -> Box:
        assert self.bbox is not None
        west, south, east, north = self.bbox
        if not (-180 <= west < east <= 180 and -90 <= south < north <= 90):
            remedy = "Give west, south, east and north in degrees, with west < east and south < north"
            raise InputError(Problem(f"bbox {west:g} {south:g} {east:g} {north:g}", "is not a box", remedy))
        return west, south, east, north

    @cached_property
    def grid(self) -> Grid:
        """The whole pixels of the cube that the named units and the box reach."""
        whole = grid_of(self.release)
        boxes = [*([self._box] if self.bbox else []), *([tuple(self.named.total_bounds)] if len(self.named) else [])]
        windows = [whole, *(Grid.covering(box, whole.step * 60) for box in boxes)]
        top, left = max(window.top for window in windows), max(window.left for window in windows)
        bottom = min(window.top + window.height for window in windows)
        right = min(window.left + window.width for window in windows)
        if bottom <= top or right <= left:
            spans = " ".join(f"{edge:g}" for edge in whole.bounds)
            raise InputError(Problem("The subset", "holds no pixel", f"Choose a box in the units, within {spans}"))
        return Grid(whole.global_rows, top, left, bottom - top, right - left)

    @cached_property
    def cube(self) -> xr.Dataset:
        """The maps, as Dask arrays. Pixels that no named unit touches are NaN."""
        whole = grid_of(self.release)
        rows, columns = self.grid.inside(whole)
        cube = self.release.cube[[layer.variable for layer in self.layers]]
        cube = cube.sel(year=self.years).isel(lat=rows, lon=columns).chunk(year=1, lat=1024, lon=1024)
        if len(self.named):
            pieces = cut(self.named.geometry.to_numpy(), np.ones(len(self.named), bool), whole)
            touched = np.zeros(whole.shape, bool)
            touched[pieces["row"] - whole.top, pieces["column"] - whole.left] = True
            cube = cube.where(xr.DataArray(touched[rows, columns], dims=("lat", "lon")))
        return cube
