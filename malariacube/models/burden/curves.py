"""Piecewise-linear curves, read at every member's prevalence."""

from typing import Any

import numpy as np

from malariacube.models.kernels import f32, kernel, reads, writes


def interpolate(x: np.ndarray, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The curve at float32 members × pieces, flat beyond its knots. `values` may have a row for each member."""
    out = np.empty_like(x)
    rows = np.broadcast_to(values, (len(x), len(knots)))
    _interpolate(x, np.ascontiguousarray(knots, np.float32), np.ascontiguousarray(rows, np.float32), out)
    return out


@kernel(reads("float32", 2), reads("float32"), reads("float32", 2), writes("float32", 2))
def _interpolate(x: Any, knots: Any, values: Any, out: Any) -> None:
    """A sweep for each segment runs on vector registers, which a search for each value would not."""
    for k in range(len(x)):
        source, target = x[k], out[k]
        target[:] = values[k, 0]
        for j in range(len(knots) - 1):
            start, per_width = knots[j], f32(1) / (knots[j + 1] - knots[j])
            left, right = values[k, j], values[k, j + 1]
            for i in range(len(source)):
                along = min((source[i] - start) * per_width, f32(1))
                target[i] = left * (f32(1) - along) + right * along if along > 0 else target[i]
