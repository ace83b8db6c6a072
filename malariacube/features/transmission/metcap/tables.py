"""A simulation's arrays as tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from malariacube.features.transmission.metcap.compartments import ROWS, SPECIES
from malariacube.features.transmission.metcap.member import Member
from malariacube.features.transmission.metcap.model import World
from malariacube.features.transmission.metcap.outcomes import STATISTICS
from malariacube.features.transmission.metcap.solver import MONTHS
from malariacube.features.transmission.metcap.study import Study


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
    if metric.startswith(("prevalence", "health_system", "drift")):
        return "1"
    return "year-1" if metric == "incidence" else "count"
