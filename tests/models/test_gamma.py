import numpy as np
from scipy.special import gammaincinv, ndtr

from malariacube.models.maps.gamma import gamma_quantiles


def test_the_quantiles_are_those_of_scipy_for_every_shape_and_in_both_tails():
    shapes = np.concatenate(
        [[0, 1e-3, 0.49, 99.99, 100, np.nan], np.arange(0.5, 120, 0.5), np.geomspace(0.5, 1e8, 200)]
    )
    chance = np.tile(ndtr(np.linspace(-8, 8, 161))[:, None], len(shapes))
    np.testing.assert_allclose(gamma_quantiles(shapes, chance), gammaincinv(shapes, chance), rtol=1e-8)
