"""Incidence and prevalence in three age bins (Weiss et al. 2019, 1.2.2)."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numba import int64

from malariacube.inference.kernels import f32, kernel, reads, scalar, writes
from malariacube.models.maps.ensemble import Rates
from malariacube.models.maps.multiples import Members, Multiple
from malariacube.models.surveys.ages import OLDEST, relative_to_standard

DEFAULT_RISKS = np.array(
    [
        [0.05, 0.1, 0.2, 0.35, 0.5],
        [0.055, 0.133, 0.354, 0.808, 1.305],
        [0.077, 0.177, 0.387, 0.608, 0.697],
        [0.055, 0.122, 0.210, 0.232, 0.210],
    ]
)
"""PfPR at ages 2–10, then each bin's relative incidence, read off a figure of Cameron et al. (2015)."""
_KNOTS_AT_ONCE = 3
_BLOCK = 512
_LEAST_RISK = f32(1e-30)  # rounding could take a risk that is next to nothing below it


@dataclass(frozen=True)
class AgeSplit:
    """One region's age structure."""

    first_year: int
    shares: np.ndarray
    """Years × bins × units of float32 shares of the people."""
    risks: np.ndarray
    """Laid out as `DEFAULT_RISKS`."""

    def shares_on(self, owner: np.ndarray, year: int) -> np.ndarray:
        """Bins × pieces."""
        return self.shares[year - self.first_year][:, owner]

    def relative_incidence(self, rates: Rates) -> list[np.ndarray]:
        """Each bin's incidence over that of all ages, as members × pieces. The bins' cases add up to all cases."""
        return [np.asarray(values) for values in self.in_bins(np.ones_like(rates.prevalence), rates)]

    def in_bins(self, rate: np.ndarray, rates: Rates) -> list[Members]:
        """A rate of all ages times each bin's `relative_incidence`."""
        shares = np.ascontiguousarray(self.shares_on(rates.pieces.owner, rates.year))
        knots, at_no_prevalence, bends = self._hinges
        passed = np.count_nonzero(knots < rates.highest_prevalence)
        if not passed:
            mean = (shares * at_no_prevalence[:, None]).sum(axis=0)
            return [Multiple(rate, risk / mean) for risk in at_no_prevalence]
        out = np.empty((len(shares), *rate.shape), np.float32)
        _in_bins(rate, rates.prevalence, knots, at_no_prevalence, bends, passed, shares, out)
        return list(out)

    @cached_property
    def _hinges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The curves as `start + Σ bend · max(prevalence - knot, 0)`: knots, starts, and knots × bins of bends."""
        knots = self.risks[0]
        slopes = np.diff(self.risks[1:]) / np.diff(knots)
        bends = np.diff(slopes, prepend=0, append=0).T
        spare = -len(knots) % _KNOTS_AT_ONCE
        padded = np.pad(knots, (0, spare), mode="edge"), self.risks[1:, 0], np.pad(bends, ((0, spare), (0, 0)))
        knots, starts, bends = (np.ascontiguousarray(values, np.float32) for values in padded)
        return knots, starts, bends


_MATRIX = reads("float32", 2)
_VECTOR = reads("float32")


@kernel(_MATRIX, _MATRIX, _VECTOR, _VECTOR, _MATRIX, int64, _MATRIX, writes("float32", 3))
def _in_bins(
    rate: Any, prevalence: Any, knots: Any, starts: Any, bends: Any, passed: int, shares: Any, out: Any
) -> None:
    """Only the first `passed` knots lie below any prevalence."""
    risks = np.empty(3 * _BLOCK, np.float32)  # at fixed distances, which shows the compiler that they do not overlap
    for first in range(0, rate.shape[1], _BLOCK):
        width = min(_BLOCK, rate.shape[1] - first)
        for k in range(len(rate)):
            for age in range(3):
                risks[age * _BLOCK : age * _BLOCK + width] = starts[age]
            for knot in range(0, passed, _KNOTS_AT_ONCE):
                _add_hinges(prevalence[k, first:], width, knots[knot:], bends[knot:], risks)
            _to_mean(rate[k, first:], width, shares[0, first:], shares[1, first:], shares[2, first:], risks)
            for age in range(3):
                of_bin = out[age, k, first:]
                risk = risks[age * _BLOCK :]
                for i in range(width):
                    of_bin[i] = risk[i]


@scalar
def _add_hinges(prevalence: Any, width: Any, knots: Any, bends: Any, risks: Any) -> None:
    low, middle, high = knots[0], knots[1], knots[2]
    a0, a1, a2 = bends[0, 0], bends[0, 1], bends[0, 2]
    b0, b1, b2 = bends[1, 0], bends[1, 1], bends[1, 2]
    c0, c1, c2 = bends[2, 0], bends[2, 1], bends[2, 2]
    for i in range(width):
        a = max(prevalence[i] - low, f32(0))
        b = max(prevalence[i] - middle, f32(0))
        c = max(prevalence[i] - high, f32(0))
        risks[i] = risks[i] + a0 * a + b0 * b + c0 * c
        risks[_BLOCK + i] = risks[_BLOCK + i] + a1 * a + b1 * b + c1 * c
        risks[2 * _BLOCK + i] = risks[2 * _BLOCK + i] + a2 * a + b2 * b + c2 * c


@scalar
def _to_mean(rate: Any, width: Any, young: Any, middle: Any, old: Any, risks: Any) -> None:
    """Scale the risks so that their mean, by the bins' shares of the people, is the rate."""
    for i in range(width):
        a = max(risks[i], _LEAST_RISK)
        b = max(risks[_BLOCK + i], _LEAST_RISK)
        c = max(risks[2 * _BLOCK + i], _LEAST_RISK)
        scale = rate[i] / (a * young[i] + b * middle[i] + c * old[i])
        risks[i] = a * scale
        risks[_BLOCK + i] = b * scale
        risks[2 * _BLOCK + i] = c * scale


def prevalence_by_age(rates: Rates) -> list[Members]:
    """From the species' standard ages to each bin, along the age curve that standardises surveys."""
    return [
        np.minimum(rates.prevalence * ratio, 1)
        if rates.highest_prevalence * ratio > 1
        else Multiple(rates.prevalence, np.float32(ratio))
        for ratio in _prevalence_ratios(rates.species)
    ]


@cache
def _prevalence_ratios(species: str) -> list[float]:
    return relative_to_standard(species, [0, 5, 15], [5, 15, OLDEST]).tolist()
