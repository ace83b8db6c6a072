"""The odds of infection at ages 2–10 as a function of incidence I: `exp(shift) · I · polynomial(min(I, limit))`.

In Africa the polynomial is a line, fitted to household surveys. Elsewhere it follows the printed cubic as far as
half a case a person. Both curves rise towards a prevalence of 1. How they are read is part of the stored format.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from malariacube.inference.kernels import f32, kernel, reads, writes
from malariacube.models.conversion import pf_prevalence
from malariacube.models.maps.runs import run_edges
from malariacube.schemas.model import PrevalenceCurve

_TERMS = 9
_PRINTED_LIMIT = 0.5
_NO_LIMIT = 1e4
_TYPICAL_AFRICAN_INCIDENCE = 0.2


def _printed_odds_per_case(incidence: np.ndarray) -> np.ndarray:
    prevalence = pf_prevalence(incidence)
    return prevalence / (1 - prevalence) / incidence


_PRINTED = Chebyshev.interpolate(_printed_odds_per_case, _TERMS - 1, (0, _PRINTED_LIMIT)).convert(kind=Polynomial).coef


@dataclass(frozen=True)
class Curves:
    """The curve of each of a region's countries."""

    country: np.ndarray
    """Each unit's country, as an int32 row of the next two."""
    coefficients: np.ndarray
    """Countries × terms of the polynomial, from the constant up."""
    limits: np.ndarray
    years: np.ndarray
    shifts: np.ndarray
    """Years × members × countries."""
    unit_shifts: np.ndarray
    """Members × units, which last."""
    case_ratios: np.ndarray
    """Members × countries. Where only surveys give the level, the curve's error moves the cases by this factor."""

    @classmethod
    def before_surveys(
        cls, curve: PrevalenceCurve, country: np.ndarray, is_pooled: np.ndarray, years: Sequence[int], members: int
    ) -> "Curves":
        """Without any error. `is_pooled` is by country."""
        line = np.zeros(_TERMS)
        line[:2] = curve.linear, curve.quadratic
        coefficients = np.where(is_pooled[:, None], line, _PRINTED)
        limits = np.where(is_pooled, _NO_LIMIT, _PRINTED_LIMIT)
        shifts = np.outer(trend(curve, np.array(years)), is_pooled)[:, None].repeat(members, axis=1)
        unit_shifts = np.zeros((members, len(country)), np.float32)
        case_ratios = np.ones((members, len(limits)))
        return cls(country, coefficients, limits, np.array(years), shifts, unit_shifts, case_ratios)

    @property
    def typical_steepness(self) -> np.ndarray:
        """By country: about how far the log odds move with log incidence, which is low on the printed curve."""
        linear, quadratic = self.coefficients[:, :2].T
        return 1 + (self.limits == _NO_LIMIT) / (1 + linear / (quadratic * _TYPICAL_AFRICAN_INCIDENCE + 1e-30))

    def log_odds(self, incidence: np.ndarray, owner: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The central map's at some places, and their derivative by log incidence."""
        country = self.country[owner]
        limited = np.minimum(incidence, self.limits[country])
        terms = self.coefficients[country] * limited[:, None] ** np.arange(_TERMS)
        per_case = terms.sum(axis=1)
        slope = 1 + (limited == incidence) * (terms @ np.arange(_TERMS)) / per_case
        return np.log(incidence * per_case + 1e-300) + self.shifts[step, 0, country], slope

    def convert(self, incidence: np.ndarray, owner: np.ndarray, year: int) -> np.ndarray:
        """Float32 members × pieces of prevalence. The incidence is moved by `case_ratios`, in place."""
        edges = run_edges(owner)
        units = owner[edges[:-1]]
        country = self.country[units]
        odds_ratios = np.exp(self.shifts[year - self.years[0]].take(country, axis=1) + self.unit_shifts[:, units])
        prevalence = np.empty_like(incidence)
        curves = (np.ascontiguousarray(values, np.float32) for values in (self.coefficients, self.limits, odds_ratios))
        _convert(incidence, edges, country, *curves, prevalence)
        if (self.case_ratios != 1).any():
            incidence *= self.case_ratios.astype(np.float32).take(self.country[owner], axis=1)
        return prevalence


def trend(curve: PrevalenceCurve, years: np.ndarray) -> np.ndarray:
    """The pooled curve's shift in these years. It is 0 in the middle of `trend_years`, and flat outside them."""
    return curve.trend * (np.clip(years, *curve.trend_years) - np.mean(curve.trend_years))


_MATRIX = reads("float32", 2)


@kernel(_MATRIX, reads("int64"), reads("int32"), _MATRIX, reads("float32"), _MATRIX, writes("float32", 2))
def _convert(
    incidence: Any, edges: Any, country: Any, coefficients: Any, limits: Any, odds_ratios: Any, prevalence: Any
) -> None:
    """`country` and the columns of `odds_ratios` are by run of pieces."""
    for run in range(len(edges) - 1):
        start, stop = edges[run], edges[run + 1]
        a, b, c, d, e, f, g, h, j = coefficients[country[run]]
        limit = limits[country[run]]
        for member in range(len(incidence)):
            odds_ratio = odds_ratios[member, run]
            cases = incidence[member, start:stop]
            infected = prevalence[member, start:stop]
            for i in range(len(cases)):
                x = min(cases[i], limit)
                per_case = a + x * (b + x * (c + x * (d + x * (e + x * (f + x * (g + x * (h + x * j)))))))
                odds = odds_ratio * cases[i] * per_case
                infected[i] = odds / (f32(1) + odds)
