import numpy as np
import pytest
from scipy.optimize import brentq

from malariacube.models import conversion
from malariacube.models.conversion import Link, pf_incidence, pf_prevalence, pv_prevalence
from malariacube.schemas.model import RELAPSE_SLOPES, ModelSettings

INTERCEPT = ModelSettings().relapse_intercept


def test_the_falciparum_cubic_peaks_where_it_should():
    assert pytest.approx(0.6162205366, abs=1e-10) == conversion.PF_MAX_PREVALENCE
    assert pytest.approx(0.6195216198, abs=1e-10) == conversion.PF_MAX_INCIDENCE


def test_falciparum_prevalence_has_its_check_values_and_is_capped():
    found = pf_prevalence(np.array([0, 0.01, 0.3, 0.6, 0.7]))
    np.testing.assert_allclose(found, [0, 0.00384289553, 0.139922296, 0.46777219, 0.6162205366], rtol=1e-7)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 2e-5)])
def test_the_closed_form_inverse_matches_a_root_finder_at_every_size(dtype, tolerance):
    incidence = np.concatenate([np.geomspace(1e-20, 0.6, 60), np.linspace(0.6, 0.619, 20)]).astype(dtype)
    roots = [brentq(lambda p, i=i: pf_incidence(p) - float(i), 0, 0.6162205, xtol=1e-40, rtol=1e-14) for i in incidence]
    found = pf_prevalence(incidence)
    assert found.dtype == dtype
    np.testing.assert_allclose(found, roots, rtol=tolerance)


@pytest.mark.parametrize(
    ("zone", "expected"),
    [
        ("central_america", 0.02700),
        ("south_america", 0.02835),
        ("monsoon_asia", 0.02696),
        ("south_east_asia", 0.05610),
        ("northern_europe_and_asia", 0.02373),
        ("melanesia", 0.04068),
        ("pooled", 0.02493),
    ],
)
def test_vivax_prevalence_in_each_relapse_zone(zone, expected):
    assert pv_prevalence(np.array(0.1), RELAPSE_SLOPES[zone], INTERCEPT) == pytest.approx(expected, abs=5e-6)


def test_vivax_prevalence_is_zero_only_at_no_incidence():
    none, least = pv_prevalence(np.array([0, 1e-30]), RELAPSE_SLOPES["pooled"], INTERCEPT)
    assert none == 0
    assert least == pytest.approx(4.6e-5, abs=1e-6)


def test_the_links_are_the_papers():
    eta = np.array([-3.0, 0.0, 2.0])
    share, pf, pv = 1 / (1 + np.exp(-eta)), Link.falciparum(), Link.vivax(0.375)
    np.testing.assert_allclose(pf.incidence(pf.intensity(eta)), pf_incidence(0.6162205366 * share**2))
    np.testing.assert_allclose(pv.incidence(pv.intensity(eta)), 0.375 * share)
