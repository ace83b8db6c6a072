"""Which band of a rate each member puts each piece in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import boolean

from malariacube.inference.kernels import f32, kernel, reads, writes


def in_bands(values: np.ndarray, breaks: Sequence[float], averaged: bool) -> list[np.ndarray]:
    """Whether each of members × pieces is above 0 and up to the first break, from there to the next, and so on.

    The central map is smoother than any replicate, so it has too few people in the outer bands. If `averaged`, the
    central member is instead the share of replicates in each band, which adds up over bands and places all the same.
    """
    values = np.ascontiguousarray(values, np.float32)
    bands = np.empty((len(breaks) + 1, *values.shape), np.float32)
    _mark(values, np.array([0, *breaks, np.inf], np.float32), averaged, bands)
    return list(bands)


@kernel(reads("float32", 2), reads("float32"), boolean, writes("float32", 3))
def _mark(values: Any, edges: Any, averaged: bool, bands: Any) -> None:
    counts = np.empty(values.shape[1], np.float32)
    for band in range(len(bands)):
        low = edges[band]
        high = edges[band + 1]
        counts[:] = 0
        for k in range(len(values)):
            row = values[k]
            marks = bands[band, k]
            is_replicate = f32(k > 0)
            for i in range(len(row)):
                mark = f32(1) if (row[i] > low) & (row[i] <= high) else f32(0)
                marks[i] = mark
                counts[i] += mark * is_replicate
        if averaged:
            central = bands[band, 0]
            for i in range(len(counts)):
                central[i] = counts[i] / f32(len(values) - 1)
