import numpy as np
import pytest

from malariacube import InputError, check, class_estimate
from support import metric, run_inline
from support.burden import write_table

SHARES = np.array([0.2, 0.3, 0.5])
HYPER, MESO = SHARES @ [1.09, 0.64, 0.12], SHARES @ [0.45, 0.45, 0.30]


@pytest.fixture
def classed(project):
    """1,000 people a pixel. A's north is hyper-endemic and its south free; B is meso-endemic, and half urban."""
    classes, urban = np.full((24, 48), 2.0), np.zeros((24, 48))
    classes[:12, :24], classes[12:, :24], urban[:12, 24:] = 3, 0, 1
    project.rasters |= {"population": np.full((24, 48), 1000.0), "classes": classes, "urban": urban}
    project.settings |= {
        "ages": {"shares": SHARES.tolist()},
        "classes": {"raster": "classes.tif", "urban": "urban.tif"},
    }
    return project


def test_people_times_rates_are_reduced_by_coverage_among_those_at_risk(classed):
    rows = [("A", 0.2, 14_400, 5, 0.75, 0.25)]
    columns = "unit_id net_coverage households_sprayed household_size pf_share share_at_risk"
    classed.settings["classes"]["coverage"] = write_table(classed, "coverage", rows, columns)
    classed.settings["species"] = ["pf", "pv"]
    del classed.settings["cases"]
    found = class_estimate(classed.write())
    table = found.table.set_index(["unit_id", "species"])
    both = 288_000 * HYPER * (1 - 0.5 * 0.4) * (1 - 0.5 * 0.25)
    assert table["cases"]["A"].tolist() == pytest.approx([0.75 * both, 0.25 * both], rel=1e-5)
    assert table["cases"]["B"].tolist() == pytest.approx([288_000 * MESO * 1.3, 0], rel=1e-5)
    assert table["cases_at_reported_risk"]["A", "pf"] == pytest.approx(0.75 * both / 2, rel=1e-5)
    assert any("classes.net_efficacy" in line for line in found.assumptions)
    assert not (classed.folder / "out").exists()


def test_a_trend_carries_the_estimate_on(classed):
    trend = write_table(classed, "trend", [("A", 2018, 40), ("A", 2022, 20)], "unit_id year indicator")
    classed.settings["classes"] |= {"trend": trend, "base_year": 2018}
    cases = class_estimate(classed.write()).table.set_index("unit_id")["cases"]
    assert cases[["A", "B"]].tolist() == pytest.approx([288_000 * HYPER * 0.75, 288_000 * MESO * 1.3], rel=1e-5)


def test_a_coarser_grid_takes_the_commonest_class_and_never_their_mean(classed):
    classed.rasters["classes"][:] = 4
    classed.rasters["classes"][::2, ::2] = 0
    table = class_estimate(classed.write(), overrides={"grid.resolution_arcmin": 5}).table
    np.testing.assert_allclose(table["population_holo"], table["population"], rtol=1e-5)


def test_a_country_without_reports_takes_a_labelled_fallback_total(classed):
    classed.cases = classed.cases[classed.cases["unit_id"].str.startswith("A")]
    release = run_inline(classed.write(), {"classes.fallback": True})
    cases = metric(release, "cases")
    assert cases["value"]["B"] == pytest.approx(288_000 * MESO * 1.3, rel=1e-5)
    assert cases["value"]["A"] == pytest.approx(classed.cases.set_index("unit_id")["cases"]["A"], rel=1e-5)
    assert cases["flag"][["A", "B", "B2"]].tolist() == ["", "class_estimate", "class_estimate"]
    assert cases["upper"]["B"] > 2 * cases["lower"]["B"]
    assert any("Units B have no pf reports" in warning for warning in release.manifest.warnings)


def test_a_value_that_is_no_class_is_refused(classed):
    classed.rasters["classes"][3, 3] = 0.37
    with pytest.raises(InputError, match="classes.tif: holds 0.37, which is no class"):
        check(classed.write())
