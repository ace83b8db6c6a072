import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from malariacube.models.surveys.ages import AGE_WEIGHTS, CURVES, age_factor, relative_to_standard
from malariacube.models.surveys.standard import standard_prevalence
from malariacube.schemas.surveys import Standardisation


def test_reproduces_the_malaria_atlas_projects_own_conversions(data):
    rows = pd.read_csv(data / "prevalence/matched_incidence_prevalence.csv").query("SPECIES == 'Pf'")
    rows = rows.dropna(subset=["INC_LAR", "INC_UAR", "PfPR2_10", "MAPPR_Stand"])
    rows = rows[(rows["INC_LAR"] % 1 == 0) & (rows["INC_UAR"] % 1 == 0)]
    found = rows["PfPR2_10"] * relative_to_standard("pf", rows["INC_LAR"], rows["INC_UAR"])
    assert len(rows) > 500
    np.testing.assert_allclose(found, rows["MAPPR_Stand"], rtol=0, atol=1e-5)


def test_part_years_count_in_proportion_and_no_width_is_the_year_that_holds_it():
    curve = CURVES["pf"].prevalence(np.array([0.5, 1.5, 84.5]))
    assert age_factor("pf", 0.5, 2) == pytest.approx(np.average(curve[:2], weights=AGE_WEIGHTS[:2] * [0.5, 1]))
    np.testing.assert_allclose(age_factor("pf", [0, 1.2, 90], [0, 1.2, 103]), curve)
    assert age_factor("pv", 1, 99) == age_factor("pv", 1, 85)


def test_reversed_ages_are_refused():
    with pytest.raises(ValueError, match="age range"):
        age_factor("pf", 10, 2)


def test_rapid_tests_are_lowered_on_the_probit_scale_and_the_ends_stay():
    prevalence, rapid = np.array([0, 0.5, 1, 0.5]), np.array([True, True, True, False])
    found = standard_prevalence("pf", prevalence, np.full(4, 2), np.full(4, 10), rapid, Standardisation())
    np.testing.assert_allclose(found, [0, norm.cdf(-0.22), 1, 0.5])


def test_a_steeper_decline_with_age_raises_what_adults_imply():
    adults = np.array([0.1]), np.array([20]), np.array([60]), np.array([False])
    usual, steeper = (standard_prevalence("pf", *adults, Standardisation(pf_age_decline=s)) for s in (None, 0.639975))
    assert 0.1 < usual < steeper
