"""Cholesky algebra that skips the zeros of a mesh's band, which is about a third of the dense work.

In the right order, a mesh node meets only nodes that lie near it in that order. The other values, such as slopes, meet
every node and come last. The *envelope* holds each row from its first entry to the diagonal, and the factor has no
entry outside it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import int64
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from malariacube.inference.algebra import Covariance, cholesky, sorted_rows
from malariacube.inference.kernels import kernel, reads, writes

_PANEL = 48  # columns that are eliminated together


@dataclass(frozen=True)
class Envelope:
    order: np.ndarray
    """The latent values of the band, and then those of the border."""
    first: np.ndarray
    """In that order, the column at which each row starts. It is the first of a panel."""
    band: int

    @classmethod
    def of(cls, precision: sparse.sparray, jacobian: sparse.csr_array, group: np.ndarray) -> "Envelope":
        """It holds the precision, and every pair of values that the Jacobian's rows of one `group` see.

        Columns of the Jacobian beyond the precision's are left out.
        """
        graph = sparse.csr_array(precision)
        part = connected_components(graph, directed=False)[1]
        in_band = part == np.bincount(part).argmax()
        swept = reverse_cuthill_mckee(graph, symmetric_mode=True)
        order = np.concatenate([swept[in_band[swept]], np.flatnonzero(~in_band)])
        band = int(in_band.sum())
        position = np.argsort(order)
        first = np.arange(len(order))
        np.minimum.at(first, np.repeat(position, np.diff(graph.indptr)), position[graph.indices])
        _widen(*sorted_rows(jacobian)[:2], group, group.max(initial=0) + 1, position, first)
        first[:band] = np.minimum.accumulate(first[:band][::-1])[::-1]
        first[band:] = 0
        return cls(order.astype(np.int64), first // _PANEL * _PANEL, band)

    def panels(self) -> Iterator[tuple[slice, slice]]:
        """The columns of each panel of the band, and the later rows of the band that have entries in them."""
        for start in range(0, self.band, _PANEL):
            stop = min(start + _PANEL, self.band)
            yield slice(start, stop), slice(stop, int(np.searchsorted(self.first[: self.band], stop)))

    @property
    def border(self) -> slice:
        return slice(self.band, len(self.order))


@dataclass(frozen=True)
class EnvelopeFactor:
    """H = LLᵀ, once H is in the envelope's order."""

    envelope: Envelope
    lower: np.ndarray

    @classmethod
    def of(cls, hessian: np.ndarray, envelope: Envelope) -> "EnvelopeFactor":
        """Only the Hessian's lower triangle is read."""
        lower = np.zeros_like(hessian)
        border = envelope.border
        band = slice(envelope.band)
        _gather(hessian, envelope.order, envelope.first, lower)
        for panel, below in envelope.panels():
            lower[panel, panel] = root = cholesky(lower[panel, panel], lower=True)
            whiten = _inverse_of_root(root).T
            lower[below, panel] = of_band = lower[below, panel] @ whiten
            lower[border, panel] = of_border = lower[border, panel] @ whiten
            lower[below, below] -= of_band @ of_band.T
            lower[border, below] -= of_border @ of_band.T
        schur = lower[border, border] - lower[border, band] @ lower[border, band].T
        lower[border, border] = cholesky(schur, lower=True)
        return cls(envelope, lower)

    @property
    def half_log_determinant(self) -> float:
        return float(np.log(self.lower.diagonal()).sum())

    def solve(self, vector: np.ndarray) -> np.ndarray:
        whitened = vector[self.envelope.order]
        _substitute_forward(self.lower, self.envelope.first, whitened)
        return self.draw(whitened)

    def draw(self, normals: np.ndarray) -> np.ndarray:
        """A draw from N(0, H⁻¹), given standard normals."""
        ordered = normals.copy()
        drawn = np.empty(len(normals))
        _substitute_back(self.lower, self.envelope.first, ordered)
        drawn[self.envelope.order] = ordered
        return drawn

    def inverse(self) -> Covariance:
        """Within the envelope, by Takahashi's recursion. The rest is NaN."""
        envelope = self.envelope
        lower = self.lower
        border = self.envelope.border
        inverse = np.empty_like(lower)
        whiten = _inverse_of_root(lower[border, border])
        inverse[border, border] = whiten.T @ whiten
        for panel, below in reversed(list(envelope.panels())):
            whiten = _inverse_of_root(lower[panel, panel])
            by_band = -lower[below, panel] @ whiten
            by_border = -lower[border, panel] @ whiten
            with_band = inverse[below, below] @ by_band + inverse[border, below].T @ by_border
            with_border = inverse[border, below] @ by_band + inverse[border, border] @ by_border
            inverse[below, panel] = with_band
            inverse[panel, below] = with_band.T
            inverse[border, panel] = with_border
            inverse[panel, panel] = whiten.T @ whiten + by_band.T @ with_band + by_border.T @ with_border
        covariance = np.full_like(lower, np.nan)
        _scatter(inverse, envelope.order, envelope.first, covariance)
        return Covariance(covariance)


def _inverse_of_root(root: np.ndarray) -> np.ndarray:
    return lapack.dtrtri(root, lower=True)[0] if len(root) else root


_MATRIX = reads("float64", 2)
_POSITIONS = reads("int64")


@kernel(_POSITIONS, reads("uint32"), _POSITIONS, int64, _POSITIONS, writes("int64"))
def _widen(edges: Any, columns: Any, group: Any, groups: int, position: Any, first: Any) -> None:
    """Start each value's row no later than the earliest value that a group sees with it."""
    earliest = np.full(groups, len(first))
    for row in range(len(group)):
        least = earliest[group[row]]
        for entry in range(np.uint64(edges[row]), np.uint64(edges[row + 1])):
            if columns[entry] < len(first):
                least = min(least, position[columns[entry]])
        earliest[group[row]] = least
    for row in range(len(group)):
        least = earliest[group[row]]
        for entry in range(np.uint64(edges[row]), np.uint64(edges[row + 1])):
            if columns[entry] < len(first):
                seen = np.uint64(position[columns[entry]])
                first[seen] = min(first[seen], least)


@kernel(_MATRIX, _POSITIONS, _POSITIONS, writes("float64", 2))
def _gather(lower: Any, order: Any, first: Any, ordered: Any) -> None:
    for i in range(len(order)):
        for j in range(first[i], i + 1):
            ordered[i, j] = lower[max(order[i], order[j]), min(order[i], order[j])]


@kernel(_MATRIX, _POSITIONS, _POSITIONS, writes("float64", 2))
def _scatter(ordered: Any, order: Any, first: Any, lower: Any) -> None:
    for i in range(len(order)):
        for j in range(first[i], i + 1):
            lower[max(order[i], order[j]), min(order[i], order[j])] = ordered[i, j]


@kernel(_MATRIX, _POSITIONS, writes("float64"), sums=True)
def _substitute_forward(lower: Any, first: Any, values: Any) -> None:
    for i in range(len(values)):
        row = lower[i, first[i] : i]
        known = values[first[i] : i]
        total = 0.0
        for j in range(len(row)):
            total += row[j] * known[j]
        values[i] = (values[i] - total) / lower[i, i]


@kernel(_MATRIX, _POSITIONS, writes("float64"))
def _substitute_back(lower: Any, first: Any, values: Any) -> None:
    for i in range(len(values) - 1, -1, -1):
        value = values[i] = values[i] / lower[i, i]
        row = lower[i, first[i] : i]
        unknown = values[first[i] : i]
        for j in range(len(row)):
            unknown[j] -= value * row[j]
