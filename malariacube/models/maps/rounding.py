"""Round a map to the digits that its estimate supports. The zeros that this leaves take no room once compressed.

A quantile of 100 replicates has a Monte Carlo error of about a seventh of its distance from the estimate, and a
standard deviation one of 7%. Both fall with the square root of the number of replicates.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import float32

from malariacube.inference.kernels import f32, kernel, power_of_two_below, reads, scalar, writes

_TINY = f32(1e-30)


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
            f"1/{1 / self.bounds:.0f} of itself or of its distance from the estimate, whichever is less."
        )

    def apply(self, summaries: np.ndarray, is_counted: bool) -> None:
        """Round the estimate, both bounds and the sd, in place. A bound stays on its own side of the estimate."""
        estimate, lower, upper, sd = summaries.reshape(len(summaries), -1)[:4]
        _round_bounds(estimate, self.bounds, lower)
        _round_bounds(estimate, self.bounds, upper)
        share = self.counted if is_counted else self.other
        _round_within(lower, upper, share, estimate)
        _round(self.sd, sd)


@scalar
def _nearest(value: Any, scale: Any, share: Any) -> Any:
    """The value, moved by at most `share` of `scale` to a multiple of a power of two."""
    step = power_of_two_below(max(scale, _TINY)) * (share + share)
    return np.rint(value / step) * step if scale > _TINY else value


@kernel(float32, writes("float32"))
def _round(share: float, values: Any) -> None:
    for i in range(len(values)):
        values[i] = _nearest(values[i], values[i], share)


@kernel(reads("float32"), float32, writes("float32"))
def _round_bounds(estimate: Any, share: float, bounds: Any) -> None:
    for i in range(len(bounds)):
        bounds[i] = _nearest(bounds[i], min(bounds[i], abs(bounds[i] - estimate[i])), share)


@kernel(reads("float32"), reads("float32"), float32, writes("float32"))
def _round_within(lower: Any, upper: Any, share: float, values: Any) -> None:
    for i in range(len(values)):
        values[i] = min(max(_nearest(values[i], values[i], share), lower[i]), upper[i])
