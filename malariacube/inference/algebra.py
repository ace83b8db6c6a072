"""Dense Cholesky algebra on `H = Q + AᵀWA`, where the Jacobian A is sparse with sorted rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack

from malariacube.inference.kernels import kernel, reads, writes


@dataclass(frozen=True)
class Factor:
    """H = UᵀU, with U upper triangular and in Fortran order."""

    upper: np.ndarray

    @classmethod
    def of(cls, precision: sparse.sparray, jacobian: sparse.csr_array, weights: np.ndarray) -> "Factor":
        hessian = lower_hessian(precision, jacobian, weights)
        return cls(cholesky(hessian.T, overwrite_a=True, clean=False))

    @property
    def half_log_determinant(self) -> float:
        return float(np.log(self.upper.diagonal()).sum())

    def solve(self, vector: np.ndarray) -> np.ndarray:
        return blas.dtrsv(self.upper, blas.dtrsv(self.upper, vector, trans=1))

    def draw(self, normals: np.ndarray) -> np.ndarray:
        """A draw from N(0, H⁻¹), given standard normals."""
        return blas.dtrsv(self.upper, normals)

    def form(self, columns: np.ndarray) -> np.ndarray:
        """CᵀH⁻¹C."""
        whitened = blas.dtrsm(1.0, self.upper, columns, trans_a=1)
        return whitened.T @ whitened

    def inverse(self) -> "Covariance":
        return Covariance(lapack.dpotri(self.upper)[0].T)


@dataclass(frozen=True)
class Covariance:
    """H⁻¹, of which only the lower triangle is filled."""

    lower: np.ndarray

    def trace_with(self, matrix: sparse.sparray, start: int) -> float:
        """tr(H⁻¹M), for a symmetric block M that starts at `start` on the diagonal."""
        block = matrix.tocoo()
        row, column = np.maximum(block.row, block.col) + start, np.minimum(block.row, block.col) + start
        return float(self.lower[row, column] @ block.data)

    def blocks(self, start: int, count: int, side: int) -> np.ndarray:
        """Some blocks of one size that follow each other on the diagonal."""
        index = start + np.arange(count * side).reshape(count, side)
        row, column = index[:, :, None], index[:, None, :]
        return self.lower[np.maximum(row, column), np.minimum(row, column)]

    def of_rows(self, jacobian: sparse.csr_array) -> np.ndarray:
        """The diagonal of A H⁻¹ Aᵀ."""
        edges, columns, values = sorted_rows(jacobian)
        return quadratic_forms(edges[:-1], edges[1:], columns, values, self.lower)


def cholesky(hessian: np.ndarray, **options: bool) -> np.ndarray:
    """The options are those of LAPACK's `dpotrf`."""
    root, failure = lapack.dpotrf(hessian, **options)
    if failure:
        raise linalg.LinAlgError("the Hessian is not positive definite")
    return root


def lower_hessian(precision: sparse.sparray, jacobian: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """H, of which only the lower triangle is right."""
    hessian = precision.toarray(order="C")
    edges, columns, values = sorted_rows(jacobian)
    add_outer_products(edges[:-1], edges[1:], columns, values, weights, hessian)
    return hessian


def sorted_rows(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    matrix.sort_indices()
    columns = matrix.indices.astype(np.int32, copy=False).view(np.uint32)
    return matrix.indptr.astype(np.int64), columns, matrix.data


_ROWS = reads("int64"), reads("int64"), reads("uint32"), reads("float64")


@kernel(*_ROWS, reads("float64"), writes("float64", 2))
def add_outer_products(starts: Any, ends: Any, columns: Any, values: Any, weights: Any, lower: Any) -> None:
    """Add AᵀWA to the lower triangle."""
    for j in range(len(weights)):
        first = np.uint64(starts[j])
        for a in range(first, np.uint64(ends[j])):
            target = columns[a]
            scale = weights[j] * values[a]
            for b in range(first, a + np.uint64(1)):
                lower[target, columns[b]] += scale * values[b]


@kernel(*_ROWS, reads("float64", 2))
def quadratic_forms(starts: Any, ends: Any, columns: Any, values: Any, lower: Any) -> Any:
    """The diagonal of AΣAᵀ, from Σ's lower triangle."""
    out = np.zeros(len(starts))
    for j in range(len(out)):
        first = np.uint64(starts[j])
        total = 0.0
        for a in range(first, np.uint64(ends[j])):
            source = columns[a]
            below = 0.0
            for b in range(first, a):
                below += lower[source, columns[b]] * values[b]
            total += values[a] * (2 * below + lower[source, source] * values[a])
        out[j] = total
    return out


@kernel(reads("int64"), reads("uint32"), reads("float64"), reads("float64"), reads("float64"), writes("float64"))
def add_weighted_product(edges: Any, columns: Any, values: Any, weights: Any, vector: Any, out: Any) -> None:
    """Add AᵀWA times a vector, in one pass over A."""
    for j in range(len(weights)):
        first, end = np.uint64(edges[j]), np.uint64(edges[j + 1])
        total = 0.0
        for a in range(first, end):
            total += values[a] * vector[columns[a]]
        total *= weights[j]
        for a in range(first, end):
            out[columns[a]] += total * values[a]
