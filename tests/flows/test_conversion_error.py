"""The error of the curves between incidence and prevalence: its size, and where it goes in a run."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

from malariacube.models.conversion import PF_MAX_PREVALENCE, pf_incidence, pf_prevalence, pv_prevalence
from malariacube.models.maps.curve_error import CurveError
from malariacube.schemas.model import RELAPSE_SLOPES
from malariacube.schemas.outputs import ConversionError
from malariacube.store.model import stored_regions
from support import metric, run_inline
from support.project import Project
from support.surveys import add_surveys

SCRIPT = Path(__file__).resolve().parents[2] / "benchmarks/conversion_error.py"
EXACT = {"model.conversion_error.pf": 0, "model.conversion_error.pv": 0}


def test_the_defaults_are_the_estimates_from_the_matched_records(data):
    found = runpy.run_path(str(SCRIPT))["estimates"](data / "prevalence/matched_incidence_prevalence.csv")
    for species, records in {"pf": 294, "pv": 176}.items():
        estimate = found.loc[species, "site"]
        assert estimate["records"] == records
        assert estimate["curve_sd"] == pytest.approx(getattr(ConversionError(), species), abs=0.005)
        assert abs(estimate["mean_gap"]) < 2 * estimate["curve_sd"], "the curve agrees with the records"


def test_the_estimate_is_the_error_of_the_mean_of_sites_and_not_their_scatter():
    rng, site = np.random.default_rng(0), np.repeat(np.arange(100), 5)
    gaps = pd.DataFrame({"gap": rng.normal(0, 1, 100)[site] + rng.normal(0, 1.5, 500), "LAT": site, "LONG": 0})
    found = runpy.run_path(str(SCRIPT))["curve_error"](gaps.assign(INC_LAR=0, INC_UAR=85))
    assert found["curve_sd"] == pytest.approx(np.sqrt(1 / 100 + 1.5**2 / 500), rel=0.15)


def test_a_shift_gives_the_rates_of_a_curve_that_is_so_much_higher():
    shifts = np.float32([[0], [0.4], [-0.4]])
    curve = CurveError(np.zeros(1, np.int32), np.ones(1, bool), shifts, shifts, np.zeros(1, bool))
    owner = np.zeros(200, int)
    measured = np.tile(np.geomspace(1e-7, 0.9, 200, dtype=np.float32), (3, 1))
    cases, beyond_peak = pf_incidence(measured), np.maximum(measured - PF_MAX_PREVALENCE, 0)

    incidence, prevalence = cases.copy(), measured.copy()
    curve.move_falciparum(owner, np.zeros(200, bool), incidence, prevalence)
    expected = pf_prevalence(pf_incidence(measured.astype(float) - beyond_peak) / np.exp(shifts)) + beyond_peak
    assert (incidence == cases).all() and (prevalence[0] == measured[0]).all()
    np.testing.assert_allclose(prevalence[1:], expected[1:], rtol=1e-3)

    incidence, prevalence = cases.copy(), measured.copy()
    curve.move_falciparum(owner, np.ones(200, bool), incidence, prevalence)
    assert (prevalence == measured).all()
    np.testing.assert_allclose(incidence, cases * np.exp(shifts), rtol=1e-6)

    cases = np.tile(np.geomspace(1e-3, 1, 200, dtype=np.float32), (3, 1))
    prevalence = pv_prevalence(cases, 1.2, -10).astype(np.float32)
    curve.move_vivax(owner, np.full(200, 1.2, np.float32), prevalence)
    np.testing.assert_allclose(prevalence, pv_prevalence(cases / np.exp(shifts), 1.2, -10), rtol=1e-3)


@pytest.fixture(scope="module")
def releases(tmp_path_factory):
    """Two countries with large exact counts, with the curves' error and without."""
    project = Project(tmp_path_factory.mktemp("curve"), (2019, 2020), ("pf", "pv"))
    project.rasters["population"] *= 1000
    project.cases = project.cases.assign(cases=project.cases["cases"] * 100)
    project.settings["replicates"] = 400
    project.settings["model"] |= {"fine_scale_sd": 0.0, "drop_share": 0.0, "prevalence_curve": {"start": "printed"}}
    return run_inline(project.write()), run_inline(project.write(), EXACT)


def log_sd(rows):
    return np.log(rows["upper"] / rows["lower"]) / (2 * 1.96)


def test_prevalence_from_exact_counts_is_as_uncertain_as_the_curve(releases):
    uncertain, exact = releases
    per_log_case = {"pf": 1, "pv": RELAPSE_SLOPES["pooled"] / np.log(10)}  # at low prevalence
    for species, slope in per_log_case.items():
        where = {"level": 0, "species": species, "year": 2020}
        expected = slope * getattr(ConversionError(), species)
        np.testing.assert_allclose(log_sd(metric(uncertain, "prevalence", **where)), expected, rtol=0.15)
        assert (log_sd(metric(exact, "prevalence", **where)) < expected / 3).all()
    pd.testing.assert_frame_equal(metric(uncertain, "cases"), metric(exact, "cases"))
    np.testing.assert_array_equal(uncertain.units["value"], exact.units["value"])


def test_a_country_keeps_its_draw_in_every_year_and_another_has_its_own(releases):
    def logits(release):
        [stored] = stored_regions(release)
        pieces = stored.region.pieces()
        ends = pieces[np.array([pieces.column.argmin(), pieces.column.argmax()])]
        return np.array([logit(rates.prevalence[1:]) for rates in stored.ensembles["pv"].rebuild(ends, [2019, 2020])])

    first_year, second_year = logits(releases[0]) - logits(releases[1])
    np.testing.assert_allclose(first_year, second_year, atol=1e-4)
    assert first_year.std() > 0.1 and abs(np.corrcoef(first_year.T)[0, 1]) < 0.15


def test_the_published_preset_takes_the_curves_as_exact_and_says_so(project):
    errors = run_inline(project.write(), {"preset": "published"}).table("uncertainty")
    assert errors["error"][~errors["included"]].str.contains("model.conversion_error").any()


@pytest.mark.parametrize(("route", "species"), [("surveys", "pf"), ("joint", "pv")])
def test_cases_from_surveys_take_the_error_unless_a_total_holds_them(project, route, species):
    name = "P. falciparum" if species == "pf" else "P. vivax"
    add_surveys(project, (-2 if species == "pf" else -3.5) + 0.5 * project.rasters["rain"], species=name)
    project.settings |= {"route": route, "species": [species], "replicates": 200}
    project.cases = pd.DataFrame({"unit_id": ["A"], "year": 2020, "species": species, "cases": 150_000})
    uncertain, exact = run_inline(project.write()), run_inline(project.write(), EXACT)
    cases, prevalence = (
        [metric(release, name, level=0) for release in (uncertain, exact)] for name in ("cases", "prevalence")
    )
    added = np.sqrt(log_sd(cases[0]) ** 2 - log_sd(cases[1]) ** 2)
    assert added["A"] == 0 and added["B"] == pytest.approx(getattr(ConversionError(), species), rel=0.3)
    assert log_sd(prevalence[0])["B"] == pytest.approx(log_sd(prevalence[1])["B"], rel=1e-4)
    assert log_sd(prevalence[0])["A"] > 2 * log_sd(prevalence[1])["A"]
