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
    """Estimates with 95% intervals for any polygons, which may overlap, from every replicate rebuilt.

    Age bins, deaths and all else that is derived from the maps are given. Remainders, `population_free`, figures from
    hospitals' reports, and flags other than `unraked` are not.

    Args:
        store: A store's folder or URL, or a `Release`.
        polygons: A file of boundaries, or a GeoDataFrame.
        id: The column of ids; rows with one id are one area. By default it is `unit_id` or `id`, or else the row's
            number.
        name: The column of names.
        layer: The layer, in a file that has several.
        crs: The coordinate reference system, where the file's is absent or wrong.
        species: The species to give; by default, all.
        years: The years to give; by default, all. Time and memory grow with the years and species.
        change: Two years. The result is then their ratio, with the columns of a release's table `change`.
        release: The id of a release; by default, the latest.

    Returns:
        The rows `unit_id, year, species, metric, value, lower, upper, name, flag, covered`, in the unit table's units.
        `covered` is the share of the area that lies in the release's units, and the figures are for that part alone. An
        area that is wholly outside has empty values and the flag `outside`. `attrs["warnings"]` lists warnings.

    Example:
        >>> areas = malariacube.aggregate("out", "level_0.geojson", id="id", species=["pf"], years=[2021])
        >>> areas.query("metric == 'cases'")["unit_id"].tolist()
        ['W-1', 'W-2', 'E-1', 'E-2']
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
    """The ratio of one year to another, with its 95% interval and the probabilities of a fall and of a rise.

    Args:
        store: A store's folder or URL, or a `Release`.
        from_year: The year that is compared with.
        to_year: The year that is divided by it.
        by: `unit` for every unit, `summary` for the total, the regions and the groups, or `pixel` for maps.
        species: Any of `pf`, `pv` and `all`; by default, each.
        metrics: Such as `cases` or `prevalence`. By default a table has all, and a map has incidence.
        release: The id of a release; by default, the latest.

    Returns:
        A table like the release's `change` or `summary_change`, in which 0.8 is a fall of 20%. Maps are a Dataset with
        `pf_incidence_ratio`, `…_ratio_lower`, `…_ratio_upper`, `…_probability_of_fall` and `…_probability_of_rise`, and
        their like.

    Example:
        >>> ratios = malariacube.change("out", 2018, 2021, by="summary", species=["pf"], metrics=["cases"])
        >>> ratios.query("kind == 'total'")[["value", "probability_of_fall"]].round(1)
           value  probability_of_fall
        0    0.8                  1.0
    """
    opened = store if isinstance(store, Release) else open_release(store, release)
    return changes_by(opened, read_measures(opened, STORED_KINDS), by, from_year, to_year, species, metrics)
