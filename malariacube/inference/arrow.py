"""Cholesky algebra where the last latent values are many short series, and an observation sees at most one of them.

The Hessian is then an arrow: small blocks on the diagonal, and a border for the shared values. Each series is
eliminated by itself, so only the shared values need a factor of any size.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from malariacube.inference.algebra import Covariance, lower_hessian, sorted_rows
from malariacube.inference.envelope import Envelope, EnvelopeFactor
from malariacube.inference.kernels import kernel, reads, writes


def block_diagonal(blocks: np.ndarray) -> sparse.bsr_array:
    count, side = blocks.shape[:2]
    return sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1)), shape=(count * side, count * side))


@dataclass(frozen=True)
class ArrowFactor:
    shared: EnvelopeFactor
    """Of the Schur complement of the series."""
    roots: np.ndarray
    """L⁻¹ of each series' block LLᵀ."""
    border: sparse.csr_array
    """L⁻¹ times the Hessian's rows of the series and columns of the shared values."""

    @classmethod
    def of(
        cls, precision: sparse.sparray, blocks: np.ndarray, jacobian: sparse.csr_array, weights: np.ndarray
    ) -> "ArrowFactor":
        """`precision` is the prior's of the shared values, and `blocks` that of each series."""
        size = precision.shape[0]
        count, side = blocks.shape[:2]
        by_shared = jacobian[:, :size]
        by_series = jacobian[:, size:]
        blocks = blocks + (weights @ by_series.power(2)).reshape(count, side, 1) * np.eye(side)
        roots = np.tril(np.linalg.inv(np.linalg.cholesky(blocks)))
        border = block_diagonal(roots).tocsr() @ (by_series.T @ sparse.diags_array(weights) @ by_shared).tocsr()
        rows = sparse.vstack([by_shared, border], format="csr")
        schur = lower_hessian(precision, rows, np.concatenate([weights, -np.ones(count * side)]))
        # Eliminating a series ties together all that its observations see.
        group = count + np.arange(len(weights))
        group[np.diff(by_series.indptr) > 0] = by_series.indices // side
        return cls(EnvelopeFactor.of(schur, Envelope.of(precision, by_shared, group)), roots, border)

    @property
    def half_log_determinant(self) -> float:
        return self.shared.half_log_determinant - float(np.log(self.roots.diagonal(axis1=1, axis2=2)).sum())

    def solve(self, vector: np.ndarray) -> np.ndarray:
        of_shared, of_series = np.split(vector, [self.border.shape[1]])
        whitened = np.einsum("nij,nj->ni", self.roots, of_series.reshape(self.roots.shape[:2])).ravel()
        return self.completed(self.shared.solve(of_shared - whitened @ self.border), whitened)

    def draw(self, normals: np.ndarray) -> np.ndarray:
        """A draw from N(0, H⁻¹), given standard normals."""
        of_shared, of_series = np.split(normals, [self.border.shape[1]])
        return self.completed(self.shared.draw(of_shared), of_series)

    def completed(self, shared: np.ndarray, whitened: np.ndarray | float = 0.0) -> np.ndarray:
        """A move of the shared values, followed by the move of the series that answers it."""
        remaining = (whitened - self.border @ shared).reshape(self.roots.shape[:2])
        return np.concatenate([shared, np.einsum("nji,nj->ni", self.roots, remaining).ravel()])

    def inverse(self) -> "ArrowCovariance":
        transposed = self.roots.swapaxes(1, 2)
        response = (block_diagonal(np.ascontiguousarray(transposed)).tocsr() @ self.border).tocsr()
        return ArrowCovariance(self.shared.inverse(), transposed @ self.roots, response)


class ArrowCovariance:
    """The parts of H⁻¹ that the prior and the fitted observations see, which the marginal's gradient needs."""

    def __init__(self, shared: Covariance, conditional: np.ndarray, response: sparse.csr_array) -> None:
        self.shared = shared
        self.conditional = conditional
        self.response = response
        self.size = response.shape[1]
        self.of_series = conditional.copy()
        _add_block_forms(*sorted_rows(response), shared.lower, self.of_series)

    def trace_with(self, matrix: sparse.sparray, start: int) -> float:
        if start < self.size:
            return self.shared.trace_with(matrix, start)
        return float((self.of_series * matrix.data).sum())

    def of_rows(self, jacobian: sparse.csr_array) -> np.ndarray:
        by_shared = jacobian[:, : self.size]
        by_series = jacobian[:, self.size :]
        through_shared = self.shared.of_rows((by_shared - by_series @ self.response).tocsr())
        return through_shared + by_series.power(2) @ self.conditional.diagonal(axis1=1, axis2=2).ravel()


@kernel(reads("int64"), reads("uint32"), reads("float64"), reads("float64", 2), writes("float64", 3), sums=True)
def _add_block_forms(starts: Any, columns: Any, values: Any, lower: Any, out: Any) -> None:
    """Add BΣBᵀ to each series' block, where B is that series' rows."""
    side = out.shape[1]
    slot = np.full(len(lower), -1)
    for series in range(len(out)):
        touched = np.unique(columns[starts[series * side] : starts[(series + 1) * side]])
        for a in range(len(touched)):
            slot[touched[a]] = a
        rows = np.zeros((len(touched), side))
        products = np.zeros((len(touched), side))
        for t in range(side):
            for entry in range(starts[series * side + t], starts[series * side + t + 1]):
                rows[slot[columns[entry]], t] = values[entry]
        for a in range(len(touched)):
            for b in range(len(touched)):
                covariance = lower[touched[max(a, b)], touched[min(a, b)]]
                for t in range(side):
                    products[a, t] += covariance * rows[b, t]
            for s in range(side):
                for t in range(side):
                    out[series, s, t] += rows[a, s] * products[a, t]
