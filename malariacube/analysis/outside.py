"""Pair a release's estimates with those of an outside table or raster."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import ValidationError

from malariacube.analysis.agreement import Agreement
from malariacube.geo.regrid import Raster, regrid_values
from malariacube.readers.rasters.raster import ENDINGS, open_raster
from malariacube.readers.tables.outside import read_outside
from malariacube.readers.tables.table import read_cells
from malariacube.report.layers import layers_of
from malariacube.report.subset import chosen, grid_of
from malariacube.schemas.base import with_addresses
from malariacube.schemas.cube import SHARD
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import File, TableFile
from malariacube.schemas.geofiles import RasterFile
from malariacube.schemas.objects import in_words
from malariacube.store.folder import Folder
from malariacube.store.model import listed_rows, stored_regions
from malariacube.store.places import tree_of
from malariacube.store.release import Release
from malariacube.store.tables import open_for_arrow

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | pd.DataFrame | xr.DataArray
"""A path, an object, or the settings of a file as `run.toml` would give them."""
FileBlock = TypeVar("FileBlock", bound=File)

_OUTSIDE = {"value": "outside", "lower": "outside_lower", "upper": "outside_upper"}
_MOSTLY = 0.9  # of a unit's people must be on pixels where the raster has a value
_SUSPECT_RATIO = 30


def hold_against(
    release: Release,
    source: Source,
    metric: str,
    species: str | None,
    years: Sequence[int],
    level: int | None,
    scale: float,
) -> Agreement:
    held_species = release.manifest.settings["species"]
    [species] = chosen("species", [species or held_species[0]], held_species)
    if not 0 < scale < np.inf:
        raise InputError(Problem(f"scale {scale}", "is not above 0", "Give what turns the figures into the release's"))
    pairing = _Pairing(release, species, metric, list(years), level, scale, Findings())
    block = with_addresses(dict(source) if isinstance(source, Mapping) else {"path": source}, "against")
    if str(block.get("path", "")).rstrip("/").lower().endswith(ENDINGS):
        return pairing.with_raster(_checked(RasterFile, block))
    return pairing.with_table(_checked(TableFile, block))


def _checked(kind: type[FileBlock], block: Mapping[str, Any]) -> FileBlock:
    try:
        return kind.model_validate(block)
    except ValidationError as error:
        remedy = f"This kind of file takes {some(kind.model_fields, 20)}"
        problems = (Problem(f"`{'.'.join(map(str, fault['loc']))}`", fault["msg"], remedy) for fault in error.errors())
        raise InputError(*problems) from error


@dataclass
class _Pairing:
    release: Release
    species: str
    metric: str
    asked_years: list[int]
    level: int | None
    scale: float
    findings: Findings

    @cached_property
    def years(self) -> list[int]:
        return chosen("year", self.asked_years, self.release.cube["year"].to_numpy().tolist())

    @cached_property
    def units(self) -> pd.DataFrame:
        units = pd.DataFrame(self.release.boundaries[["unit_id", "level", "name", "parent_id", "parent_level"]])
        if self.level is not None:
            chosen("level", [self.level], sorted(units["level"].tolist()))
        return units.assign(parent=units["name"].reindex(tree_of(units).parent).to_numpy())

    def with_table(self, file: TableFile) -> Agreement:
        constants = {"year": str(self.years[0])} if len(self.years) == 1 else {}
        constants |= {} if self.level is None else {"level": str(self.level)}
        headings = read_cells(file).columns
        lacking = {name: value for name, value in constants.items() if name not in (*headings, *file.columns)}
        if headings.str.fullmatch(r"\d{4}").any():  # a column for each year
            lacking.pop("year", None)
        file = file.model_copy(update={"constants": lacking | file.constants})
        outside = read_outside(file, self.units, tree_of(self.units), self.species, self.years, self.findings)
        outside[list(_OUTSIDE)] *= self.scale
        return self._agreement(file.path, outside.rename(columns=_OUTSIDE), None)

    def with_raster(self, file: RasterFile) -> Agreement:
        """The raster is put on the release's pixels, and averaged over each unit by the release's own people."""
        if len(self.years) > 1:
            raise InputError(Problem(file.path, "is a raster, so it is of one year", "Name that year"))
        layers = layers_of(self.release.cube, [self.species])
        rates = [layer.metric for layer in layers if layer.species and layer.statistic == "lower"]
        chosen("metric", [self.metric], rates, "release's maps")
        with open_raster(file, self.findings) as raster:
            tiles = self._on_pixels(raster)
        return self._agreement(file.path, self._unit_means(tiles, file.path), self._pixel_pairs(tiles))

    def _on_pixels(self, raster: Raster) -> dict[tuple[int, int], np.ndarray]:
        grid = grid_of(self.release)
        tiles = sorted({tile for stored in stored_regions(self.release) for tile in stored.region.tiles})
        return {tile: self.scale * regrid_values(raster, grid.tile(tile, SHARD)) for tile in tiles}

    def _unit_means(self, tiles: Mapping[tuple[int, int], np.ndarray], path: str) -> pd.DataFrame:
        [year] = self.years
        grid = grid_of(self.release)
        sums = np.zeros((len(self.units), 3))
        listed = listed_rows(self.release)
        for stored in stored_regions(self.release):
            for tile in stored.region.tiles:
                pieces = stored.region.pieces(tile)
                values = tiles[tile][(pieces.row - grid.top) % SHARD, (pieces.column - grid.left) % SHARD]
                terms = np.column_stack([np.nan_to_num(values), np.isfinite(values), np.ones(len(values))])
                np.add.at(sums, listed[stored.first_unit + pieces.owner], terms * pieces.people(year)[:, None])
        weighted, covered, people = tree_of(self.units).total(sums).T
        kept = (covered > 0) & (covered >= _MOSTLY * people)
        if (partly := (covered > 0) & ~kept).any():
            names = some(self.units["name"][partly])
            self.findings.warn(
                f"{path} has no value for over a tenth of the people of {names}, which are not compared."
            )
        means = {"unit": np.flatnonzero(kept), "year": year, "outside": weighted[kept] / covered[kept]}
        return pd.DataFrame(means).assign(outside_lower=np.nan, outside_upper=np.nan)

    def _pixel_pairs(self, tiles: Mapping[tuple[int, int], np.ndarray]) -> pd.DataFrame | None:
        grid = grid_of(self.release)
        cube = self.release.cube
        variable = f"{self.species}_{self.metric}"
        names = {"value": variable, "lower": f"{variable}_lower", "upper": f"{variable}_upper"}
        frames = []
        for tile, outside in tiles.items():
            if np.isfinite(outside).any():
                rows, columns = grid.tile(tile, SHARD).inside(grid)
                shard = cube.sel(year=self.years[0]).isel(lat=rows, lon=columns)
                people = shard["population"].to_numpy()
                kept = np.isfinite(outside) & (people > 0)
                ours = {column: shard[name].to_numpy()[kept] for column, name in names.items()}
                frames.append(pd.DataFrame(ours | {"outside": outside[kept], "population": people[kept]}))
        pairs = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
        return pairs.assign(outside_lower=np.nan, outside_upper=np.nan) if len(pairs) else None

    def _ours(self) -> pd.DataFrame:
        content = open_for_arrow(Folder(self.release.url), "units.parquet")
        filters = [("species", "==", self.species), ("year", "in", self.years)]
        rows = pd.read_parquet(content, filters=[*filters, ("metric", "in", [self.metric, "population"])])
        if self.metric not in rows["metric"].unique():
            offered = pd.read_parquet(content, columns=["metric"], filters=filters)["metric"].unique()
            chosen("metric", [self.metric], offered, "unit table")
        rows = rows.set_index(["unit_id", "level", "year"])
        people = rows["value"][rows["metric"] == "population"]
        return rows.loc[rows["metric"] == self.metric, list(_OUTSIDE)].assign(population=people).reset_index()

    def _agreement(self, source: str, outside: pd.DataFrame, pixels: pd.DataFrame | None) -> Agreement:
        labels = self.units.drop(columns="parent_level")
        labels = labels if self.level is None else labels[labels["level"] == self.level]
        pairs = labels.merge(self._ours()).merge(
            labels[["unit_id", "level"]].join(outside.set_index("unit"), how="inner")
        )
        if pairs.empty and pixels is None:
            cause = " ".join(["has no figure for any unit and year of the release.", *self.findings.warnings])
            remedy = "Check that its ids or names, its years and its place are the release's"
            raise InputError(Problem(source, cause.rstrip("."), remedy))
        pairs["ratio"] = pairs["value"] / pairs["outside"].where(pairs["outside"] > 0)
        pairs["gap"] = pairs["value"] - pairs["outside"]
        ratios = pairs["ratio"][pairs["ratio"] > 0]
        if len(ratios) and not 1 / _SUSPECT_RATIO < (typical := ratios.median()) < _SUSPECT_RATIO:
            self.findings.warn(
                f"The release is typically {typical:.3g} times {source}. Its rates are per person, so a figure per "
                "1,000 needs a `scale` of 0.001, and a percentage one of 0.01."
            )
        return Agreement(
            self.release, in_words(source)[0], self.species, self.metric, pairs, pixels, self.findings.warnings
        )
