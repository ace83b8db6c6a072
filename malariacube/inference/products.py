"""Sums of sparse products that are made again and again, with new values in the same places."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import int64
from scipy import sparse

from malariacube.inference.algebra import sorted_rows
from malariacube.inference.kernels import kernel, reads


class RepeatedProduct:
    """Σ left @ right, where only the values of the left matrices change. The result's rows are sorted."""

    def __init__(self, lefts: Sequence[sparse.csr_array], rights: Sequence[sparse.csr_array]) -> None:
        """The left matrices say only where their entries are."""
        firsts = np.cumsum([0, *(left.nnz for left in lefts)])[:-1]
        numbered = [
            _with_values(left, first + 1 + np.arange(left.nnz)) for left, first in zip(lefts, firsts, strict=True)
        ]
        left = sparse.hstack(numbered, format="csr")
        right = sparse.vstack(rights, format="csr")
        starts, columns, numbers = sorted_rows(left)
        self._left = starts, columns, (numbers - 1).astype(np.uint32)
        self._right = sorted_rows(right)
        pattern = _with_values(left, np.ones(left.nnz, bool)) @ _with_values(right, np.ones(right.nnz, bool))
        self._pattern = sorted_rows(pattern)[:2]
        self._shape = pattern.shape
        self._starts = pattern.indptr.astype(np.int32)

    def __call__(self, values: Sequence[np.ndarray]) -> sparse.csr_array:
        """From the values of each left matrix, in the order of its entries. All results share their indices."""
        starts, columns = self._pattern
        product = _multiply(*self._left, np.concatenate(values), *self._right, starts, columns, self._shape[1])
        result = sparse.csr_array((product, columns.view(np.int32), self._starts), self._shape)
        result.has_canonical_format = True
        return result


def _with_values(matrix: sparse.csr_array, values: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


_PATTERN = reads("int64"), reads("uint32")


@kernel(*_PATTERN, reads("uint32"), reads("float64"), *_PATTERN, reads("float64"), *_PATTERN, int64)
def _multiply(
    left_starts: Any,
    left_columns: Any,
    positions: Any,
    left_values: Any,
    right_starts: Any,
    right_columns: Any,
    right_values: Any,
    starts: Any,
    columns: Any,
    width: int,
) -> Any:
    out = np.empty(len(columns))
    sums = np.zeros(width)
    for row in range(len(starts) - 1):
        for entry in range(np.uint64(left_starts[row]), np.uint64(left_starts[row + 1])):
            inner = left_columns[entry]
            value = left_values[positions[entry]]
            for other in range(np.uint64(right_starts[inner]), np.uint64(right_starts[inner + 1])):
                sums[right_columns[other]] += value * right_values[other]
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            out[entry] = sums[columns[entry]]
            sums[columns[entry]] = 0.0
    return out
