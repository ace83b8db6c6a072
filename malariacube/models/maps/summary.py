"""Sums and intervals over the members of an ensemble."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from malariacube.models.kernels import kernel, reads, writes
from malariacube.schemas.cube import QUANTILES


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
    value, replicates = members[:, 0], np.sort(members[:, 1:], axis=1)
    lower, upper = (_quantile(replicates, level) for level in QUANTILES)
    sd = _row_sd(replicates) if replicates.dtype == np.float32 else replicates.std(axis=1, ddof=1)
    widened = int(np.count_nonzero((value < lower * (1 - 1e-5)) | (value > upper * (1 + 1e-5))))
    return Summary(value, np.minimum(lower, value), np.maximum(upper, value), sd, widened)


def _quantile(ordered: np.ndarray, level: float) -> np.ndarray:
    """Hyndman and Fan's (1996) sixth definition, which a further replicate falls below with probability `level`.

    NumPy's default would give a 93% interval from 100 replicates.
    """
    count = ordered.shape[1]
    position = min(max(level * (count + 1) - 1, 0), count - 1)
    below = min(int(position), count - 2)
    return ordered[:, below] + (position - below) * (ordered[:, below + 1] - ordered[:, below])


def exceedance(members: np.ndarray, threshold: float) -> np.ndarray:
    """The share of replicates above the threshold, for each of items × members."""
    return (members[:, 1:] > threshold).mean(axis=1)


@kernel(reads("float32", 2), sums=True)
def _row_sd(values: Any) -> Any:
    out, count = np.empty(len(values), np.float32), values.shape[1]
    for i in range(len(values)):
        total = squares = 0.0
        for k in range(count):
            gap = np.float64(values[i, k]) - values[i, count // 2]
            total += gap
            squares += gap * gap
        out[i] = np.sqrt(max(squares - total * total / count, 0.0) / (count - 1))
    return out


@kernel(reads("float32", 2), reads("int64"), reads("float32"), writes("float32", 2))
def add_to_pixels(values: Any, pixel: Any, weights: Any, out: Any) -> None:
    """Add weighted members × pieces to pixels × members."""
    for i in range(len(pixel)):
        target, weight = out[pixel[i]], weights[i]
        for k in range(len(values)):
            target[k] += weight * values[k, i]


@kernel(reads("float32", 2), reads("int64"), reads("float32"), writes("float64", 2), sums=True)
def add_to_units(values: Any, unit: Any, weights: Any, out: Any) -> None:
    """Add weighted members × pieces to units × members, in float64. Runs of one unit are fastest."""
    start = 0
    for stop in range(1, len(unit) + 1):
        if stop == len(unit) or unit[stop] != unit[start]:
            run_weights = weights[start:stop]
            for k in range(len(values)):
                run, total = values[k, start:stop], 0.0
                for i in range(len(run)):
                    total += np.float64(run[i]) * run_weights[i]
                out[unit[start], k] += total
            start = stop
