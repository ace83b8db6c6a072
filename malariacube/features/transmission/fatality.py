"""Scenario deaths on the footing of a release's.

The model knows no ages and little immunity to severe disease, so its parameters kill about ten times as many cases as
die in Africa. Each member's deaths are therefore multiplied by one factor for each patch and species, which gives its
baseline a stated fatality in the reference years. What a scenario does to the deaths per case stays the model's.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from malariacube.models.random import key
from malariacube.schemas.scenario import BASELINE, ScenarioSettings

_REFERENCE_YEARS = 3
_Z95 = ndtri(0.975)


def reference_years(settings: ScenarioSettings, past_years: int) -> list[int]:
    """The last years with past cases, or else the first that is simulated."""
    return list(settings.all_years[: max(past_years, 1)][-_REFERENCE_YEARS:])


def fatality_table(
    settings: ScenarioSettings,
    patches: pd.Series,
    species: tuple[str, ...],
    years: list[int],
    release_rows: pd.DataFrame | None,
) -> pd.DataFrame:
    """`patch, species, fatality, spread, source`. `release_rows` are the unit table's for the patches' level."""
    table = pd.MultiIndex.from_product([patches, species], names=["patch", "species"]).to_frame()
    table["fatality"] = table["species"].map(settings.deaths.fatality_of)
    table["spread"] = float(settings.deaths.fatality_spread)
    table["source"] = np.where(table["species"].isin(list(settings.deaths.fatality)), "settings", "assumed")
    if release_rows is not None and (release_rows["metric"] == "deaths").any():
        mapped = _mapped_fatality(release_rows, years).reindex(table.index[table["source"] == "assumed"]).dropna()
        table.update(mapped.assign(source="release"))
    return table.reset_index(drop=True)


def _mapped_fatality(rows: pd.DataFrame, years: list[int]) -> pd.DataFrame:
    """The spread is what the deaths' interval has beyond the cases'. Years beyond the release take its nearest."""
    rows = rows[rows["year"].isin(np.clip(years, rows["year"].min(), rows["year"].max()))]
    cases, deaths = (
        rows[rows["metric"] == metric].groupby(["unit_id", "species"])[["value", "upper"]].sum()
        for metric in ("cases", "deaths")
    )
    cases = cases.reindex(deaths.index).where(cases["value"] > 0)
    cases_error, deaths_error = (np.log(sums["upper"] / sums["value"]).fillna(0) for sums in (cases, deaths))
    spread = np.exp(np.sqrt((deaths_error**2 - cases_error**2).clip(0, np.log(10) ** 2)))
    return pd.DataFrame({"fatality": deaths["value"] / cases["value"], "spread": spread})


def with_fatality(per_person: xr.Dataset, table: pd.DataFrame, years: list[int], seed: int) -> xr.Dataset:
    """The members take evenly spaced quantiles of the fatality's error, so that their median is the stated one."""
    stated = xr.Dataset.from_dataframe(table.set_index(["patch", "species"])[["fatality", "spread"]])
    stated = stated.reindex(patch=per_person["patch"], species=per_person["species"])
    others = per_person.sizes["member"] - 1
    ranks = np.random.default_rng(key(seed, "metcap", "fatality")).permutation(others)
    errors = xr.DataArray(np.r_[0, ndtri((ranks + 0.5) / max(others, 1))], dims="member")
    fatality = (stated["fatality"] * stated["spread"] ** (errors / _Z95)).clip(max=1)

    baseline = per_person.sel(scenario=BASELINE, drop=True)
    in_reference = _fatality(baseline.sel(year=years), "year")
    modelled = in_reference.fillna(_fatality(baseline, ["year", "patch"]))
    return per_person.assign(deaths=(per_person["deaths"] * fatality / modelled).fillna(0))


def _fatality(runs: xr.Dataset, over: str | list[str]) -> xr.DataArray:
    sums = runs[["cases", "deaths"]].sum(over)
    return sums["deaths"].where(sums["deaths"] > 0) / sums["cases"].where(sums["cases"] > 0)
