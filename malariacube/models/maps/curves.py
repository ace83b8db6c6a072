"""Piecewise-linear curves, read at every member's prevalence."""

from typing import Any

import numpy as np

from malariacube.inference.kernels import f32, kernel, reads, scalar, writes


def interpolate(x: np.ndarray, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The curve at float32 members × pieces, flat beyond its knots. `values` may have a row for each member."""
    out = np.empty_like(x)
    rows = np.broadcast_to(values, (len(x), len(knots)))
    _interpolate(x, np.ascontiguousarray(knots, np.float32), np.ascontiguousarray(rows, np.float32), out)
    return out


@scalar
def read_curve(x: Any, knots: Any, values: Any, out: Any) -> None:
    """For use in kernels. A sweep for each segment runs on vector registers, which a search would not."""
    first = values[0]
    for i in range(len(x)):
        out[i] = first
    for j in range(len(knots) - 1):
        start = knots[j]
        per_width = f32(1) / (knots[j + 1] - knots[j])
        left = values[j]
        right = values[j + 1]
        for i in range(len(x)):
            along = min((x[i] - start) * per_width, f32(1))
            before = out[i]
            within = left * (f32(1) - along) + right * along
            reached = f32(along > 0)  # a choice would compile to a masked store, which is slow on some processors
            out[i] = within * reached + before * (f32(1) - reached)


@kernel(reads("float32", 2), reads("float32"), reads("float32", 2), writes("float32", 2))
def _interpolate(x: Any, knots: Any, values: Any, out: Any) -> None:
    for k in range(len(x)):
        read_curve(x[k], knots, values[k], out[k])
