"""What a release promises of its unit table: that it meets the totals, and adds up to itself and to the cube."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from malariacube.schemas.errors import some
from malariacube.schemas.metrics import RATE_OF
from malariacube.store.folder import Folder
from malariacube.store.release import Release
from malariacube.store.tables import unit_estimates
from malariacube.store.verify_metrics import table_faults
from malariacube.store.verify_summary import summary_faults
from malariacube.store.work import Arrays, TablesOfRelease, as_arrays

TOLERANCE = 1e-5
"""Relative. The cube is float32."""
_KEYS = ["level", "unit_id", "year", "species"]


def check_tables(tables: TablesOfRelease, cube_sums: Mapping[str, np.ndarray]) -> Arrays:
    """The faults. `cube_sums` has the cube's yearly sums of people and of each rate × people."""
    release = tables.release
    table = unit_estimates(Folder(release.url))
    disordered = table[~((table["lower"] <= table["value"]) & (table["value"] <= table["upper"]))]
    faults = _found("a value lies outside its interval", pd.MultiIndex.from_frame(disordered[_KEYS]))
    wide, is_repeated = _by_metric(table)
    del table
    if is_repeated:
        faults.append("the unit table has a row more than once")
    faults += _unit_faults(release, wide, cube_sums)
    return as_arrays(faults + list(summary_faults(release, wide.set_index(_KEYS), cube_sums, TOLERANCE)))


def _by_metric(table: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """The values with a column for each metric, and whether any was given twice. `pivot` takes five times as long."""
    keys = [table[key].cat.codes if table[key].dtype == "category" else table[key] for key in _KEYS]
    starts_run = np.arange(len(table)) == 0
    for key in map(np.asarray, keys):
        starts_run[1:] |= key[1:] != key[:-1]
    runs = table.loc[starts_run, _KEYS].astype({"unit_id": "str", "species": "str"}).groupby(_KEYS, dropna=False)
    rows = runs.ngroup().to_numpy()[np.cumsum(starts_run) - 1]
    metrics = table["metric"].cat
    values = np.full((runs.ngroups, len(metrics.categories)), np.nan)
    values[rows, metrics.codes] = table["value"]
    wide = pd.DataFrame(values, runs.size().index, metrics.categories.astype("str").rename("metric"))
    return wide.reset_index(), np.count_nonzero(~np.isnan(values)) < table["value"].count()


def _found(cause: str, bad: pd.Index) -> list[str]:
    return [f"{cause} for (level, unit, year, species) {some(bad, 4)}"] if len(bad) else []


def _differ(first: Any, second: Any) -> Any:
    return ~np.isclose(first, second, rtol=TOLERANCE, atol=1e-9)


def _unit_faults(release: Release, wide: pd.DataFrame, cube_sums: Mapping[str, np.ndarray]) -> list[str]:
    """`wide` has a column for each metric."""
    units = release.boundaries
    years = release.cube["year"].to_numpy()
    faults = []
    if len(wide) != len(units) * len(years) * len(release.manifest.settings["species"]):
        faults.append("the unit table does not have every unit, year and species")
    wide = wide.merge(units[["level", "unit_id", "parent_level", "parent_id"]], on=["level", "unit_id"]).set_index(
        _KEYS
    )

    totals = release.table("totals").set_index(_KEYS)["cases"]
    every = wide  # a total may be that of a former outline
    if "former_units" in release.tables:
        every = pd.concat([wide, release.table("former_units").pivot(index=_KEYS, columns="metric", values="value")])
    faults += _found("a raking total is not met", totals.index[_differ(every["cases"].reindex(totals.index), totals)])
    top = wide[wide["parent_level"] < 0]
    accounted = (
        top["cases_unraked"]
        .groupby(["year", "species"])
        .sum()
        .add(totals.groupby(["year", "species"]).sum(), fill_value=0)
    )
    if _differ(top["cases"].groupby(["year", "species"]).sum(), accounted).any():
        faults.append("the cases are not the raking totals plus the cases flagged as unraked")

    for metric in ("cases", "population"):
        children = (
            wide[wide["parent_level"] >= 0].groupby(["parent_level", "parent_id", "year", "species"])[metric].sum()
        )
        if len(children):
            parents = wide.reindex(children.index)
            bad = _differ(children + parents[f"{metric}_remainder"], parents[metric])
            faults += _found(f"the children's and the remainder's {metric} are not their parent's", children.index[bad])

    for species, rows in top.groupby("species"):
        pairs = {"population": "population"} | {count: f"{species}_{rate}" for count, rate in RATE_OF.items()}
        for metric, variable in pairs.items():
            if variable in cube_sums:
                bad = _differ(cube_sums[variable], rows[metric].groupby("year").sum().reindex(years))
                faults += [
                    f"{variable} in the cube does not add up to the unit table's {metric} in {year}"
                    for year in years[bad]
                ]
    return faults + list(table_faults(release, every, TOLERANCE))
