"""A simulation's arrays as tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from malariacube.models.metcap.calibration import Member
from malariacube.models.metcap.compartments import ROWS, SPECIES
from malariacube.models.metcap.model import World
from malariacube.models.metcap.outcomes import STATISTICS, as_table, skill
from malariacube.models.metcap.solver import MONTHS
from malariacube.models.metcap.study import Study
from malariacube.schemas.scenario import ALL_PATCHES, BASELINE


def state_table(world: World, states: np.ndarray, scenarios: Sequence[str], patches: pd.Series) -> pd.DataFrame:
    """People in each compartment, from shares that are scenarios × months × `ROWS` × patches."""
    people = (states * world.people).transpose(0, 3, 1, 2)
    scenario, patch, month, row = np.indices(people.shape, np.int32).reshape(4, -1)
    species, compartments = zip(*ROWS, strict=True)
    return pd.DataFrame(
        {
            "scenario": pd.array(list(scenarios), "str").take(scenario),
            "patch": pd.array(list(patches), "str").take(patch),
            "species": pd.array(list(species), "str").take(row),
            "time": world.first_year + month / MONTHS,
            "compartment": pd.array(list(compartments), "str").take(row),
            "people": people.ravel(),
        }
    )


def patch_table(patches: pd.DataFrame, species: Sequence[str], members: Sequence[Member]) -> pd.DataFrame:
    """Each patch's people and centre, and the mosquitoes per person of the central run and the ensemble."""
    mosquitoes = np.stack([member.mosquitoes for member in members])
    lower, upper = np.quantile(mosquitoes, [STATISTICS["lower"], STATISTICS["upper"]], axis=0, method="weibull")
    columns = {"mosquitoes": mosquitoes[0], "mosquitoes_lower": lower, "mosquitoes_upper": upper}
    known = patches[["patch", "population", "lat", "lon"]].astype(dict.fromkeys(["population", "lat", "lon"], float))
    parts = [
        known.assign(species=one, **{name: values[SPECIES.index(one)] for name, values in columns.items()})
        for one in species
    ]
    return pd.concat(parts, ignore_index=True)


def parameter_table(study: Study, members: Sequence[Member]) -> pd.DataFrame:
    rows = [{"draw": one.draw, "misfit": one.misfit} | study.model(one.draw).values for one in members]
    return pd.DataFrame(rows)


def as_arrays(yearly: xr.Dataset) -> xr.Dataset:
    """A variable for each metric, and for its `_lower`, `_upper` and `_central`."""
    endings = {"value": "", "lower": "_lower", "upper": "_upper", "central": "_central"}
    return xr.Dataset(
        {
            f"{metric}{ending}": values.sel(statistic=statistic, drop=True).assign_attrs(units=_units(str(metric)))
            for metric, values in yearly.items()
            for statistic, ending in endings.items()
        }
    )


def _units(metric: str) -> str:
    return "1" if metric.startswith(("prevalence", "health_system")) else "year-1" if metric == "incidence" else "count"


def beside_cases(study: Study, yearly: xr.Dataset, seen: int) -> pd.DataFrame:
    """The baseline in each patch-year with past cases. Years after the first `seen` also get the last seen count."""
    assert study.cases is not None
    labels = {
        "year": study.world.first_year + np.arange(study.past_years),
        "species": list(SPECIES),
        "patch": [patch for patch in yearly["patch"].to_numpy() if patch != ALL_PATCHES],
    }
    past = xr.DataArray(study.cases, labels).to_dataframe("observed").reset_index().dropna()
    is_seen = past["year"] < study.world.first_year + seen
    last = past[is_seen].groupby(["patch", "species"])["observed"].last().rename("no_change")
    past = past.join(last, on=["patch", "species"])
    past["no_change"] = past["no_change"].mask(is_seen)
    modelled = as_table(yearly[[study.calibration.observed]].sel(scenario=BASELINE, drop=True))
    return modelled.drop(columns="metric").merge(past)


def skill_table(fit: pd.DataFrame) -> pd.DataFrame:
    """The errors of the fit, of the forecast, and of "no change" in the forecast's years."""
    rows = []
    for (species, kind), part in fit.groupby(["species", "kind"]):
        about = {"species": species, "kind": kind, "first_year": part["year"].min(), "last_year": part["year"].max()}
        rows.append(about | skill(part, "value", bounds=True))
        if kind == "forecast":
            rows.append(about | {"kind": "no change"} | skill(part, "no_change", bounds=False))
    return pd.DataFrame(rows)
