import subprocess
import sys

import numpy as np
import pytest

from malariacube.models.conversion import PF_MAX_PREVALENCE, Link
from malariacube.models.maps import raking

PEOPLE = np.array([1000, 500, 200, 50])
PF, PV = Link.falciparum(), Link.vivax(0.375)
PF_START = np.array([0.001, 0.05, 0.3, 0.6]) / PF_MAX_PREVALENCE


def rake(link, intensity, target, people=PEOPLE, past_ceiling=True):
    x, people = intensity.astype(np.float32), people.astype(np.float32)
    spans, targets = np.array([[0, len(x)]]), np.array([float(target)])
    [factors], [above] = raking.solve(x, people, spans, targets, link.cubic, past_ceiling=past_ceiling)
    raked = raking.apply(x[None], np.zeros(len(x), np.int32), factors[:, None, None])[0]
    return raked.astype(float), factors.astype(float), above


def printed_rake_up(x, phi, alpha=1e-5):
    """The paper's form, in extended precision."""
    z = -np.log(2 / (x.astype(np.longdouble) ** np.longdouble(alpha) + 1) - 1)
    return ((2 / (1 + np.exp(-phi * z)) - 1) ** (1 / np.longdouble(alpha))).astype(float)


def test_falciparum_is_raked_down_to_its_check_values():
    raked, factors, _ = rake(PF, PF_START, 100)
    assert -np.log(factors[raking.DOWN]) == pytest.approx(0.935671829, rel=1e-6)
    expected = [0.000392322204, 0.0196161102, 0.117696661, 0.235393322]
    np.testing.assert_allclose(raked * PF_MAX_PREVALENCE, expected, rtol=1e-6)


def test_falciparum_is_raked_up_to_its_check_values():
    raked, factors, _ = rake(PF, PF_START, 400)
    assert 1 + factors[raking.UP] == pytest.approx(1.06663741, rel=1e-7)
    expected = [0.0245291839, 0.188595487, 0.450961659, 0.610522802]
    np.testing.assert_allclose(raked * PF_MAX_PREVALENCE, expected, rtol=2e-6)


def test_vivax_is_raked_up_to_its_check_values():
    raked, factors, _ = rake(PV, np.array([0.001, 0.02, 0.1, 0.3]) / 0.375, 150)
    assert 1 + factors[raking.UP] == pytest.approx(1.08144336, rel=1e-7)
    np.testing.assert_allclose(raked * 0.375, [0.0297127887, 0.114770524, 0.227366622, 0.348572504], rtol=2e-6)


def test_a_target_of_zero_gives_zeros():
    assert not rake(PF, PF_START, 0)[0].any()


def test_a_pixel_past_the_peak_stays_when_raking_up():
    raked, _, _ = rake(PF, np.array([0.01, 0.05, 0.3, 1.25]), 500)
    assert raked[3] == 1.25
    assert PF.incidence(raked) @ PEOPLE == pytest.approx(500, rel=1e-6)


@pytest.mark.parametrize(("past_ceiling", "total"), [(True, 1000), (False, 0.375 * 1750)])
def test_a_target_above_the_ceiling_is_scaled_or_capped(past_ceiling, total):
    raked, factors, above = rake(PV, np.array([0.001, 0.02, 0.1, 0.3]), 1000, past_ceiling=past_ceiling)
    assert above
    assert (raked <= 1).all()
    assert PV.incidence(raked) @ PEOPLE * factors[raking.GAIN] == pytest.approx(total, rel=1e-6)


@pytest.mark.parametrize("link", [PF, PV])
def test_any_total_is_met_in_order_and_under_the_ceiling(link):
    rng = np.random.default_rng(1)
    for _ in range(400):
        size = rng.integers(1, 300)
        x = np.sort(link.intensity(rng.normal(rng.uniform(-14, 3), rng.uniform(0, 4), size))).astype(np.float32)
        people = np.exp(rng.normal(4, 3, size)).astype(np.float32)
        share = rng.choice([10 ** rng.uniform(-9, 0), 1 - 10 ** rng.uniform(-6, 0)])
        target = share * link.ceiling * people.sum(dtype=float)
        raked, factors, _ = rake(link, x, target, people)
        assert link.incidence(raked) @ people == pytest.approx(target, rel=5e-6)
        assert (raked <= 1).all()
        assert (np.diff(raked) >= -1e-5 * raked[1:]).all()
        if factors[raking.UP]:
            np.testing.assert_allclose(raked[x < 1], printed_rake_up(x[x < 1], 1 + factors[raking.UP]), rtol=3e-5)


_SOLVE_IN_A_NEW_PROCESS = """
import hashlib, sys
import numpy as np
from malariacube.inference import kernels
from malariacube.models import conversion
from malariacube.models.maps import raking

if sys.argv[1] == "all kernels":
    kernels.load_kernels()
rng, link, edges = np.random.default_rng(0), conversion.Link.falciparum(), np.arange(0, 600_001, 300)
intensity, people = rng.uniform([[0], [1]], [[0.3], [99]], (2, edges[-1])).astype(np.float32)
targets = np.add.reduceat(link.incidence(intensity) * people, edges[:-1]) * rng.uniform(0.9, 1.2, len(edges) - 1)
spans = np.column_stack([edges[:-1], edges[1:]])
print(hashlib.sha256(raking.solve(intensity, people, spans, targets, link.cubic, past_ceiling=True)[0]).hexdigest())
"""


def test_factors_are_the_same_to_the_bit_whichever_kernels_a_worker_has_loaded():
    command = [sys.executable, "-P", "-c", _SOLVE_IN_A_NEW_PROCESS]
    assert subprocess.check_output([*command, "all kernels"]) == subprocess.check_output([*command, "only its own"])
