"""Runs of neighbouring pieces that share a unit or a triangle. A kernel looks a parameter up once for each run."""

from typing import Any

import numpy as np

from malariacube.inference.kernels import kernel, reads, writes


def run_edges(*labels: np.ndarray) -> np.ndarray:
    """Where each run of pieces with the same labels starts, and last the number of pieces."""
    starts = np.zeros(len(labels[0]) + 1, bool)
    starts[[0, -1]] = True
    for label in labels:
        starts[1:-1] |= label[1:] != label[:-1]
    return np.flatnonzero(starts)


def join_runs(values: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """The float32 values of these runs, end to end. `spans` has each run's first piece and the one after its last."""
    joined = np.empty((spans[:, 1] - spans[:, 0]).sum(), np.float32)
    _join(values, spans, joined)
    return joined


@kernel(reads("float32"), reads("int64", 2), writes("float32"))
def _join(values: Any, spans: Any, joined: Any) -> None:
    filled = 0
    for run in range(len(spans)):
        source = values[spans[run, 0] : spans[run, 1]]
        target = joined[filled:]
        for i in range(len(source)):
            target[i] = source[i]
        filled += len(source)


def scaled_runs(
    values: np.ndarray, edges: np.ndarray, factors: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """Float32 members × pieces, times members × runs of factors, and then times any weight of each piece."""
    out = np.empty_like(values)
    weights = np.ones(values.shape[1], np.float32) if weights is None else weights
    _scale(values, edges, np.ascontiguousarray(factors), weights, out)
    return out


@kernel(reads("float32", 2), reads("int64"), reads("float32", 2), reads("float32"), writes("float32", 2))
def _scale(values: Any, edges: Any, factors: Any, weights: Any, out: Any) -> None:
    for k in range(len(values)):
        source = values[k]
        target = out[k]
        for run in range(len(edges) - 1):
            factor = factors[k, run]
            for i in range(np.uint64(edges[run]), np.uint64(edges[run + 1])):
                target[i] = source[i] * factor * weights[i]
