"""Many small symmetric matrices of one size, as an array of blocks × side × side."""

import math
from typing import Any

import numpy as np
from scipy import linalg, sparse

from malariacube.inference.kernels import kernel, writes


def block_diagonal(blocks: np.ndarray) -> sparse.bsr_array:
    count, side = blocks.shape[:2]
    return sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1)), shape=(count * side, count * side))


def blocks_times(blocks: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The block-diagonal matrix times a vector, or times some columns."""
    return (blocks @ values.reshape(*blocks.shape[:2], -1)).reshape(values.shape)


def inverse_roots(blocks: np.ndarray) -> np.ndarray:
    """L⁻¹ of each block LLᵀ. The blocks are overwritten."""
    if not _invert_roots(blocks) or not np.isfinite(half_log_determinant(blocks)):
        raise linalg.LinAlgError("a block is not positive definite")
    return blocks


def half_log_determinant(roots: np.ndarray) -> float:
    """Of the matrix whose `inverse_roots` these are."""
    return -float(np.log(roots.diagonal(axis1=1, axis2=2)).sum())


_TOGETHER = 16  # blocks that go through the same steps side by side, so that those run on whole vector registers


@kernel(writes("float64", 3))
def _invert_roots(blocks: Any) -> bool:
    side = blocks.shape[1]
    root = np.empty((side, side, _TOGETHER))
    inverse = np.empty((side, side, _TOGETHER))
    total = np.empty(_TOGETHER)
    for first in range(0, len(blocks), _TOGETHER):
        width = min(_TOGETHER, len(blocks) - first)
        for i in range(side):
            for j in range(i + 1):
                for b in range(width):
                    total[b] = blocks[first + b, i, j]
                for k in range(j):
                    for b in range(width):
                        total[b] -= root[i, k, b] * root[j, k, b]
                for b in range(width):
                    if j < i:
                        root[i, j, b] = total[b] * inverse[j, j, b]
                    elif total[b] > 0:
                        inverse[i, i, b] = 1 / math.sqrt(total[b])
                    else:
                        return False
            for j in range(i):
                total[:] = 0
                for k in range(j, i):
                    for b in range(width):
                        total[b] -= root[i, k, b] * inverse[k, j, b]
                for b in range(width):
                    inverse[i, j, b] = total[b] * inverse[i, i, b]
        for b in range(width):
            for i in range(side):
                for j in range(side):
                    blocks[first + b, i, j] = inverse[i, j, b] if j <= i else 0.0
    return True
