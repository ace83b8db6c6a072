"""A release's `model/` folder, from which any replicate can be rebuilt."""

import io
from collections.abc import Iterator
from dataclasses import dataclass

import geopandas as gpd
import numpy as np

from malariacube.models.maps.ensemble import Ensemble
from malariacube.store.ensemble import read_ensemble
from malariacube.store.folder import Folder
from malariacube.store.region import Region
from malariacube.store.release import Release

INDEX = "model/model.json"
OUTLINES = "model/outlines.parquet"


def region_path(position: int) -> str:
    """Regions are stored by number, so that no name of a user's becomes a path."""
    return f"model/regions/{position}"


@dataclass(frozen=True)
class StoredRegion:
    region: Region
    first_unit: int
    """The row of `Release.boundaries` at which the region's units start."""
    ensembles: dict[str, Ensemble]
    """By species. One with nobody at risk in the region has none."""


def stored_regions(release: Release) -> Iterator[StoredRegion]:
    root = Folder(release.url)
    for position, entry in enumerate(root.read_json(INDEX)["regions"]):
        folder = root / region_path(position)
        ensembles = {species: read_ensemble(folder / species) for species in entry["species"]}
        yield StoredRegion(Region(folder), entry["first_unit"], ensembles)


def exact_outlines(release: Release) -> np.ndarray:
    """The polygons from which the pieces were cut, in the order of `Release.boundaries`."""
    return gpd.read_parquet(io.BytesIO(Folder(release.url).read(OUTLINES))).geometry.to_numpy()
