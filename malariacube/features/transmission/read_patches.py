"""A simulation's patches and their past cases, from the settings, a table or a release."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely

from malariacube.readers.tables.table import read_table
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import TableFile
from malariacube.schemas.scenario import PATCH_CASES, PatchSettings, ReleaseSettings

if TYPE_CHECKING:
    from malariacube.store.release import Release

_COLUMNS = ["patch", *PatchSettings.model_fields]


def position_of(patches: pd.DataFrame, label: str, where: str) -> int:
    """The patch with this id, or else the only one with this name."""
    for column in ("patch", "name"):
        matches = np.flatnonzero(patches[column] == label)
        if len(matches) == 1:
            return int(matches[0])
    if len(matches):
        ids = some(patches["patch"].iloc[matches])
        raise InputError(Problem(where, f"`{label}` is the name of several patches", f"Use one of their ids: {ids}"))
    raise InputError(Problem(where, f"names the unknown patch `{label}`", f"Use one of {some(patches['name'], 12)}"))


def listed_patches(blocks: Sequence[PatchSettings]) -> pd.DataFrame:
    return pd.DataFrame([{"patch": block.name} | block.model_dump() for block in blocks], columns=_COLUMNS)


def changed(patches: pd.DataFrame, blocks: Sequence[PatchSettings], where: str, findings: Findings) -> pd.DataFrame:
    """A release's patches with the settings' own values in place."""
    rows = patches.to_dict("records")
    for number, block in enumerate(blocks):
        with findings.collecting():
            position = position_of(patches, block.name, f"{where}, setting `patches.{number}.name`")
            rows[position] |= block.model_dump(exclude={"name"}, exclude_none=True)
    return pd.DataFrame(rows, columns=_COLUMNS)


def release_patches(
    release: "Release", settings: ReleaseSettings, last_year: int, findings: Findings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The units of a level, with their people in the last year that is simulated; and their cases."""
    units = release.boundaries[release.boundaries["level"] == settings.level].rename(columns={"unit_id": "patch"})
    if units.empty:
        remedy = f"Set `release.level` to one of {some(sorted(set(release.boundaries['level'])))}"
        raise InputError(Problem(release.url, f"has no units of level {settings.level}", remedy))
    if settings.units:
        where = f"{release.url}, setting `release.units`"
        units = units.iloc[sorted({position_of(units, label, where) for label in settings.units})]
    rows = release.units[release.units["level"] == settings.level].rename(columns={"unit_id": "patch"})
    rows = rows[rows["patch"].isin(units["patch"])]
    figures = rows.pivot(index=["patch", "year", "species"], columns="metric", values="value").reset_index()
    year = int(np.clip(last_year, figures["year"].min(), figures["year"].max()))
    people = figures[figures["year"] == year].groupby("patch")["population"].max()
    if len(empty := units[~(units["patch"].map(people) > 0)]):
        findings.warn(f"Units without people in {year} are not patches: {some(empty['name'])}.")
    units = units.drop(index=empty.index)
    if units.empty:
        raise InputError(Problem(release.url, "has no people in the chosen units", "Choose other units"))
    lat, lon = zip(*map(centre_of, units.geometry), strict=True)
    patches = pd.DataFrame(units[["patch", "name"]]).assign(population=units["patch"].map(people), lat=lat, lon=lon)
    figures = figures[figures["patch"].isin(units["patch"]) & (figures["population"] > 0)]
    growth = figures["patch"].map(people) / figures["population"]
    if not np.allclose(growth, 1, atol=0.01):
        findings.warn(
            f"The model keeps the people of {year}, so other years' cases are scaled to keep their incidence."
        )
    cases = figures[["patch", "year", "species"]].assign(cases=figures["cases"] * growth)
    return patches.reindex(columns=_COLUMNS).reset_index(drop=True), cases


def centre_of(outline: shapely.Geometry) -> tuple[float, float]:
    """The latitude and longitude of the parts' centroids, averaged on the globe, which holds across 180°."""
    parts = shapely.get_parts(outline)
    lon, lat = np.radians(shapely.get_coordinates(shapely.centroid(parts))).T
    weights = shapely.area(parts) * np.cos(lat) + 1e-30
    x, y, z = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]) @ weights
    return float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x)))


def read_patch_cases(file: TableFile, patches: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """The table, with each patch by its id. A blank count is unknown."""
    table = read_table(file, PATCH_CASES, findings)
    ids = {}
    for row, label in table["patch"].drop_duplicates().items():
        with findings.collecting():
            ids[label] = patches["patch"].iloc[position_of(patches, label, f"{file.path}, row {row}")]
    table = table.assign(patch=table["patch"].map(ids)).dropna(subset=["patch", "cases"])
    for row in table.index[table.duplicated(["patch", "year", "species"])]:
        findings.problem(f"{file.path}, row {row}", "repeats a patch, year and species", "Keep one row for each")
    return table
