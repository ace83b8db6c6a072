"""The interval and standard deviation of members × items, without sorting."""

from typing import Any

import numpy as np
from numba import float32, int64

from malariacube.inference.kernels import f32, kernel, reads, scalar, writes
from malariacube.models.maps.summary import quantile_position, row_sd, sorted_quantile
from malariacube.schemas.cube import QUANTILES

_KEPT = 3
"""How many of the least and of the greatest replicates are kept, which is enough for up to 118 replicates."""
_BLOCK = 256
# One buffer holds all running values at fixed distances, which shows the compiler that they do not overlap.
_LOW, _HIGH, _TOTAL, _SCALE, _GAPS, _SQUARES, _BUFFER = (_BLOCK * row for row in (0, 3, 6, 7, 8, 9, 10))
_HUGE = f32(3e38)


def statistics(members: np.ndarray) -> np.ndarray:
    """The central value, both quantiles and the sd, as 4 × items. The first row of `members` is the central map."""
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
def _least(kept: Any, value: Any) -> Any:
    return min(kept[0], value), min(kept[1], max(kept[0], value)), min(kept[2], max(kept[1], value))


@scalar
def _greatest(kept: Any, value: Any) -> Any:
    return max(kept[0], value), max(kept[1], min(kept[0], value)), max(kept[2], min(kept[1], value))


@scalar
def _three(buffer: Any, start: Any) -> Any:
    return buffer[start], buffer[start + _BLOCK], buffer[start + 2 * _BLOCK]


@scalar
def _keep(buffer: Any, start: Any, kept: Any) -> None:
    buffer[start], buffer[start + _BLOCK], buffer[start + 2 * _BLOCK] = kept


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
            kept = buffer[side * _HIGH + below * _BLOCK :]
            bound = out[side, start:]
            for i in range(width):
                bound[i] = kept[i] + fraction * (kept[_BLOCK + i] - kept[i])
        _deviations(replicates, start, width, buffer, out[2, start:])
