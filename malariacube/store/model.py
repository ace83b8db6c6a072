"""A release's `model/` folder, from which any replicate can be rebuilt."""

from collections.abc import Iterator
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from malariacube.models.maps.ensemble import Ensemble
from malariacube.store.ensemble import read_ensemble
from malariacube.store.folder import Folder
from malariacube.store.region import Region
from malariacube.store.release import Release
from malariacube.store.tables import open_for_arrow

INDEX = "model/model.json"
OUTLINES = "model/outlines.parquet"


def region_path(position: int) -> str:
    """Regions are stored by number, so that no name of a user's becomes a path."""
    return f"model/regions/{position}"


@dataclass(frozen=True)
class StoredRegion:
    region: Region
    first_unit: int
    """The row of `model_units` at which the region's units start."""
    ensembles: dict[str, Ensemble]
    """By species. One with nobody at risk in the region has none."""


def stored_regions(release: Release) -> Iterator[StoredRegion]:
    root = Folder(release.url)
    for position, entry in enumerate(root.read_json(INDEX)["regions"]):
        folder = root / region_path(position)
        ensembles = {species: read_ensemble(folder / species) for species in entry["species"]}
        yield StoredRegion(Region(folder), entry["first_unit"], ensembles)


def model_units(release: Release) -> gpd.GeoDataFrame:
    """The `unit_id`, `level` and exact polygon of every unit of the stored regions, former outlines included."""
    return gpd.read_parquet(open_for_arrow(Folder(release.url), OUTLINES))


def exact_outlines(release: Release) -> np.ndarray:
    """The polygons from which the pieces were cut, in the order of `Release.boundaries`."""
    units = model_units(release)
    return units.geometry.to_numpy()[_keys(units).get_indexer(_keys(release.boundaries))]


def listed_rows(release: Release) -> np.ndarray:
    """For each of `model_units`, the row of `Release.boundaries` whose own land its pieces are."""
    root = Folder(release.url)
    rows = _keys(release.boundaries).get_indexer(_keys(model_units(release)))
    for position, entry in enumerate(root.read_json(INDEX)["regions"] if (rows < 0).any() else ()):
        parent = Region(root / region_path(position)).tree.parent
        first = entry["first_unit"]
        for unit in np.flatnonzero((rows[first : first + len(parent)] < 0) & (parent >= 0)):
            rows[first + unit] = rows[first + parent[unit]]
    return rows


def _keys(units: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(units[["level", "unit_id"]])
