"""A rounded cube is smaller, and keeps its stated precision and every promise."""

import numpy as np
import pandas as pd
import pytest

import malariacube
from malariacube.models.maps.rounding import Precision
from malariacube.models.maps.summary import statistics
from support import run_inline
from support.project import Project


@pytest.mark.parametrize("replicates", [20, 100, 1000])
def test_no_value_moves_further_than_is_stated_and_bounds_hold_their_estimates(replicates):
    rng = np.random.default_rng(0)
    estimate = np.exp(rng.uniform(-40, 0, 100_000)) * (rng.random(100_000) > 0.1)
    spreads = np.exp(rng.uniform(-18, 1.5, (2, len(estimate)))) * (rng.random((2, len(estimate))) > 0.1)
    upper = np.minimum(estimate * np.exp(spreads[1]), 1)
    exact = np.array([estimate, estimate / np.exp(spreads[0]), upper, estimate * spreads[0]], np.float32)
    precision = Precision.of(replicates)
    assert precision.bounds <= np.sqrt(100 / replicates) / 16
    for is_counted, share in ((True, 2**-18), (False, 1 / 256)):
        rounded = exact.copy()
        precision.apply(rounded, is_counted)
        moved = np.abs(rounded.astype(float) - exact)
        leeway = np.where(exact[1] < exact[0] / 8, 2, 1)
        assert (moved[0] <= share * exact[0]).all() and (moved[3] <= leeway * precision.sd * exact[3]).all()
        allowed = precision.bounds * np.minimum(exact[1:3], np.abs(exact[1:3] - exact[0]))
        assert (moved[1] <= leeway * allowed[0]).all() and (moved[2] <= allowed[1]).all()
        assert (rounded[1] <= rounded[0]).all() and (rounded[0] <= rounded[2]).all() and rounded[2].max() <= 1
        assert (moved > 0).mean(axis=1).min() > 0.2


@pytest.mark.parametrize("log_sd", [0.05, 0.5, 1.2, 2.5])
def test_rounding_is_small_beside_the_monte_carlo_error(log_sd):
    """Every pixel has the same distribution, so its summaries differ from the others' by that error alone."""
    members = np.exp(np.random.default_rng(1).normal(0, log_sd, (101, 20_000)))
    members[0] = 1
    exact = statistics((0.003 * members).astype(np.float32))
    rounded = exact.copy()
    Precision.of(100).apply(rounded, is_counted=True)
    assert (np.log(rounded[1:] / exact[1:]).std(axis=1) < np.log(exact[1:]).std(axis=1) / 4).all()


@pytest.mark.parametrize("fatality", [0.002, 0.97])
def test_a_rounded_release_is_sound_and_smaller_and_has_the_same_tables(tmp_path, fatality):
    project = Project(tmp_path, years=(2019, 2020), species=("pf", "pv"))
    project.settings |= {"ages": {}, "deaths": {"fatality": fatality}}
    full = run_inline(project.write())
    rounded = run_inline(project.write(), {"grid.rounding": "always"})
    assert malariacube.verify(rounded.url) == []
    pd.testing.assert_frame_equal(rounded.units, full.units, check_exact=True)
    assert "1/16" in rounded.cube.attrs["precision"] and "precision" not in full.cube.attrs
    for name, share in {
        "population": 0,
        "pf_incidence": 4e-6,
        "pv_prevalence": 1 / 256,
        "pf_mortality_sd": 1 / 16,
    }.items():
        np.testing.assert_allclose(rounded.cube[name], full.cube[name], rtol=share)

    def size(release):
        return sum(file.size for name, file in release.manifest.checksums.items() if "_upper/c/" in name)

    assert size(rounded) < 0.6 * size(full)
