import runpy

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import malariacube
from malariacube.models.conversion import pv_logit_term, pv_prevalence
from malariacube.models.surveys.vivax_refit import match_counts, pv_incidence, refit


def test_battles_records_give_the_slope_of_an_independent_regression(data, tmp_path, monkeypatch, request):
    monkeypatch.setenv("MALARIACUBE_DATA", str(data))
    runpy.run_path(request.config.rootpath / "examples/vivax_refit/prepare.py")["main"](tmp_path)
    rows, fit = pd.read_csv(tmp_path / "matched.csv"), malariacube.refit_pv(tmp_path / "matched.csv")
    plain = sm.GLM(
        rows["prevalence"],
        pv_logit_term(rows["incidence"].to_numpy()),
        sm.families.Binomial(),
        offset=np.full(176, fit.intercept),
        var_weights=rows["examined"],
    ).fit()
    assert fit.slopes["pooled"] == pytest.approx(plain.params.iloc[0], abs=1e-4) == pytest.approx(1.18, abs=0.005)
    assert fit.slopes["melanesia"] > fit.slopes["south_america"]


def test_zone_slopes_and_the_polygon_terms_are_recovered():
    rng, slopes = np.random.default_rng(0), {"melanesia": 1.25, "south_america": 1.05, "own_zone": 1.15}
    rows = pd.DataFrame({"relapse_zone": rng.choice(list(slopes), 900), "incidence": 10 ** rng.uniform(-3, 0, 900)})
    term, polygon = pv_logit_term(rows["incidence"]), rng.random(900) < 0.5
    chance = expit(-10 + rows["relapse_zone"].map(slopes) * term + polygon * (2 - 0.3 * term))
    rows = rows.assign(examined=2000, prevalence=rng.binomial(2000, chance) / 2000)
    fit = refit(rows.assign(source=np.where(polygon, "polygon", "study")), -10)
    assert {zone: fit.slopes[zone] for zone in slopes} == pytest.approx(slopes, abs=0.005)
    terms = fit.terms.set_index("term")["value"]
    assert terms["polygon_intercept"] == pytest.approx(2, abs=0.1)
    assert terms["polygon_slope"] == pytest.approx(-0.3, abs=0.02)
    assert fit.slopes["monsoon_asia"] == terms["mean_slope"] == pytest.approx(1.15, abs=0.01)


def test_a_survey_takes_the_finest_unit_with_counts_and_then_the_nearest_year():
    parent = np.array([-1, 0, 0, -1])
    counts = pd.DataFrame({"unit": [0, 0, 1, 1], "year": [2005, 2010, 2000, 2020]})
    found = match_counts(np.array([1, 1, 1, 2, 3]), np.array([2005, 2010, 2011, 2009, 2005]), parent, counts)
    assert list(found) == [2, 2, 3, 1, -1]


def test_incidence_from_prevalence_inverts_the_conversion():
    incidence = np.array([0, 1e-5, 0.01, 0.9])
    found = pv_incidence(np.append(pv_prevalence(incidence, 1.2, -9.98), 1), np.array(1.2), -9.98)
    np.testing.assert_allclose(found, [*incidence, 1], rtol=1e-6)


def test_incidence_per_thousand_is_refused(tmp_path):
    (tmp_path / "m.csv").write_text("relapse_zone,incidence,examined,prevalence\nMelanesia,139,100,0.02\n")
    with pytest.raises(malariacube.InputError, match="row 2.*not per 1,000"):
        malariacube.refit_pv(tmp_path / "m.csv")
