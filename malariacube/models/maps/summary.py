"""Sums and intervals over the members of an ensemble."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from malariacube.inference.kernels import kernel, reads, writes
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
    value = members[:, 0]
    replicates = np.sort(members[:, 1:], axis=1)
    lower, upper = (sorted_quantile(replicates, level) for level in QUANTILES)
    sd = row_sd(replicates) if replicates.dtype == np.float32 else replicates.std(axis=1, ddof=1)
    return Summary(value, lower, upper, sd, widen(value, lower, upper))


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
    """Add weighted members × pieces to units × members, in float64. Runs of one unit are fastest."""
    start = 0
    for stop in range(1, len(unit) + 1):
        if stop == len(unit) or unit[stop] != unit[start]:
            run_weights = weights[start:stop]
            for k in range(len(values)):
                run = values[k, start:stop]
                total = 0.0
                for i in range(len(run)):
                    total += np.float64(run[i]) * run_weights[i]
                out[unit[start], k] += total
            start = stop
