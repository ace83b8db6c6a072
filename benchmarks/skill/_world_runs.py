"""Coarse runs of examples/world with some of its evidence hidden, and their scores."""

import subprocess
import sys
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from malariacube.flows.inputs import read_inputs
from malariacube.flows.release import release as release_flow
from malariacube.readers.inputs import Inputs
from malariacube.readers.settings import load_settings
from malariacube.runtime.run import Run
from malariacube.schemas.errors import Findings
from malariacube.store.folder import Folder
from malariacube.store.release import Release
from skill import ROOT

EXAMPLE = ROOT / "examples/world"
COARSE = {"grid.resolution_arcmin": 20, "model.mesh_nodes": 400, "species": ["pf"]}
HIDDEN_TOGETHER = (("IND", "COL", "ETH"), ("IDN", "KEN", "PER"), ("NGA", "MOZ", "BRA"))
"""The countries of one run lie in different regions, so each keeps all its neighbours' evidence."""
YEARS = (2018, 2021)
SCORED_YEAR = {"NGA": 2021, "PER": 2019, "BRA": 2019, "ETH": 2018}
USUAL_YEAR = 2020
SOUTH_AMERICA = ("BOL", "BRA", "COL", "ECU", "GUY", "PER", "SUR", "VEN")
BRAZIL_PEOPLE = [{"path": "inputs/population_2020_brazil.tif"}, {"path": "inputs/population_2000_coarse.tif"}]
LORETO = "PER-16"


def example_inputs(store: Path, overrides: dict, **replaced: object) -> Inputs:
    if not (EXAMPLE / "inputs").exists():
        subprocess.run([sys.executable, EXAMPLE / "prepare.py"], check=True)
    settings = load_settings(EXAMPLE / "run.toml", COARSE | {"store": str(store)} | overrides)
    findings = Findings()
    inputs = read_inputs(settings.model_copy(update={"ages": None, "deaths": None} | replaced), findings)
    findings.stop_on_problems()
    return inputs


def run_with_exact_totals(inputs: Inputs) -> Release:
    """Without the totals' bounds, a province's interval is that of its share."""
    exact = inputs.cases.assign(cases_lower=np.nan, cases_upper=np.nan)
    return release_flow(Run(Folder(inputs.settings.store)), replace(inputs, cases=exact))


def without_local_data(inputs: Inputs, countries: Collection[str]) -> Inputs:
    units = inputs.units
    is_country = units.table["unit_id"].isin(countries).to_numpy()
    inside = np.flatnonzero(units.tree.within(is_country) & ~is_country)
    points = inputs.surveyed.surveys
    areas = inputs.surveyed.areas
    border = units.table.geometry[is_country].union_all().simplify(0.05).buffer(0.3)
    points = points[~shapely.contains_xy(border, points["longitude"], points["latitude"])]
    surveyed = replace(inputs.surveyed, surveys=points, areas=areas[~areas["unit"].isin(inside)])
    return replace(inputs, cases=inputs.cases[~inputs.cases["unit"].isin(inside)], surveyed=surveyed)


def hidden_countries(store: Path, groups: Collection[Collection[str]] = HIDDEN_TOGETHER) -> Iterator[dict]:
    """A score for each country, from a run that has none of its counts or surveys but its national totals."""
    inputs = example_inputs(store, {"years": list(YEARS)})
    for countries in groups:
        release = run_with_exact_totals(without_local_data(inputs, countries))
        for country in countries:
            yield {"country": country} | _scores(_provinces(inputs, release, country))


def _provinces(inputs: Inputs, release: Release, country: str) -> pd.DataFrame:
    """Each province's hidden count, or its infected people where it has only a prevalence, beside the map's."""
    year = SCORED_YEAR.get(country, USUAL_YEAR)
    table = inputs.units.table
    provinces = table["unit_id"][table["parent_id"] == country]
    rows = release.units.query("year == @year and level == 1").set_index(["metric", "unit_id"])
    people = rows.loc["population", "value"]
    counts, areas = (
        hidden[hidden["year"] == year].set_index("unit").join(provinces.rename("province"), how="inner")
        for hidden in (inputs.cases, inputs.surveyed.areas)
    )
    if len(counts):
        observed = counts.set_index("province")["cases"]
        mapped = rows.loc["cases", ["value", "lower", "upper"]]
    else:
        observed = (areas.set_index("province")["pr_standard"] * people).dropna()
        mapped = rows.loc["prevalence", ["value", "lower", "upper"]].mul(people, axis=0)
    return mapped.assign(people=people, observed=observed).dropna()


def _scores(provinces: pd.DataFrame) -> dict:
    """Shares are put on the scale of the hidden counts, and half a case is added before taking logarithms."""
    observed = provinces["observed"]
    mapped = provinces[["value", "lower", "upper"]] * observed.sum() / provinces["value"].sum()
    flat = provinces["people"] * observed.sum() / provinces["people"].sum()
    model_error, flat_error = (np.log((guess + 0.5) / (observed + 0.5)) for guess in (mapped["value"], flat))
    return {
        "provinces": len(provinces),
        "model": float(np.sqrt(np.mean(model_error**2))),
        "flat": float(np.sqrt(np.mean(flat_error**2))),
        "coverage": float(observed.between(mapped["lower"] - 0.5, mapped["upper"] + 0.5).mean()),
    }


def national_totals_alone(store: Path) -> dict[str, float]:
    """Eight South American countries with WHO's totals, the example's covariates, no limits and default settings."""
    store.mkdir(parents=True, exist_ok=True)
    overrides: dict = {"model.slopes": {}, "population.fill": [], "population.fallback": BRAZIL_PEOPLE, "units": []}
    for level, name in enumerate(("countries", "provinces")):
        shapes = gpd.read_parquet(EXAMPLE / f"inputs/{name}.parquet")
        shapes[shapes["parent" if level else "id"].isin(SOUTH_AMERICA)].to_parquet(store / f"{name}.parquet")
        overrides["units"].append({"path": str(store / f"{name}.parquet"), "level": level, "id": "id"})
    overrides["units"][1]["parent"] = "parent"
    only = {"unit_id": list(SOUTH_AMERICA)}
    cases, species, people = (
        {"path": f"inputs/{name}.csv", "only": only} for name in ("cases", "species", "population")
    )
    overrides |= {"cases": cases | {"species_counts": species}, "population.totals": people}
    inputs = example_inputs(store, overrides, regions={}, limits={}, surveys=None, prevalence=None)
    return _steadiness(inputs, run_with_exact_totals(inputs))


def _steadiness(inputs: Inputs, release: Release) -> dict[str, float]:
    cases = release.units.query("metric == 'cases'").set_index(["unit_id", "year"])[["value", "lower", "upper"]]
    country = inputs.units.table.query("level == 1").set_index("unit_id")["parent_id"]
    central = cases["value"].unstack()
    shares = central.loc[country.index] / central.loc[country].to_numpy()
    steps = np.log(shares.where(shares > 0)).diff(axis=1).abs()
    reported = pd.read_csv(EXAMPLE / "inputs/cases.csv").query("species == 'pf' and 2014 <= year <= 2018")
    peru = reported[reported["unit_id"].str.fullmatch(r"PER-\d\d")].groupby("unit_id")["cases"].sum()
    loreto = cases.loc[LORETO, 2016] / central.loc["PER", 2016]
    return {
        "largest yearly move of a province's share": float(np.exp(steps.max(axis=None))),
        **{f"Loreto's share, {name}": float(share) for name, share in loreto.items()},
        "Loreto's reported share": float(peru[LORETO] / peru.sum()),
    }
