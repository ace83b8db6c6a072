"""Quantiles of the gamma distribution, which give each count its Poisson error."""

import math
from typing import Any

import numpy as np
from scipy.special import gammaincinv, ndtri

from malariacube.inference.kernels import kernel, reads, scalar, writes

_FURTHEST_NORMAL = 4.0
_LEAST_SHAPE = 0.5
_LARGE_SHAPE = 100.0
_MOST_STEPS = 12


def gamma_quantiles(shapes: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """SciPy's `gammaincinv` to 1e-8, several times as fast. `chance` is members × rows, and each row has one shape."""
    chance = np.ascontiguousarray(chance, float)
    shapes = np.ascontiguousarray(np.broadcast_to(shapes, chance.shape[1:]), float)
    quantiles = np.full(chance.shape, -1.0)
    normals = np.nan_to_num(ndtri(chance), nan=2 * _FURTHEST_NORMAL)
    _fill(np.nan_to_num(shapes, posinf=0), chance, normals, quantiles)
    member, row = np.nonzero(quantiles < 0)
    quantiles[member, row] = gammaincinv(shapes[row], chance[member, row])
    return quantiles


@scalar
def _cornish_fisher(a: float, z: float) -> float:
    """The expansion of the quantile in powers of a^-½, about the normal quantile z."""
    r = 1 / math.sqrt(a)
    s = z * z
    tail = ((12 * s - 243) * s * s - 923 * s + 1472) / 204120
    tail -= r * z * (((3753 * s + 4353) * s - 289517) * s - 289717) / 146966400
    tail = z * ((9 * s + 256) * s - 433) / 38880 + r * tail
    tail = -((3 * s + 7) * s - 16) / 810 + r * tail
    return a + z / r + (s - 1) / 3 + r * (z * (s - 7) / 36 + r * tail)


@scalar
def _by_halley(a: float, log_factorial: float, chance: float, z: float) -> float:
    """Steps on the power series of the distribution function. It gives -1 if they do not settle."""
    x = math.exp((math.log(chance) + log_factorial) / a)
    x = x / (1 - x / (a + 1)) if x < 0.2 * (a + 1) else max(x, _cornish_fisher(a, z))
    for _ in range(_MOST_STEPS):
        total = term = 1.0
        n = a
        while term > 1e-16 * total:
            n += 1
            term *= x / n
            total += term
        newton = (total - chance * math.exp(x + log_factorial - a * math.log(x))) / a
        step = newton / max(1 - newton * (a - 1 - x) / 2, 0.5)
        x *= min(max(1 - step, 0.5), 2.0)
        if abs(step) < 1e-4:
            return x
    return -1.0


@kernel(reads("float64"), reads("float64", 2), reads("float64", 2), writes("float64", 2))
def _fill(shapes: Any, chance: Any, normals: Any, out: Any) -> None:
    """Far tails and the smallest shapes are left as they are."""
    for row in range(len(shapes)):
        a = shapes[row]
        if a < _LEAST_SHAPE:
            continue
        log_factorial = math.lgamma(a + 1)
        for member in range(len(out)):
            z = normals[member, row]
            if abs(z) > _FURTHEST_NORMAL:
                continue
            if a < _LARGE_SHAPE:
                out[member, row] = _by_halley(a, log_factorial, chance[member, row], z)
            else:
                out[member, row] = _cornish_fisher(a, z)
