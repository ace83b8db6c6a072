"""288 synthetic countries, each a world of its own with a reporting error that its four districts share.

`pytest -s` prints the coverage.
"""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from support import metric, run_inline
from support.plans import planned, unit_keys
from support.project import GRID, Project

COUNTRIES = [f"C{n:03}" for n in range(288)]
YEARS = (2019, 2020)


def worlds(folder, evidence):
    """The project, and countries × years of true cases."""
    project, rng, units = Project(folder, years=YEARS), np.random.default_rng(0), []
    for name, (down, across) in zip(COUNTRIES, np.ndindex(12, 24), strict=True):
        west, south, side = 10 + across / 12, down / 12, 1 / 24
        units.append((name, 0, shapely.box(west, south, west + 2 * side, south + 2 * side)))
        for n, (x, y) in enumerate(np.array([west, south]) + side * np.array(list(np.ndindex(2, 2)))):
            units.append((f"{name}-{n}", 1, shapely.box(x, y, x + side, y + side)))
    project.units = gpd.GeoDataFrame(units, columns=["id", "level", "geometry"], crs=4326)
    project.rasters["population"], project.settings["replicates"] = np.full(GRID.shape, 1e5), 100
    truth = 3000 * rng.lognormal(0, 0.5, (288, 4, 1)) * rng.lognormal(-0.1, 0.2, (288, 1, 2))
    rows = pd.MultiIndex.from_product([[f"{name}-{n}" for name in COUNTRIES for n in range(4)], YEARS])
    rows = rows.to_frame(index=False, name=["unit_id", "year"]).assign(species="pf")
    if evidence == "reports":
        # Uniform and lasting: the share who seek public care, and how much of the untreated 30% of fevers is malaria.
        found = rng.uniform(0.4, 0.6, (288, 1, 1)) / rng.uniform(0.7, 1, (288, 1, 1))
        seeking = {"seek_public_lower": 0.4, "seek_public_upper": 0.6, "seek_any_lower": 0.7}
        project.cases = rows.assign(confirmed=rng.poisson(truth * found).ravel(), **seeking)
        project.settings["reports"] = project.settings.pop("cases")
    else:
        error = rng.multivariate_normal([0, 0], 0.25**2 * np.array([[1, 0.85], [0.85, 1]]), (288, 1))
        project.cases = rows.assign(cases=rng.poisson(truth * np.exp(error)).ravel())
        project.settings["cases"]["error"] = 0.25 * (evidence == "stated error")
    return project, truth.sum(axis=1)


def national_draws(plan, year):
    totals, tree = plan.totals[year], plan.region.units.tree
    draws = totals.coarsest(plan.settings.seed, "pf", year, np.arange(1, 101), unit_keys(plan))
    countries = plan.region.units.table["unit_id"].to_numpy()[tree.parent[totals.counts.unit]]
    return pd.DataFrame(draws.T).groupby(countries).sum().loc[COUNTRIES].to_numpy()


def coverage(truth, lower, upper):
    return round(float(np.mean((lower <= truth) & (truth <= upper))), 3)


@pytest.mark.parametrize(
    ("evidence", "least", "most"),
    [("stated error", 0.9, 0.98), ("reports", 0.9, 1.0), ("unstated error", 0, 0.3)],
)
def test_the_intervals_of_a_total_and_of_its_change_hold_the_truth(tmp_path_factory, evidence, least, most):
    project, truth = worlds(tmp_path_factory.getbasetemp() / "worlds", evidence)
    plan = planned(project)[1]
    before, after = (national_draws(plan, year) for year in YEARS)
    for true, draws in ((truth[:, 1], after), (truth[:, 1] / truth[:, 0], after / before)):
        held = coverage(true, *np.quantile(draws, [0.025, 0.975], axis=1, method="weibull"))
        print(evidence, held)
        assert least <= held <= most


@pytest.mark.slow
def test_so_do_those_that_a_release_publishes(tmp_path):
    project, truth = worlds(tmp_path, "stated error")
    release = run_inline(project.write())
    totals = metric(release, "cases", year=2020).loc[COUNTRIES]
    changes = release.table("change").query("metric == 'cases' and species == 'pf'").set_index("unit_id").loc[COUNTRIES]
    for true, rows in ((truth[:, 1], totals), (truth[:, 1] / truth[:, 0], changes)):
        held = coverage(true, rows["lower"], rows["upper"])
        print(held)
        assert 0.9 <= held <= 0.98
