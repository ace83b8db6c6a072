"""Random numbers that are a function of the seed and of what they are for, and of nothing else.

A release rebuilds its replicates from these, so every constant here is part of the stored format.
"""

import hashlib
import json
from typing import Any

import numpy as np
from numba import int64
from scipy.special import ndtri

from malariacube.inference.kernels import kernel, reads, scalar, writes

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_QUANTILES = ndtri((np.arange(4096) + 0.5) / 4096).astype(np.float32)

NOISE_SIDES = (1, 4, 16)
"""Fine-scale noise is a sum of layers of independent squares, this many pixels a side."""


def key(*purpose: str | int) -> np.uint64:
    """64 bits that stand for a purpose, such as `(seed, "total", "pf", 2015)`."""
    text = json.dumps([str(part) for part in purpose])
    return np.uint64(int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little"))


def library_seed(*purpose: str | int) -> int:
    """31 bits of the purpose's key, for a library that draws its own random numbers."""
    return int(key(*purpose) >> np.uint64(33))


def _mix(z: Any) -> Any:
    """The SplitMix64 finaliser (Steele, Lea and Flood 2014)."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


_mix_one = scalar(_mix)


def _streams(purpose: np.uint64, members: np.ndarray) -> np.ndarray:
    return _mix(purpose + np.asarray(members).astype(np.uint64) * _GOLDEN)


def uniform(purpose: np.uint64, members: np.ndarray, items: np.ndarray) -> np.ndarray:
    """A number in (0, 1) for each member of the ensemble (rows) and each item's key (columns)."""
    bits = _mix(_streams(purpose, members)[:, None] + np.asarray(items).astype(np.uint64) * _GOLDEN)
    return ((bits >> np.uint64(12)) + 0.5) / 2.0**52


def normal(purpose: np.uint64, members: np.ndarray, items: np.ndarray) -> np.ndarray:
    return ndtri(uniform(purpose, members, items))


def add_pixel_noise(
    purpose: np.uint64, members: np.ndarray, sds: np.ndarray, rows: np.ndarray, columns: np.ndarray, out: np.ndarray
) -> None:
    """Add normal noise at global pixels to members × pixels. `sds` is members × layers.

    Each member shifts the squares by its own amount, so that their edges leave no trace in quantiles.
    """
    for layer, side in enumerate(NOISE_SIDES):
        streams = _mix(_streams(purpose, members) + np.uint64(side))
        _add_layer(streams, np.ascontiguousarray(sds[:, layer]), rows, columns, side.bit_length() - 1, _QUANTILES, out)


@kernel(
    reads("uint64"), reads("float32"), reads("int32"), reads("int32"), int64, reads("float32"), writes("float32", 2)
)
def _add_layer(streams: Any, sds: Any, rows: Any, columns: Any, power: int, quantiles: Any, out: Any) -> None:
    chosen = np.empty(len(rows), np.uint16)
    for k in range(len(streams)):
        stream = streams[k]
        sd = sds[k]
        noise = out[k]
        if sd == 0:
            continue
        down, across = np.int64(stream & np.uint64(255)), np.int64((stream >> np.uint64(8)) & np.uint64(255))
        for i in range(len(rows)):
            square = (((rows[i] + down) >> power) << 32) + ((columns[i] + across) >> power)
            chosen[i] = _mix_one(stream + np.uint64(square) * _GOLDEN) >> np.uint64(52)
        for i in range(len(rows)):
            noise[i] += sd * quantiles[chosen[i]]
