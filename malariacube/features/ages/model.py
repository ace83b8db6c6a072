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
_KNOTS_AT_ONCE = 4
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
    last = (passed - 1) // _KNOTS_AT_ONCE * _KNOTS_AT_ONCE
    unbent = np.repeat(starts, _BLOCK)  # the bins lie at fixed distances, which shows that they do not overlap
    bent = np.empty_like(unbent)
    for first in range(0, rate.shape[1], _BLOCK):
        width = min(_BLOCK, rate.shape[1] - first)
        young, middle, old = shares[0, first:], shares[1, first:], shares[2, first:]
        for k in range(len(rate)):
            x = prevalence[k, first:]
            for knot in range(0, last, _KNOTS_AT_ONCE):
                hinges = _hinges_from(knot, knots, bends)
                if knot:
                    for i in range(width):
                        bent[i], bent[_BLOCK + i], bent[2 * _BLOCK + i] = _bend(x[i], hinges, bent, i)
                else:
                    for i in range(width):
                        bent[i], bent[_BLOCK + i], bent[2 * _BLOCK + i] = _bend(x[i], hinges, unbent, i)
            risks = bent if last else unbent
            hinges = _hinges_from(last, knots, bends)
            of_all = rate[k, first:]
            of_young, of_middle, of_old = out[0, k, first:], out[1, k, first:], out[2, k, first:]
            for i in range(width):
                a, b, c = _bend(x[i], hinges, risks, i)
                a, b, c = max(a, _LEAST_RISK), max(b, _LEAST_RISK), max(c, _LEAST_RISK)
                scale = of_all[i] / (a * young[i] + b * middle[i] + c * old[i])
                of_young[i] = a * scale
                of_middle[i] = b * scale
                of_old[i] = c * scale


@scalar
def _hinges_from(first: Any, knots: Any, bends: Any) -> Any:
    """Four knots, and each bin's bends there, as numbers that the compiler can keep out of a loop."""
    return (
        (knots[first], knots[first + 1], knots[first + 2], knots[first + 3]),
        (bends[first, 0], bends[first + 1, 0], bends[first + 2, 0], bends[first + 3, 0]),
        (bends[first, 1], bends[first + 1, 1], bends[first + 2, 1], bends[first + 3, 1]),
        (bends[first, 2], bends[first + 1, 2], bends[first + 2, 2], bends[first + 3, 2]),
    )


@scalar
def _bend(prevalence: Any, hinges: Any, risks: Any, i: Any) -> Any:
    """The three bins' risks at position `i`, with these hinges added."""
    knots, young, middle, old = hinges
    a = max(prevalence - knots[0], f32(0))
    b = max(prevalence - knots[1], f32(0))
    c = max(prevalence - knots[2], f32(0))
    d = max(prevalence - knots[3], f32(0))
    return (
        risks[i] + young[0] * a + young[1] * b + young[2] * c + young[3] * d,
        risks[_BLOCK + i] + middle[0] * a + middle[1] * b + middle[2] * c + middle[3] * d,
        risks[2 * _BLOCK + i] + old[0] * a + old[1] * b + old[2] * c + old[3] * d,
    )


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
