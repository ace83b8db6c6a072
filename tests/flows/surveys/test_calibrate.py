import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import malariacube
from malariacube.models.conversion import pf_prevalence, pv_prevalence
from support import metric, run_inline
from support.project import GRID, Project
from support.surveys import add_surveys, survey_rows, write_surveys


def test_surveys_teach_the_disaggregation_a_hump_that_a_line_cannot_follow(tmp_path):
    project = Project(tmp_path, species=("pf", "pv"))
    project.rasters["rain"] = np.random.default_rng(0).normal(project.rasters["rain"], 0.7)
    truth = 0.01 + 0.2 * np.exp(-(project.rasters["rain"] ** 2))
    by_district = (truth * project.rasters["population"]).reshape(3, 8, 2, 3, 8).sum(axis=(1, 4))
    ids = [f"{country}{3 * down + across}" for down in range(3) for country in "AB" for across in range(3)]
    rows = pd.DataFrame({"unit_id": ids, "year": 2020, "cases": by_district.ravel()})
    project.cases = pd.concat([rows.assign(species="pf"), rows.assign(species="pv")])
    add_surveys(project, logit(pf_prevalence(truth)), 120)
    project.settings["model"]["curvature"] = False
    plain, learned = run_inline(project.write()), run_inline(project.write(), {"learners.folds": 3})

    errors = [np.abs(release.cube["pf_incidence"][0] - truth).mean() for release in (plain, learned)]
    assert errors[1] < errors[0] / 2
    table, fits = learned.table("learners"), {fit.species: list(fit.coefficients) for fit in learned.manifest.fits}
    assert (len(table), table["selected"].sum()) == (6, 5)
    assert fits["pf"][1:6] == [f"learned.pf.{name}" for name in table["learner"][table["selected"]]]
    assert "covariates.rain" not in fits["pf"] and "covariates.rain" in fits["pv"]
    assert any("pv has surveys in 0 pixels" in warning for warning in learned.manifest.warnings)
    assert not any("close to noise" in warning for warning in learned.manifest.warnings)


def test_check_refuses_to_learn_from_a_few_surveys(project):
    add_surveys(project, count=12)
    with pytest.raises(malariacube.InputError, match="pf has surveys in 12 pixels, and learning needs 30"):
        malariacube.check(project.write(), overrides={"learners.keep": 5})


def test_a_run_refits_the_vivax_slopes_with_its_own_surveys_and_uses_them(tmp_path):
    project = Project(tmp_path, species=("pv",))
    incidence = np.geomspace(0.001, 1, 30)
    studies = {"incidence": incidence, "examined": 5000, "prevalence": pv_prevalence(incidence, 1.3, -9.981608)}
    pd.DataFrame(studies).assign(relapse_zone="South America").to_csv(tmp_path / "matched.csv", index=False)
    write_surveys(project, survey_rows(GRID.lon[[2, 10]], GRID.lat[2], 2015, 100, [20, 30], "P. vivax", (1, 99)))
    project.cases = project.cases[project.cases["unit_id"] != "A1"]
    release = run_inline(project.write(), {"pv_refit": "matched.csv", "model.relapse_zone": "south_america"})

    cube = release.cube
    np.testing.assert_allclose(cube["pv_prevalence"], pv_prevalence(cube["pv_incidence"], 1.3, -9.981608), rtol=0.01)
    rates = project.cases.set_index("unit_id")["cases"] / metric(release, "population")["value"]
    matched = release.table("pv_refit_data").query("source == 'polygon'")
    np.testing.assert_allclose(matched["incidence"], rates[["A0", "A"]], rtol=1e-5)
    assert "polygon_slope" in set(release.table("pv_refit")["term"])
