"""Cholesky algebra where the last latent values are many short series, and an observation sees at most one of them.

The Hessian is then an arrow: small blocks on the diagonal, and a border for the shared values. Each series is
eliminated by itself, so only the shared values need a factor of any size. The border is never stored: it is applied
through the Jacobian's rows, or made for one series at a time on the few shared values that its observations see.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from malariacube.inference.algebra import Covariance, add_outer_products, quadratic_forms, sorted_rows
from malariacube.inference.blocks import blocks_times, half_log_determinant, inverse_roots
from malariacube.inference.envelope import Envelope, EnvelopeFactor
from malariacube.inference.kernels import kernel, reads, scalar, writes


class _Rows(NamedTuple):
    """A Jacobian's entries in the columns of the shared values."""

    starts: np.ndarray
    ends: np.ndarray
    columns: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class _Border:
    """The Hessian's rows of the series and columns of the shared values."""

    jacobian: sparse.csr_array
    rows: _Rows
    seen: np.ndarray
    """The position, among all the series' values, of the one that each observation sees, or -1."""
    slopes: np.ndarray
    """The Jacobian's entry for that value, or 0."""
    couplings: np.ndarray
    """The same times the observation's weight."""
    shape: tuple[int, int]

    @classmethod
    def of(cls, jacobian: sparse.csr_array, weights: np.ndarray, shared: int) -> "_Border":
        edges, columns, values = sorted_rows(jacobian)
        starts, ends = edges[:-1], edges[1:].copy()
        seeing = np.flatnonzero(ends > starts)
        seeing = seeing[columns[ends[seeing] - 1] >= shared]
        ends[seeing] -= 1
        if (columns[ends[ends > starts] - 1] >= shared).any():
            raise ValueError("an observation sees more than one value of the series")
        seen = np.full(len(weights), -1)
        seen[seeing] = columns[ends[seeing]].astype(int) - shared
        slopes = np.zeros(len(weights))
        slopes[seeing] = values[ends[seeing]]
        shape = jacobian.shape[1] - shared, shared
        return cls(jacobian, _Rows(starts, ends, columns, values), seen, slopes, slopes * weights, shape)

    def times(self, shared: np.ndarray) -> np.ndarray:
        product = np.zeros(self.shape[0])
        _add_border_times(*self.rows, self.seen, self.couplings, shared, product)
        return product

    def transposed_times(self, of_series: np.ndarray) -> np.ndarray:
        product = np.zeros(self.shape[1])
        _add_transposed_times(*self.rows, self.seen, self.couplings, of_series, product)
        return product

    def by_series(self, side: int) -> tuple[np.ndarray, np.ndarray]:
        """The observations in the order of the values that they see, and where each series' start."""
        order = np.argsort(self.seen, kind="stable")
        return order, np.searchsorted(self.seen[order], np.arange(0, self.shape[0] + 1, side))


@dataclass(frozen=True)
class ArrowFactor:
    shared: EnvelopeFactor
    """Of the Schur complement of the series."""
    roots: np.ndarray
    """L⁻¹ of each series' block LLᵀ."""
    conditional: np.ndarray
    """Each block's inverse, which is the covariance of its series given the shared values."""
    border: _Border

    @classmethod
    def of(
        cls, precision: sparse.sparray, blocks: np.ndarray, jacobian: sparse.csr_array, weights: np.ndarray
    ) -> "ArrowFactor":
        """`precision` is the prior's of the shared values, and `blocks` that of each series."""
        count, side = blocks.shape[:2]
        border = _Border.of(jacobian, weights, precision.shape[0])
        from_observations = np.bincount(border.seen + 1, border.couplings * border.slopes, count * side + 1)[1:]
        blocks = blocks.copy()
        blocks.reshape(count, -1)[:, :: side + 1] += from_observations.reshape(count, side)
        roots = inverse_roots(blocks)
        schur = precision.toarray(order="C")
        add_outer_products(*border.rows, weights, schur)
        _eliminate(*border.rows, border.seen, border.couplings, *border.by_series(side), roots, schur)
        # Eliminating a series ties together all that its observations see.
        group = np.where(border.seen >= 0, border.seen // side, count + np.arange(len(weights)))
        shared = EnvelopeFactor.of(schur, Envelope.of(precision, jacobian, group))
        return cls(shared, roots, np.ascontiguousarray(roots.swapaxes(1, 2)) @ roots, border)

    @property
    def half_log_determinant(self) -> float:
        return self.shared.half_log_determinant + half_log_determinant(self.roots)

    def solve(self, vector: np.ndarray) -> np.ndarray:
        size = self.border.shape[1]
        alone = blocks_times(self.conditional, vector[size:])
        return self._completed(self.shared.solve(vector[:size] - self.border.transposed_times(alone)), alone)

    def draw(self, normals: np.ndarray) -> np.ndarray:
        """A draw from N(0, H⁻¹), given standard normals."""
        size = self.border.shape[1]
        return self._completed(
            self.shared.draw(normals[:size]), blocks_times(self.roots.swapaxes(1, 2), normals[size:])
        )

    def _completed(self, shared: np.ndarray, alone: np.ndarray) -> np.ndarray:
        """A move of the shared values, then the series' own move and their answer to it."""
        return np.concatenate([shared, alone - blocks_times(self.conditional, self.border.times(shared))])

    def form(self, columns: np.ndarray) -> np.ndarray:
        """CᵀH⁻¹C."""
        border = self.border
        size = border.shape[1]
        alone = blocks_times(self.conditional, columns[size:])
        reduced = columns[:size] - (border.jacobian.T @ (border.couplings[:, None] * alone[border.seen]))[:size]
        return columns[size:].T @ alone + np.array([self.shared.solve(column) for column in reduced.T]) @ reduced

    def inverse(self) -> "ArrowCovariance":
        border = self.border
        shared = self.shared.inverse()
        of_series = self.conditional.copy()
        leverage = quadratic_forms(*border.rows, shared.lower)
        by_series = border.by_series(of_series.shape[1])
        _add_response(
            *border.rows, border.seen, border.couplings, *by_series, border.slopes, shared.lower, of_series, leverage
        )
        return ArrowCovariance(shared, of_series, border.jacobian, leverage)


@dataclass(frozen=True)
class ArrowCovariance:
    """The parts of H⁻¹ that the prior and the fitted observations see, which the marginal's gradient needs."""

    shared: Covariance
    of_series: np.ndarray
    jacobian: sparse.csr_array
    leverage: np.ndarray

    def trace_with(self, matrix: sparse.sparray, start: int) -> float:
        return self.shared.trace_with(matrix, start)

    def blocks(self, start: int, count: int, side: int) -> np.ndarray:
        return self.shared.blocks(start, count, side) if start < len(self.shared.lower) else self.of_series

    def of_rows(self, jacobian: sparse.csr_array) -> np.ndarray:
        if jacobian is not self.jacobian:
            raise ValueError("only the variances of the factorised observations are known")
        return self.leverage


_INDEX = reads("int64")
_VECTOR = reads("float64")
_BORDER = _INDEX, _INDEX, reads("uint32"), _VECTOR, _INDEX, _VECTOR


@kernel(*_BORDER, _VECTOR, writes("float64"))
def _add_border_times(
    starts: Any, ends: Any, columns: Any, values: Any, seen: Any, couplings: Any, shared: Any, out: Any
) -> None:
    for row in range(len(seen)):
        if seen[row] >= 0:
            total = 0.0
            for entry in range(np.uint64(starts[row]), np.uint64(ends[row])):
                total += values[entry] * shared[columns[entry]]
            out[seen[row]] += couplings[row] * total


@kernel(*_BORDER, _VECTOR, writes("float64"))
def _add_transposed_times(
    starts: Any, ends: Any, columns: Any, values: Any, seen: Any, couplings: Any, of_series: Any, out: Any
) -> None:
    for row in range(len(seen)):
        if seen[row] >= 0:
            scale = couplings[row] * of_series[seen[row]]
            for entry in range(np.uint64(starts[row]), np.uint64(ends[row])):
                out[columns[entry]] += scale * values[entry]


@scalar
def _dense_border(
    starts: Any, ends: Any, columns: Any, values: Any, seen: Any, couplings: Any, rows: Any, side: int, slot: Any
) -> Any:
    """The shared values that one series' `rows` see, and its border on those. `slot` is left with their positions."""
    slot[:] = 0
    for row in rows:
        for entry in range(np.uint64(starts[row]), np.uint64(ends[row])):
            slot[columns[entry]] = 1
    touched = np.flatnonzero(slot).astype(np.uint32)
    for a in range(len(touched)):
        slot[touched[a]] = a
    border = np.zeros((side, len(touched)))
    for row in rows:
        time = seen[row] % side
        for entry in range(np.uint64(starts[row]), np.uint64(ends[row])):
            border[time, slot[columns[entry]]] += couplings[row] * values[entry]
    return touched, border


@kernel(*_BORDER, _INDEX, _INDEX, reads("float64", 3), writes("float64", 2))
def _eliminate(
    starts: Any,
    ends: Any,
    columns: Any,
    values: Any,
    seen: Any,
    couplings: Any,
    order: Any,
    edges: Any,
    roots: Any,
    lower: Any,
) -> None:
    """Take BᵀD⁻¹B of each series from the lower triangle, where B is its border and D its block."""
    slot = np.empty(len(lower), np.uint32)
    for series in range(len(roots)):
        rows = order[edges[series] : edges[series + 1]]
        touched, border = _dense_border(starts, ends, columns, values, seen, couplings, rows, roots.shape[1], slot)
        whitened = np.dot(roots[series], border)
        product = np.dot(whitened.T, whitened)
        for a in range(len(touched)):
            target = touched[a]
            for b in range(a + 1):
                lower[target, touched[b]] -= product[a, b]


@kernel(*_BORDER, _INDEX, _INDEX, _VECTOR, reads("float64", 2), writes("float64", 3), writes("float64"))
def _add_response(
    starts: Any,
    ends: Any,
    columns: Any,
    values: Any,
    seen: Any,
    couplings: Any,
    order: Any,
    edges: Any,
    slopes: Any,
    lower: Any,
    of_series: Any,
    leverage: Any,
) -> None:
    """Add to each series' conditional covariance what its response to the shared values brings.

    `leverage` comes with each observation's variance through the shared values, and gains the rest.
    """
    side = of_series.shape[1]
    slot = np.empty(len(lower), np.uint32)
    for series in range(len(of_series)):
        rows = order[edges[series] : edges[series + 1]]
        touched, border = _dense_border(starts, ends, columns, values, seen, couplings, rows, side, slot)
        covariance = np.empty((len(touched), len(touched)))
        for a in range(len(touched)):
            source = touched[a]
            for b in range(a + 1):
                covariance[a, b] = covariance[b, a] = lower[source, touched[b]]
        response = np.dot(of_series[series], border)
        against_shared = np.dot(response, covariance)
        added = np.dot(against_shared, response.T)
        for s in range(side):
            for t in range(side):
                of_series[series, s, t] += added[s, t]
        for row in rows:
            time = seen[row] % side
            against_row = 0.0
            for entry in range(np.uint64(starts[row]), np.uint64(ends[row])):
                against_row += values[entry] * against_shared[time, slot[columns[entry]]]
            leverage[row] += slopes[row] * (slopes[row] * of_series[series, time, time] - 2 * against_row)
