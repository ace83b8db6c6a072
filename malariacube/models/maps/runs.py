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
