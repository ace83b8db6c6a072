import numpy as np
import pandas as pd
import pytest

from malariacube import InputError, check, verify
from malariacube.demo.world import write_raster
from malariacube.geo.grid import Grid
from malariacube.geo.tree import Tree
from malariacube.models.preparation.limits import relief, suitability, to_spare
from support import metric, run_inline
from support.project import GRID, Project

NORTH, MIDDLE, SOUTH = slice(0, 8), slice(8, 16), slice(16, 24)


def write_months(project, months):
    project.folder.mkdir(exist_ok=True)
    write_raster(project.folder / "months.tif", months, GRID)


def climate(folder, years=(2020, 2020)):
    """Only July is warm. It is too cold for Pf in the north (19 °C), and for Pv too in its first four rows (17 °C)."""
    project, months = Project(folder, years, ("pf", "pv")), np.full((12, *GRID.shape), 10.0)
    months[6], months[6, NORTH], months[6, :4] = 25, 19, 17
    write_months(project, months)
    project.rasters["ndvi"], project.rasters["duffy"] = np.full(GRID.shape, 0.6), np.zeros(GRID.shape)
    project.rasters["ndvi"][SOUTH, :4], project.rasters["duffy"][:, 24:] = 0.1, 0.75
    shared = {"temperature": "months.tif", "greenness": "ndvi.tif"}
    project.settings["limits"] = {"pf": shared, "pv": shared | {"duffy_negative": "duffy.tif"}}
    project.cases = project.cases[project.cases["unit_id"].isin(["A", "B"])].assign(cases=500.0)
    return project


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    project = climate(tmp_path_factory.mktemp("limits"), (2020, 2021))
    reports = pd.DataFrame({"unit_id": ["A1", "A5"], "year": 2021, "species": "pf", "cases": 20.0})
    project.cases = pd.concat([project.cases, reports])
    (project.folder / "free.csv").write_text("unit_id,first_year\nA4,2021\nA5,\n")
    project.settings["limits"]["pf"]["free"] = "free.csv"
    project.settings["covariates"]["warmth"] = {"path": "months.tif", "suitability": "pf"}
    return project, run_inline(project.write())


def share_at_risk(release, species, year):
    where = {"species": species, "year": year}
    return metric(release, "population_at_risk", **where)["value"] / metric(release, "population", **where)["value"]


@pytest.mark.parametrize(("species", "days"), [("pf", [0.02679, 2.6566, 2.8958]), ("pv", [0.39686, 3.3875, 3.3514])])
def test_suitability_has_the_values_of_the_published_formulae(species, days):
    assert suitability(np.array([18.0, 25, 30]), species) == pytest.approx(days, rel=2e-4)
    assert suitability(np.array([-5.0, 14, 45]), species).tolist() == [0, 0, 0]


def test_cold_and_bare_land_has_no_malaria(mapped):
    cube = mapped[1].cube.sel(year=2020)
    pf, pv = cube["pf_incidence"].values[:, 16:], cube["pv_incidence"].values
    assert not pf[NORTH].any()
    assert pf[SOUTH].all()
    assert not pv[:4].any()
    assert pv[4:16].all()
    assert not pv[SOUTH, :4].any()


def test_elevation_parts_the_warm_valleys_of_a_coarse_cell_from_its_cold_hills(tmp_path):
    """Cells of 4 × 4 pixels have 20 °C, and every other column lies 200 m above their mean, at 18.7 °C."""
    project = climate(tmp_path)
    coarse = Grid.covering(GRID.bounds, 4 * 60 * GRID.step)
    write_raster(project.folder / "months.tif", np.full((12, *coarse.shape), 20.0), coarse)
    project.rasters["heights"] = np.tile([1300.0, 1700.0], (GRID.height, GRID.width // 2))
    project.settings["limits"] = {"pf": {"temperature": "months.tif", "elevation": "heights.tif"}}
    incidence = run_inline(project.write()).cube["pf_incidence"].values[0]
    assert incidence[:, ::2].all()
    assert not incidence[:, 1::2].any()


def test_an_even_slope_has_no_relief_as_coarse_cells_show_it_already():
    rows, columns = np.indices((20, 20)).reshape(2, -1) + np.array([[40], [80]])
    above = relief(30.0 * rows - 10.0 * columns, rows, columns, np.ones(400), 4).reshape(20, 20)
    np.testing.assert_allclose(above[2:-2, 2:-2], 0, atol=1e-9)


def test_duffy_negativity_scales_the_people_at_risk_and_totals_still_hold(mapped):
    release = mapped[1]
    assert share_at_risk(release, "pv", 2020)[["A4", "B4"]].tolist() == pytest.approx([1, 0.25])
    cases = (release.cube["pv_incidence"] * release.cube["population"]).sel(year=2020)
    assert float(cases[:, 24:].sum()) == pytest.approx(500, rel=1e-5)
    verify(mapped[0].folder / "out")


def test_a_table_frees_units_in_its_years(mapped):
    assert share_at_risk(mapped[1], "pf", 2020)[["A4", "A5"]].tolist() == [1, 0]
    assert share_at_risk(mapped[1], "pf", 2021)["A4"] == 0


def test_units_that_report_cases_are_spared_by_name(mapped):
    assert share_at_risk(mapped[1], "pf", 2021)[["A0", "A1", "A5"]].tolist() == [0, 1, 1]
    [warning] = [text for text in mapped[1].manifest.warnings if "lifted" in text]
    assert "A1" in warning
    assert "A5" in warning


def test_a_parent_is_spared_only_if_its_children_are_not_enough():
    tree, nobody, everyone = Tree(np.array([-1, 0, 0])), np.zeros(3), np.array([0.0, 100, 100])
    assert to_spare(tree, np.array([10, 10, 0]), nobody, everyone).tolist() == [False, True, False]
    assert to_spare(tree, np.array([150, 10, 0]), nobody, everyone).tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("months", "words"),
    [(np.full((1, *GRID.shape), 20), "only 1 of a year's twelve"), (np.full((12, *GRID.shape), 293), "cannot be °C")],
)
def test_temperatures_that_are_not_monthly_celsius_are_refused(tmp_path, months, words):
    project = climate(tmp_path)
    write_months(project, months)
    with pytest.raises(InputError, match=words):
        check(project.write())
