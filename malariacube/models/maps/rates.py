"""`models.conversion` for members × pieces in float32, in one pass and on vector registers."""

import math
from typing import Any

import numpy as np
from numba import float32

from malariacube.inference.kernels import exp32, f32, kernel, log32, reads, writes
from malariacube.models.conversion import PF_MAX_PREVALENCE, PV_FLOOR, Link, pv_logit_term

_PV_LEVEL = float(pv_logit_term(np.array(1 - PV_FLOOR)))
_MATRIX = reads("float32", 2)
_OUT = writes("float32", 2)


def falciparum_rates(link: Link, intensity: np.ndarray, at_risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Incidence and prevalence, which are 0 where nobody is at risk. `intensity` is overwritten."""
    incidence = np.empty_like(intensity)
    _falciparum(intensity, at_risk, link.cubic.astype(np.float32), incidence)
    return incidence, intensity


def vivax_prevalence(incidence: np.ndarray, slopes: np.ndarray, intercept: float) -> np.ndarray:
    """`slopes` has a value for each piece."""
    prevalence = np.empty_like(incidence)
    _vivax(incidence, slopes.astype(np.float32, copy=False), intercept, prevalence)
    return prevalence


@kernel(_OUT, reads("float32"), reads("float32"), _OUT)
def _falciparum(intensity: Any, at_risk: Any, cubic: Any, incidence: Any) -> None:
    c0, c1, c2 = cubic[0], cubic[1], cubic[2]
    for k in range(len(intensity)):
        row = intensity[k]
        cases = incidence[k]
        for i in range(len(row)):
            x = row[i] * f32(at_risk[i] > 0)
            cases[i] = x * (c0 + x * (c1 + x * c2))
            row[i] = x * f32(PF_MAX_PREVALENCE)


@kernel(_MATRIX, reads("float32"), float32, _OUT)
def _vivax(incidence: Any, slopes: Any, intercept: float, prevalence: Any) -> None:
    for k in range(len(incidence)):
        cases = incidence[k]
        row = prevalence[k]
        for i in range(len(row)):
            term = log32(cases[i] + f32(PV_FLOOR)) * f32(1 / math.log(10)) + f32(_PV_LEVEL)
            row[i] = -intercept - slopes[i] * term
        for i in range(len(row)):
            row[i] = f32(cases[i] > 0) / (f32(1) + exp32(row[i]))
