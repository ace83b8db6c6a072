"""Sums and intervals over the members of an ensemble."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numba import float32, int64

from malariacube.inference.kernels import f32, kernel, reads, scalar, writes
from malariacube.schemas.cube import QUANTILES

_STRETCH = 512


@dataclass(frozen=True)
class Summary:
    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    sd: np.ndarray
    widened: int
    """How many intervals were stretched to hold the central value."""


def summarise(members: np.ndarray) -> Summary:
    """Summarise items × members, whose first column is the central value."""
    value = members[:, 0]
    replicates = np.sort(members[:, 1:], axis=1)
    lower, upper = (sorted_quantile(replicates, level) for level in QUANTILES)
    sd = row_sd(replicates) if replicates.dtype == np.float32 else replicates.std(axis=1, ddof=1)
    return Summary(value, lower, upper, sd, widen(value, lower, upper))


@cache
def quantile_position(count: int, level: float) -> tuple[int, float]:
    """The rank just below the quantile of `count` sorted values, and how far it lies towards the next.

    This is Hyndman and Fan's (1996) sixth definition, which a further replicate falls below with probability
    `level`. NumPy's default would give a 93% interval from 100 replicates.
    """
    position = min(max(level * (count + 1) - 1, 0), count - 1)
    below = min(int(position), count - 2)
    return below, position - below


def sorted_quantile(ordered: np.ndarray, level: float) -> np.ndarray:
    below, fraction = quantile_position(ordered.shape[1], level)
    return ordered[:, below] + fraction * (ordered[:, below + 1] - ordered[:, below])


def widen(value: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> int:
    """Stretch the intervals, in place, to hold the central value. Returns how many moved by more than rounding."""
    widened = int(np.count_nonzero((value < lower * (1 - 1e-5)) | (value > upper * (1 + 1e-5))))
    np.minimum(lower, value, out=lower)
    np.maximum(upper, value, out=upper)
    return widened


def exceedance(members: np.ndarray, threshold: float) -> np.ndarray:
    """The share of replicates above the threshold, for each of items × members."""
    return (members[:, 1:] > threshold).mean(axis=1)


@kernel(reads("float32", 2), sums=True)
def row_sd(values: Any) -> Any:
    out = np.empty(len(values), np.float32)
    count = values.shape[1]
    for i in range(len(values)):
        total = squares = 0.0
        for k in range(count):
            gap = np.float64(values[i, k]) - values[i, count // 2]
            total += gap
            squares += gap * gap
        out[i] = np.sqrt(max(squares - total * total / count, 0.0) / (count - 1))
    return out


@kernel(reads("float32", 2), reads("int64"), reads("int64"), reads("float32"), writes("float32", 2))
def add_to_pixels(values: Any, chosen: Any, pixel: Any, weights: Any, out: Any) -> None:
    """Add the chosen columns of members × pieces, each with its pixel and weight, to members × pixels."""
    fours = len(values) // 4 * 4
    for k in range(0, fours, 4):  # four members share each look-up
        for i in range(len(chosen)):
            piece = np.uint64(chosen[i])
            target = np.uint64(pixel[i])
            weight = weights[i]
            out[k, target] += weight * values[k, piece]
            out[k + 1, target] += weight * values[k + 1, piece]
            out[k + 2, target] += weight * values[k + 2, piece]
            out[k + 3, target] += weight * values[k + 3, piece]
    for k in range(fours, len(values)):
        for i in range(len(chosen)):
            out[k, pixel[i]] += weights[i] * values[k, chosen[i]]


@kernel(reads("float32", 2), reads("int64"), reads("float32"), writes("float64", 2), sums=True)
def add_to_units(values: Any, unit: Any, weights: Any, out: Any) -> None:
    """Add weighted members × pieces to units × members, in float64. Runs of one unit are fastest.

    Short stretches are first added in float32, which is four times as fast and is good to a few parts in ten million.
    """
    start = 0
    for stop in range(1, len(unit) + 1):
        if stop == len(unit) or unit[stop] != unit[start] or stop - start == _STRETCH:
            run_weights = weights[start:stop]
            for k in range(len(values)):
                run = values[k, start:stop]
                total = f32(0)
                for i in range(len(run)):
                    total += run[i] * run_weights[i]
                out[unit[start], k] += total
            start = stop


_KEPT = 3
"""How many of the least and of the greatest replicates are kept, which is enough for up to 118 replicates."""
_BLOCK = 512
# One buffer holds all running values at fixed distances, which shows the compiler that they do not overlap.
_LOW, _HIGH, _TOTAL, _SCALE, _GAPS, _SQUARES, _BUFFER = (_BLOCK * row for row in (0, 3, 6, 7, 8, 9, 10))
_HUGE = f32(3e38)


def statistics(members: np.ndarray) -> np.ndarray:
    """The central value, both quantiles and the sd, as 4 × items. The first row of `members` is the central map.

    Where the quantiles lie among the three least and greatest replicates, nothing is sorted.
    """
    below, fraction = quantile_position(len(members) - 1, QUANTILES[0])
    if below + 1 >= _KEPT:
        ordered = np.ascontiguousarray(members[1:].T)
        ordered.sort(axis=1)
        return np.array([members[0], *(sorted_quantile(ordered, level) for level in QUANTILES), row_sd(ordered)])
    out = np.empty((4, members.shape[1]), np.float32)
    out[0] = members[0]
    _spread(members[1:], below, fraction, out[1:])
    return out


@scalar
def _least(extremes: Any, value: Any) -> Any:
    return min(extremes[0], value), min(extremes[1], max(extremes[0], value)), min(extremes[2], max(extremes[1], value))


@scalar
def _greatest(extremes: Any, value: Any) -> Any:
    return max(extremes[0], value), max(extremes[1], min(extremes[0], value)), max(extremes[2], min(extremes[1], value))


@scalar
def _three(buffer: Any, start: Any) -> Any:
    return buffer[start], buffer[start + _BLOCK], buffer[start + 2 * _BLOCK]


@scalar
def _keep(buffer: Any, start: Any, extremes: Any) -> None:
    buffer[start], buffer[start + _BLOCK], buffer[start + 2 * _BLOCK] = extremes


@scalar
def _extremes(replicates: Any, start: Any, width: Any, buffer: Any) -> None:
    """Pass the replicates through the least and greatest so far, four at a time, and add them up."""
    buffer[_LOW:_HIGH] = _HUGE
    buffer[_HIGH:_TOTAL] = -_HUGE
    buffer[_TOTAL:] = f32(0)
    fours = len(replicates) // 4 * 4
    for k in range(0, fours, 4):
        a = replicates[k, start:]
        b = replicates[k + 1, start:]
        c = replicates[k + 2, start:]
        d = replicates[k + 3, start:]
        for i in range(width):
            w = a[i]
            x = b[i]
            y = c[i]
            z = d[i]
            low, high = _three(buffer, _LOW + i), _three(buffer, _HIGH + i)
            _keep(buffer, _LOW + i, _least(_least(_least(_least(low, w), x), y), z))
            _keep(buffer, _HIGH + i, _greatest(_greatest(_greatest(_greatest(high, w), x), y), z))
            buffer[_TOTAL + i] += (w + x) + (y + z)
    for k in range(fours, len(replicates)):
        a = replicates[k, start:]
        for i in range(width):
            w = a[i]
            _keep(buffer, _LOW + i, _least(_three(buffer, _LOW + i), w))
            _keep(buffer, _HIGH + i, _greatest(_three(buffer, _HIGH + i), w))
            buffer[_TOTAL + i] += w


@scalar
def _deviations(replicates: Any, start: Any, width: Any, buffer: Any, sd: Any) -> None:
    """Gaps from the mean are squared in units of the range, so that the least rates do not underflow."""
    count = f32(len(replicates))
    for i in range(width):
        buffer[_TOTAL + i] /= count
        buffer[_SCALE + i] = f32(1) / max(
            buffer[_HIGH + i] - buffer[_LOW + i], f32(1e-7) * buffer[_HIGH + i], f32(1e-35)
        )
    for k in range(0, len(replicates), 2):
        paired = k + 1 < len(replicates)
        a = replicates[k, start:]
        b = replicates[k + paired, start:]
        weight = f32(paired)
        for i in range(width):
            mean = buffer[_TOTAL + i]
            scale = buffer[_SCALE + i]
            x, y = (a[i] - mean) * scale, (b[i] - mean) * scale * weight
            buffer[_GAPS + i] += x + y
            buffer[_SQUARES + i] += x * x + y * y
    for i in range(width):
        squares = max(buffer[_SQUARES + i] - buffer[_GAPS + i] * buffer[_GAPS + i] / count, f32(0))
        varies = f32(buffer[_HIGH + i] > buffer[_LOW + i])
        sd[i] = varies * np.sqrt(squares / (count - f32(1))) / buffer[_SCALE + i]


@kernel(reads("float32", 2), int64, float32, writes("float32", 2))
def _spread(replicates: Any, below: int, fraction: float, out: Any) -> None:
    buffer = np.empty(_BUFFER, np.float32)
    for start in range(0, replicates.shape[1], _BLOCK):
        width = min(_BLOCK, replicates.shape[1] - start)
        _extremes(replicates, start, width, buffer)
        for side in range(2):
            extremes = buffer[side * _HIGH + below * _BLOCK :]
            bound = out[side, start:]
            for i in range(width):
                bound[i] = extremes[i] + fraction * (extremes[_BLOCK + i] - extremes[i])
        _deviations(replicates, start, width, buffer, out[2, start:])
