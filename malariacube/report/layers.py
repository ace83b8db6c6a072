"""The variables of a cube, by species, metric and statistic."""

from dataclasses import dataclass

import xarray as xr

from malariacube.schemas.cube import STATISTICS
from malariacube.schemas.metrics import describe


@dataclass(frozen=True)
class CubeLayer:
    """A variable of the cube, by its parts."""

    variable: str
    species: str
    """Empty for one that serves every species, such as `population`."""
    metric: str
    statistic: str
    """`value`, `lower`, `upper` or `sd`."""


def layers_of(cube: xr.Dataset, species: list[str]) -> list[CubeLayer]:
    """Every map of the cube, the most important first."""
    layers = []
    for variable in map(str, cube.data_vars):
        if cube[variable].ndim == 3:
            ending = next((e for e in STATISTICS if e and variable.endswith(e) and variable[: -len(e)] in cube), "")
            one = next((one for one in species if variable.startswith(f"{one}_")), "")
            metric = variable.removesuffix(ending).removeprefix(f"{one}_")
            layers.append(CubeLayer(variable, one, metric, ending[1:] or "value"))
    order = [ending[1:] or "value" for ending in STATISTICS]
    return sorted(layers, key=lambda x: (describe(x.metric).rank, x.metric, x.species, order.index(x.statistic)))
