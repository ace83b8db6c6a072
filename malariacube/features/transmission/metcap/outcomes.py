"""From the ensemble's runs to results with intervals. The central run is the first member."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from malariacube.features.transmission.metcap.compartments import COUNTS
from malariacube.schemas.scenario import ALL_PATCHES, BASELINE, EliminationSettings

STATISTICS = {"value": 0.5, "lower": 0.025, "upper": 0.975}
TOTALS = ("cases", "deaths", "cases_averted", "deaths_averted")


def outcomes(per_person: xr.Dataset, people: xr.DataArray) -> xr.Dataset:
    """Counts in place of rates, a patch that sums the others, and what each scenario averts, member by member."""
    together = per_person.weighted(people).mean("patch").expand_dims(patch=[ALL_PATCHES])
    rates = xr.concat([per_person, together], "patch")
    people = xr.DataArray(np.append(people, people.sum()), coords={"patch": rates["patch"]})
    runs = rates.assign({name: rates[name] * people for name in COUNTS} | {"incidence": rates["cases"]})
    averted = {f"{name}_averted": runs[name].sel(scenario=BASELINE, drop=True) - runs[name] for name in TOTALS[:2]}
    return runs.assign(averted).transpose("member", "scenario", "patch", "species", "year")


def totals(runs: xr.Dataset, years: Sequence[int]) -> xr.Dataset:
    """Sums over the years, and the share of its own baseline's cases that each member averts."""
    sums = runs[list(TOTALS)].sel(year=list(years)).sum("year")
    baseline = sums["cases"].sel(scenario=BASELINE, drop=True)
    return sums.assign(share_averted=(sums["cases_averted"] / baseline.where(baseline > 0)).fillna(0))


def summarised(runs: xr.Dataset) -> xr.Dataset:
    """The median, the 95% interval and the central run, along `statistic`."""
    # Weibull's positions give a small ensemble's interval the coverage that it claims, as far as its range allows.
    spread = runs.quantile(list(STATISTICS.values()), "member", method="weibull", skipna=False)
    spread = spread.rename(quantile="statistic").assign_coords(statistic=list(STATISTICS))
    return xr.concat([spread, runs.isel(member=0, drop=True).expand_dims(statistic=["central"])], "statistic")


def as_table(summary: xr.Dataset) -> pd.DataFrame:
    """A row for each metric and label, with a column for each statistic."""
    array = summary.to_dataarray("metric")
    order = [name for name in ("scenario", "patch", "species", "year", "metric") if name in array.dims]
    return array.to_dataset("statistic").to_dataframe(order).reset_index()


def elimination(runs: xr.Dataset, settings: EliminationSettings) -> pd.DataFrame:
    """The year from which cases stay below the threshold to the end; blank where that quantile never gets there."""
    above = (runs["cases"] >= settings.cases) & (runs["incidence"] >= settings.incidence)
    years = runs["year"].to_numpy()
    year = xr.where(above, runs["year"] + 1, years[0]).max("year").transpose("member", ...)
    table = (year <= years[-1]).mean("member").to_dataframe("share_of_runs")
    quantiles = {name: np.quantile(year, q, axis=0, method="inverted_cdf") for name, q in STATISTICS.items()}
    for name, values in (quantiles | {"central": year[0].to_numpy()}).items():
        table[name] = pd.Series(values.ravel(), table.index, "Int64").where(values.ravel() <= years[-1])
    return table[[*STATISTICS, "central", "share_of_runs"]].reset_index()
