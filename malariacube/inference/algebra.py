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

    def of_rows(self, jacobian: sparse.csr_array) -> np.ndarray:
        """The diagonal of A H⁻¹ Aᵀ."""
        return _quadratic_forms(*sorted_rows(jacobian), self.lower)


def cholesky(hessian: np.ndarray, **options: bool) -> np.ndarray:
    """The options are those of LAPACK's `dpotrf`."""
    root, failure = lapack.dpotrf(hessian, **options)
    if failure:
        raise linalg.LinAlgError("the Hessian is not positive definite")
    return root


def lower_hessian(precision: sparse.sparray, jacobian: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """H, of which only the lower triangle is right."""
    hessian = precision.toarray(order="C")
    _add_outer_products(*sorted_rows(jacobian), weights, hessian)
    return hessian


def sorted_rows(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    matrix.sort_indices()
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32), matrix.data


@kernel(reads("int64"), reads("uint32"), reads("float64"), reads("float64"), writes("float64", 2))
def _add_outer_products(starts: Any, columns: Any, values: Any, weights: Any, lower: Any) -> None:
    for j in range(len(weights)):
        index = columns[starts[j] : starts[j + 1]]
        row = values[starts[j] : starts[j + 1]]
        for a in range(len(index)):
            target = lower[index[a]]
            scale = weights[j] * row[a]
            for b in range(a + 1):
                target[index[b]] += scale * row[b]


@kernel(reads("int64"), reads("uint32"), reads("float64"), reads("float64", 2), sums=True)
def _quadratic_forms(starts: Any, columns: Any, values: Any, lower: Any) -> Any:
    out = np.zeros(len(starts) - 1)
    for j in range(len(out)):
        index = columns[starts[j] : starts[j + 1]]
        row = values[starts[j] : starts[j + 1]]
        for a in range(len(index)):
            source = lower[index[a]]
            below = 0.0
            for b in range(a):
                below += source[index[b]] * row[b]
            out[j] += row[a] * (2 * below + source[index[a]] * row[a])
    return out
