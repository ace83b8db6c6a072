"""`aggregate` and `change`, as functions. Both rebuild every replicate of a finished release."""

import os
from collections.abc import Sequence
from typing import Literal, overload

import geopandas as gpd
import pandas as pd
import xarray as xr

from malariacube.analysis.aggregate import estimates_in_areas
from malariacube.analysis.change import changes_by
from malariacube.flows.inputs import STORED_KINDS
from malariacube.readers.boundaries.areas import read_areas
from malariacube.schemas.errors import Findings
from malariacube.store.release import Release, open_release
from malariacube.tasks.publish.stored_measures import read_measures

Store = str | os.PathLike[str] | Release


def aggregate(
    store: Store,
    polygons: str | os.PathLike[str] | gpd.GeoDataFrame,
    *,
    id: str | None = None,
    name: str | None = None,
    layer: str | None = None,
    crs: str | None = None,
    species: Sequence[str] = (),
    years: Sequence[int] = (),
    change: tuple[int, int] | None = None,
    release: str | None = None,
) -> pd.DataFrame:
    """Estimates with 95% intervals for any polygons, which may overlap.

    `polygons` is a file of boundaries or a GeoDataFrame, whose columns `id` and `name` label the areas. The
    result is long, like the unit table: `unit_id, year, species, metric, value, lower, upper, name, flag`,
    and `covered`, the share of the area that lies in the release's units. `attrs["warnings"]` lists warnings.
    With two years as `change`, the result is their ratio instead, like `change.parquet`.
    """
    opened = store if isinstance(store, Release) else open_release(store, release)
    findings = Findings()
    areas = read_areas(polygons, findings, id=id, name=name, layer=layer, crs=crs)
    return estimates_in_areas(opened, read_measures(opened, STORED_KINDS), areas, species, years, change, findings)


@overload
def change(
    store: Store,
    from_year: int,
    to_year: int,
    *,
    by: Literal["unit", "summary"] = "unit",
    species: Sequence[str] = (),
    metrics: Sequence[str] = (),
    release: str | None = None,
) -> pd.DataFrame: ...
@overload
def change(
    store: Store,
    from_year: int,
    to_year: int,
    *,
    by: Literal["pixel"],
    species: Sequence[str] = (),
    metrics: Sequence[str] = (),
    release: str | None = None,
) -> xr.Dataset: ...
def change(
    store: Store,
    from_year: int,
    to_year: int,
    *,
    by: Literal["unit", "summary", "pixel"] = "unit",
    species: Sequence[str] = (),
    metrics: Sequence[str] = (),
    release: str | None = None,
) -> pd.DataFrame | xr.Dataset:
    """The ratio of `to_year` to `from_year`, with its 95% interval and the probabilities of a fall and of a rise.

    `by="unit"` gives a table like `change.parquet`, and `by="summary"` one for the total, the regions and the groups.
    `by="pixel"` gives maps such as `pf_incidence_ratio`, of incidence unless `metrics` names others.
    `species` may hold `all`. An empty choice means everything.
    """
    opened = store if isinstance(store, Release) else open_release(store, release)
    return changes_by(opened, read_measures(opened, STORED_KINDS), by, from_year, to_year, species, metrics)
