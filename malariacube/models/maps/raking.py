"""Bounded raking (Weiss et al. 2019, 1.2.6.2.9; Battle et al. 2019, 1.2.5.2.9).

Raking down multiplies the intensity x. Raking up gives `f⁻¹(φ f(x))`, with
`f(x) = -log tanh(-α log(x) / 2)`, which never passes 1. As α is 1e-5, tanh is the identity to
float32 precision, so with `L = -log x` the raked value is `exp(-L (αL/2)^(φ-1))`.
"""

import math
from typing import Any

import numpy as np
from numba import boolean, float32, float64

from malariacube.models.kernels import exp32, f32, kernel, log32, reads, scalar, writes

_LOG_HALF_ALPHA = math.log(1e-5 / 2)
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
    factors, above = np.tile(UNRAKED, (len(targets), 1)), np.zeros(len(targets), bool)
    _solve(intensity, people, spans, targets, cubic, past_ceiling, factors, above)
    return factors, above


def apply(intensity: np.ndarray, group: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Raked intensity of members × pieces. `factors` is 3 × members × units, and `group` each piece's unit."""
    out = np.empty_like(intensity)
    _apply(intensity, group, factors[DOWN], factors[UP], out)
    return out


@scalar
def _depth(x: Any) -> Any:
    return max(-log32(max(x, f32(1e-35))), f32(1e-30))


@scalar
def _log_leverage(depth: Any) -> Any:
    return log32(depth) + f32(_LOG_HALF_ALPHA)


@kernel(reads("float32", 2), reads("int32"), reads("float32", 2), reads("float32", 2), writes("float32", 2))
def _apply(intensity: Any, group: Any, down: Any, up: Any, out: Any) -> None:
    rise, fall = np.empty(len(group), np.float32), np.empty(len(group), np.float32)
    for k in range(len(out)):
        for i in range(len(group)):
            rise[i], fall[i] = up[k, np.uint32(group[i])], down[k, np.uint32(group[i])]
        source, target = intensity[k], out[k]
        for i in range(len(group)):
            x = source[i]
            depth = _depth(x)
            lifted = exp32(-depth * exp32(rise[i] * _log_leverage(depth)))
            target[i] = lifted if (rise[i] > 0) & (x < 1) & (x > 0) else x * fall[i]


@kernel(reads("float32"), reads("float32"), reads("float64"), sums=True)
def _moments(x: Any, people: Any, cubic: Any) -> Any:
    """The three terms of the total, and the people and cases that raking up cannot move."""
    m1 = m2 = m3 = movable = fixed = 0.0
    for i in range(len(x)):
        value, weight = np.float64(x[i]), np.float64(people[i])
        m1 += weight * value
        m2 += weight * value * value
        m3 += weight * value * value * value
        movable += weight if (value < 1) & (value > 0) else 0.0
        fixed += weight * value * (cubic[0] + value * (cubic[1] + value * cubic[2])) if value >= 1 else 0.0
    return m1 * cubic[0], m2 * cubic[1], m3 * cubic[2], movable, fixed


@kernel(reads("float32"), reads("float32"), reads("float32"), float32, reads("float64"), sums=True)
def _lifted_total(depth: Any, leverage: Any, people: Any, up: Any, cubic: Any) -> Any:
    c0, c1, c2 = f32(cubic[0]), f32(cubic[1]), f32(cubic[2])
    total = slope = 0.0
    for i in range(len(depth)):
        remaining = depth[i] * exp32(up * leverage[i])
        x = exp32(-remaining)
        total += people[i] * x * (c0 + x * (c1 + x * c2))
        slope -= people[i] * x * (c0 + x * (f32(2) * c1 + f32(3) * x * c2)) * remaining * leverage[i]
    return total, slope


@kernel(reads("float32"), reads("float32"), float64, reads("float64"))
def _rake_up(x: Any, people: Any, target: float, cubic: Any) -> float:
    """Newton steps on the log total, kept inside a bracket."""
    depth, leverage, movable = np.empty_like(x), np.empty_like(x), np.empty_like(x)
    for i in range(len(x)):
        depth[i] = _depth(x[i])
        leverage[i] = _log_leverage(depth[i])
        movable[i] = people[i] if (x[i] < 1) & (x[i] > 0) else f32(0)
    up, low, high = 0.0, 0.0, _TO_CEILING
    for _ in range(60):
        total, slope = _lifted_total(depth, leverage, movable, f32(up), cubic)
        miss = math.log(target / total)
        if abs(miss) < 3e-7 or high - low < 1e-7 * up:
            break
        low, high = (up, high) if miss > 0 else (low, up)
        step = miss * total / max(slope, 1e-300)
        if not low < up + step < high:
            up = (low + high) / 2
            continue
        up += step
        if abs(miss) < 1e-4 and abs(step) < 1e-4:  # the error after this step is of their product's order
            break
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


@kernel(
    reads("float32"), reads("float32"), reads("int64", 2), reads("float64"), reads("float64"), boolean,
    writes("float32", 2), writes("boolean"),
)  # fmt: skip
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
    for unit in range(len(targets)):
        x, weights = intensity[spans[unit, 0] : spans[unit, 1]], people[spans[unit, 0] : spans[unit, 1]]
        m1, m2, m3, movable, fixed = _moments(x, weights, cubic)
        ceiling = movable * cubic.sum() + fixed
        if m1 == 0:
            continue
        if targets[unit] <= m1 + m2 + m3:
            factors[unit, DOWN] = _rake_down(m1, m2, m3, targets[unit])
        elif targets[unit] < ceiling:
            factors[unit, UP] = _rake_up(x, weights, targets[unit] - fixed, cubic)
        else:
            factors[unit, UP], above[unit] = _TO_CEILING, True
            factors[unit, GAIN] = targets[unit] / ceiling if past_ceiling else 1.0
