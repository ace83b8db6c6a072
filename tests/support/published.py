"""One small synthetic release with awkward names and a coast, shared by the tests that only read it."""

from functools import cache

import numpy as np
import shapely

from support import run_inline
from support.project import GRID, Project

NAMES = {
    "A0": "<script>document.title='run'</script>",
    "A1": "=1+1",
    "A2": "<img src=x onerror=\"document.title='run'\">",
    "A3": "@SUM(A1)",
    "A4": 'Côte d\'Été, "Nord"',
    "A5": "#N/A",
}
TITLE = "</title><b>$x^$</b> {{ 7 * 7 }}"
YEARS = [2019, 2020, 2021]


MODELS = ["joint", "yearly"]
"""The default model, and the one that fits years separately."""


def published(tmp_path_factory, model="joint"):
    return _published(tmp_path_factory.getbasetemp() / f"published-{model}", model)


@cache
def _published(folder, model):
    """A slanting coast cuts B's east. A8 has no polygon, so it is A's remainder. B has no total in 2021.

    A6 is outside the limits of P. vivax, and nobody lives in one pixel of A0.
    """
    project = Project(folder, (YEARS[0], YEARS[-1]), ("pf", "pv"))
    land = shapely.Polygon([(10, 0), (11.8, 0), (11.99, 1), (10, 1)])
    units = project.units[project.units["id"] != "A8"]
    project.units = units.assign(geometry=units.intersection(land), name=units["id"].replace(NAMES))
    cases = project.cases
    cases["cases"] *= np.where(cases["species"] == "pv", 0.25, 1) * (1 - 0.2 * (cases["year"] - YEARS[0]))
    unknown = (cases["unit_id"] == "A8") | (cases["unit_id"].str.startswith("B") & (cases["year"] == 2021))
    project.cases = cases[~unknown & ((cases["unit_id"] != "A6") | (cases["species"] != "pv"))]
    project.rasters["population"][1, 1] = 0
    project.rasters["limits"] = np.ones(GRID.shape)
    project.rasters["limits"][16:, :8] = 0
    project.settings |= {"name": TITLE, "limits": {"pv": "limits.tif"}, "exceedance": {"incidence": [0.02]}}
    if model == "yearly":
        project.settings["model"]["fitted_years"] = [2019, 2021]
    for block in project.settings["units"]:
        block["name"] = "name"
    return run_inline(project.write())
