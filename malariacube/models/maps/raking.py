"""Raking: a multiplication under the log link, and else bounded (Weiss et al. 2019, 1.2.6.2.9;
Battle et al. 2019, 1.2.5.2.9).

Bounded raking down multiplies the intensity x. Raking up gives `f⁻¹(φ f(x))`, with
`f(x) = -log tanh(-α log(x) / 2)`, which never passes 1. As α is 1e-5, tanh is the identity to
float32 precision, so with `L = -log x` the raked value is `exp(-L (αL/2)^(φ-1))`.
"""

import math
from typing import Any

import numpy as np
from numba import boolean, float32, float64, int64

from malariacube.inference.kernels import exp32, f32, kernel, log32, reads, scalar, writes
from malariacube.models.maps.runs import run_edges

_LOG_HALF_ALPHA = math.log(1e-5 / 2)
_TYPICAL_LEVERAGE = -11.0  # log(αL/2) at a usual intensity
_BLOCK = 1024
_TO_CEILING = 10.0  # a φ - 1 that takes every pixel to the ceiling

DOWN, UP, GAIN = range(3)
"""A unit's factors: the multiplier of x, φ - 1 of raking up, and the multiplier of incidence past the ceiling."""
UNRAKED = np.array([1, 0, 1], np.float32)


def solve(
    intensity: np.ndarray,
    people: np.ndarray,
    spans: np.ndarray,
    targets: np.ndarray,
    cubic: np.ndarray,
    *,
    past_ceiling: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's factors, and whether its target lies above its ceiling, where it stops unless `past_ceiling`.

    `spans` holds each unit's first piece and the one after its last.
    """
    factors = np.tile(UNRAKED, (len(targets), 1))
    above = np.zeros(len(targets), bool)
    _solve(intensity, people, spans, targets, cubic, past_ceiling, factors, above)
    return factors, above


def apply(intensity: np.ndarray, group: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Raked intensity of members × pieces. `factors` is 3 × members × units, and `group` each piece's unit."""
    out = np.empty_like(intensity)
    edges = run_edges(group)
    _apply(intensity, edges, group[edges[:-1]], factors[DOWN], factors[UP], out)
    return out


@scalar
def _depth(x: Any) -> Any:
    return max(-log32(max(x, f32(1e-35))), f32(1e-30))


@scalar
def _log_leverage(depth: Any) -> Any:
    return log32(depth) + f32(_LOG_HALF_ALPHA)


@kernel(*[writes("float32")] * 3)
def _lift(x: Any, rise: Any, depth: Any) -> None:
    """Rake `x` up in place, using up `rise`. Short loops keep the processor busier than one long chain would."""
    for i in range(len(x)):
        depth[i] = _depth(x[i])
    for i in range(len(x)):
        rise[i] *= _log_leverage(depth[i])
    for i in range(len(x)):
        depth[i] *= exp32(rise[i])
    for i in range(len(x)):
        x[i] = exp32(-depth[i])


_MATRIX = reads("float32", 2)


@kernel(_MATRIX, reads("int64"), reads("int32"), _MATRIX, _MATRIX, writes("float32", 2))
def _apply(intensity: Any, edges: Any, groups: Any, down: Any, up: Any, out: Any) -> None:
    """Only the runs that are raked up pay for its logarithms: they are packed together, and put back."""
    work = np.empty((3, out.shape[1]), np.float32)
    packed = work[0]
    rise = work[1]
    depth = work[2]
    for k in range(len(out)):
        source = intensity[k]
        target = out[k]
        count = np.uint64(0)
        for run in range(len(groups)):
            start, stop = np.uint64(edges[run]), np.uint64(edges[run + 1])
            fall = down[k, groups[run]]
            lift = up[k, groups[run]]
            if lift > 0:
                for i in range(stop - start):
                    packed[count + i] = source[start + i]
                    rise[count + i] = lift
                count += stop - start
            else:
                for i in range(start, stop):
                    target[i] = source[i] * fall
        _lift(packed[:count], rise, depth)
        count = np.uint64(0)
        for run in range(len(groups)):
            start, stop = np.uint64(edges[run]), np.uint64(edges[run + 1])
            if up[k, groups[run]] > 0:
                for i in range(stop - start):
                    x = source[start + i]
                    lifted = packed[count + i]
                    target[start + i] = lifted if (x < 1) & (x > 0) else x
                count += stop - start


@kernel(reads("float32"), reads("float32"), reads("float64"), sums=True)
def _moments(x: Any, people: Any, cubic: Any) -> Any:
    """The three terms of the total."""
    m1 = m2 = m3 = 0.0
    for i in range(len(x)):
        value = np.float64(x[i])
        term = np.float64(people[i]) * value
        m1 += term
        m2 += term * value
        m3 += term * value * value
    return m1 * cubic[0], m2 * cubic[1], m3 * cubic[2]


@kernel(reads("float32"), reads("float32"), reads("float32"), writes("float32", 2), sums=True)
def _prepare_lift(x: Any, people: Any, cubic: Any, work: Any) -> Any:
    """Fill `work` with depth, leverage and the people who can be raked up. Returns those, and the others' cases."""
    depth = work[0]
    leverage = work[1]
    movable = work[2]
    c0 = cubic[0]
    c1 = cubic[1]
    c2 = cubic[2]
    everyone = 0.0
    fixed = 0.0
    for i in range(len(x)):
        depth[i] = _depth(x[i])
    for i in range(len(x)):
        leverage[i] = _log_leverage(depth[i])
    for i in range(len(x)):
        value = x[i]
        movable[i] = people[i] * f32((value < 1) & (value > 0))
        everyone += movable[i]
        fixed += people[i] * f32(value >= 1) * value * (c0 + value * (c1 + value * c2))
    return everyone, fixed


@kernel(*[reads("float32")] * 5, sums=True)
def _total_and_slope(x: Any, remaining: Any, leverage: Any, people: Any, cubic: Any) -> Any:
    """Cases at the intensity `x = exp(-remaining)`, and their derivative in φ."""
    c0, c1, c2 = cubic[0], cubic[1], cubic[2]
    total = slope = 0.0
    for i in range(len(x)):
        value = x[i]
        weighted = people[i] * x[i]
        total += weighted * (c0 + value * (c1 + value * c2))
        slope -= weighted * (c0 + value * (f32(2) * c1 + f32(3) * value * c2)) * remaining[i] * leverage[i]
    return total, slope


@kernel(writes("float32", 2), int64, float32, reads("float32"))
def _lifted_total(work: Any, count: int, up: Any, cubic: Any) -> Any:
    total = slope = 0.0
    for start in range(0, count, _BLOCK):
        width = min(_BLOCK, count - start)
        depth = work[0, start:]
        leverage = work[1, start:]
        remaining = work[3, :width]
        x = work[4, :width]
        for i in range(width):
            remaining[i] = depth[i] * exp32(up * leverage[i])
        for i in range(width):
            x[i] = exp32(-remaining[i])
        cases, rate = _total_and_slope(x, remaining, leverage, work[2, start:], cubic)
        total = total + cases
        slope = slope + rate
    return total, slope


@kernel(reads("float32"), writes("float32", 2), float64, reads("float32"))
def _rake_up(x: Any, work: Any, target: float, cubic: Any) -> float:
    """Newton steps on the log total, kept inside a bracket.

    They are taken in the power to which a typical pixel is raised, in which the log total is nearly linear.
    """
    up = 0.0
    low = 0.0
    high = _TO_CEILING
    last_miss = 0.0
    total, slope = _total_and_slope(x, work[0], work[1], work[2], cubic)
    for _ in range(60):
        miss = math.log(target / max(total, 1e-300))
        if abs(miss) < 3e-7 or high - low < 1e-7 * up:
            break
        low, high = (up, high) if miss > 0 else (low, up)
        change = _TYPICAL_LEVERAGE * miss * total / max(slope, 1e-300)
        step = math.log1p(max(change, -0.9)) / _TYPICAL_LEVERAGE
        if low < up + step < high:
            up += step
            # Each miss is about a fixed multiple of the square of the one before, which foretells the next.
            if abs(miss) < 1e-3 and abs(step) < 1e-3 and abs(miss) ** 3 < 1e-7 * last_miss**2:
                break
            last_miss = miss
        else:
            up = (low + high) / 2
            last_miss = 0.0
        total, slope = _lifted_total(work, len(x), f32(up), cubic)
    return up


@kernel(float64, float64, float64, float64)
def _rake_down(m1: float, m2: float, m3: float, target: float) -> float:
    """Newton steps from zero, which approach the lowest root of a concave total from below."""
    down = 0.0
    for _ in range(100):
        miss = target - down * (m1 + down * (m2 + down * m3))
        if abs(miss) <= 1e-12 * target:
            break
        slope = m1 + down * (2 * m2 + 3 * down * m3)
        down = min(down + miss / slope, 1.0) if slope > 0 else (down + 1) / 2
    return down


_UNITS = reads("int64", 2), reads("float64"), reads("float64")


@kernel(reads("float32"), reads("float32"), *_UNITS, boolean, writes("float32", 2), writes("boolean"))
def _solve(
    intensity: Any,
    people: Any,
    spans: Any,
    targets: Any,
    cubic: Any,
    past_ceiling: bool,
    factors: Any,
    above: Any,
) -> None:
    work = np.empty((5, len(intensity)), np.float32)
    short_cubic = cubic.astype(np.float32)
    for unit in range(len(targets)):
        x = intensity[spans[unit, 0] : spans[unit, 1]]
        weights = people[spans[unit, 0] : spans[unit, 1]]
        m1, m2, m3 = _moments(x, weights, cubic)
        if m1 == 0:
            continue
        if targets[unit] <= m1 + m2 + m3:
            factors[unit, DOWN] = _rake_down(m1, m2, m3, targets[unit])
            continue
        movable, fixed = _prepare_lift(x, weights, short_cubic, work)
        ceiling = movable * cubic.sum() + fixed
        if targets[unit] < ceiling:
            factors[unit, UP] = _rake_up(x, work, targets[unit] - fixed, short_cubic)
        else:
            factors[unit, UP] = _TO_CEILING
            above[unit] = True
            factors[unit, GAIN] = targets[unit] / ceiling if past_ceiling else 1.0
