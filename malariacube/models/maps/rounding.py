"""Round a map to the digits that its estimate supports. The zeros that this leaves take no room once compressed.

A quantile of 100 replicates has a Monte Carlo error of about a seventh of its distance from the estimate, and a
standard deviation one of 7%. Both fall with the square root of the number of replicates. Where log-normal replicates
are so skewed that the lower bound is under an eighth of the estimate, its error is over 25% of itself, and so is that
of the standard deviation.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import float32

from malariacube.inference.kernels import f32, kernel, power_of_two_below, reads, scalar, writes

_TINY = f32(1e-30)
_SKEWED = f32(8)


@dataclass(frozen=True)
class Precision:
    """Each is the most by which rounding moves a value, as a share of it, and is a power of two."""

    bounds: float
    """A bound also moves by no more than this share of its distance from the estimate."""
    sd: float
    counted: float = 2.0**-18
    """Of a rate that gives a count, whose totals must hold to 1e-5."""
    other: float = 2.0**-8

    @classmethod
    def of(cls, replicates: int) -> "Precision":
        finer = 2.0 ** -max(math.ceil(math.log2(replicates / 100) / 2), 0)
        return cls(bounds=finer / 16, sd=finer / 32)

    def in_words(self) -> str:
        return (
            f"Rounding moved a rate of cases or deaths by at most {self.counted:.1g} of itself, a prevalence by "
            f"1/{1 / self.other:.0f}, a standard deviation by 1/{1 / self.sd:.0f}, and a bound by "
            f"1/{1 / self.bounds:.0f} of itself or of its distance from the estimate, whichever is less. Where a lower "
            f"bound is under 1/{_SKEWED:.0f} of the estimate, it and the standard deviation moved up to twice as far."
        )

    def apply(self, summaries: np.ndarray, is_counted: bool) -> None:
        """Round the estimate, both bounds and the sd, in place. A bound stays on its own side of the estimate."""
        estimate, lower, upper, sd = summaries.reshape(len(summaries), -1)[:4]
        _round_spread(estimate, self.bounds, self.sd, lower, upper, sd)
        _round_within(lower, upper, self.counted if is_counted else self.other, estimate)


@scalar
def _nearest(value: Any, scale: Any, share: Any) -> Any:
    """The value, moved by at most `share` of `scale` to a multiple of a power of two."""
    step = power_of_two_below(max(scale, _TINY)) * (share + share)
    return np.rint(value / step) * step if scale > _TINY else value


@scalar
def _nearest_bound(bound: Any, estimate: Any, share: Any) -> Any:
    return _nearest(bound, min(bound, abs(bound - estimate)), share)


@kernel(reads("float32"), float32, float32, writes("float32"), writes("float32"), writes("float32"))
def _round_spread(estimate: Any, of_bounds: float, of_sd: float, lower: Any, upper: Any, sd: Any) -> None:
    for i in range(len(estimate)):
        leeway = f32(2) if _SKEWED * lower[i] < estimate[i] else f32(1)
        lower[i] = _nearest_bound(lower[i], estimate[i], leeway * of_bounds)
        upper[i] = _nearest_bound(upper[i], estimate[i], of_bounds)
        sd[i] = _nearest(sd[i], sd[i], leeway * of_sd)


@kernel(reads("float32"), reads("float32"), float32, writes("float32"))
def _round_within(lower: Any, upper: Any, share: float, values: Any) -> None:
    for i in range(len(values)):
        values[i] = min(max(_nearest(values[i], values[i], share), lower[i]), upper[i])
