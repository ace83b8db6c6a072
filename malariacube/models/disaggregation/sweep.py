"""One compiled pass over a region's pieces gives every unit's expected cases and their Jacobian."""

import math
from typing import Any

import numpy as np
from numba import float32, int64
from scipy import sparse

from malariacube.inference.kernels import exp32, f32, kernel, reads, scalar, writes
from malariacube.models.conversion import LOWEST_PREDICTOR, Link
from malariacube.models.maps.pieces import Pieces
from malariacube.models.maps.runs import run_edges

FEWEST_CASES = 1e-200
_FURTHEST_SHIFT = 25.0
_LANES = 8  # of float32 in a vector register
_BLOCK = 256  # pieces that are summed in float32


class Sweep:
    """Expected cases on each unit's own land. The pieces must be sorted by owner."""

    def __init__(
        self, pieces: Pieces, people: np.ndarray, design: np.ndarray, link: Link, units: int, nodes: int
    ) -> None:
        self.pieces = pieces
        self.people = people
        self.link = link
        self.design = np.ascontiguousarray(design.T)
        self.starts = np.searchsorted(pieces.owner, np.arange(units + 1))
        runs = run_edges(pieces.owner, *pieces.nodes.T)[:-1]
        pairs = np.unique(pieces.owner[runs].astype(np.int64)[:, None] * nodes + pieces.nodes[runs])
        self._touched = pairs % nodes
        self._touched_starts = np.searchsorted(pairs // nodes, np.arange(units + 1))
        self._shape = units, nodes

    def __call__(
        self, coefficients: np.ndarray, field: np.ndarray, offsets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
        """The cases, and their derivatives by coefficient and by node."""
        cases = np.empty(self._shape[0])
        by_coefficient = np.zeros((self._shape[0], len(coefficients)))
        by_node = np.empty(len(self._touched))
        pieces = self.design, self.pieces.nodes, self.pieces.weights, self.people
        index = (self.starts, self._touched, self._touched_starts)
        link = (self.link.cubic, self.link.power)
        _sweep(*pieces, *index, coefficients, field, offsets, *link, cases, by_coefficient, by_node)
        by_field = sparse.csr_array((by_node, self._touched, self._touched_starts), shape=self._shape)
        return cases + FEWEST_CASES, by_coefficient, by_field


def cases_in(predictor: np.ndarray, people: np.ndarray, starts: np.ndarray, link: Link) -> np.ndarray:
    """The cases on each run of pieces, from a float32 predictor on each piece."""
    return cases_between(predictor, people, starts[:-1], starts[1:], link)


def cases_between(
    predictor: np.ndarray, people: np.ndarray, starts: np.ndarray, ends: np.ndarray, link: Link
) -> np.ndarray:
    """The same for runs that need not follow each other."""
    return _cases(predictor, people, starts, ends, link.cubic, link.power)


def shifts_to(
    predictor: np.ndarray, people: np.ndarray, starts: np.ndarray, targets: np.ndarray, link: Link
) -> np.ndarray:
    """What to add to the predictor on each run of pieces for it to have the target cases, or 0 for a target of 0."""
    return shifts_between(predictor, people, starts[:-1], starts[1:], targets, link)


def shifts_between(
    predictor: np.ndarray, people: np.ndarray, starts: np.ndarray, ends: np.ndarray, targets: np.ndarray, link: Link
) -> np.ndarray:
    """The same for runs that need not follow each other."""
    return _shifts(predictor, people, starts, ends, targets, link.cubic, link.power)


@scalar
def rate_and_slope(share: Any, one: Any, c0: Any, c1: Any, c2: Any, power: int) -> Any:
    """Incidence at `share = expit(η)`, and its derivative by η, in the float type of the arguments."""
    x = share * share if power == 2 else share
    by_predictor = (x + x if power == 2 else x) * (one - share)
    return x * (c0 + x * (c1 + x * c2)), (c0 + x * (c1 + c1 + x * (c2 + c2 + c2))) * by_predictor


_VECTOR = reads("float64")
_INDEX = reads("int64")


@kernel(
    reads("float32", 2),
    reads("int32", 2),
    reads("float32", 2),
    reads("float32"),
    _INDEX,
    _INDEX,
    _INDEX,
    _VECTOR,
    _VECTOR,
    _VECTOR,
    _VECTOR,
    int64,
    writes("float64"),
    writes("float64", 2),
    writes("float64"),
    sums=True,
)
def _sweep(
    design: Any,
    nodes: Any,
    weights: Any,
    people: Any,
    starts: Any,
    touched: Any,
    touched_starts: Any,
    coefficients: Any,
    field: Any,
    offsets: Any,
    cubic: Any,
    power: int,
    cases: Any,
    by_coefficient: Any,
    by_node: Any,
) -> None:
    scratch = np.zeros(len(field))
    for unit in range(len(cases)):
        total = 0.0
        row = by_coefficient[unit]
        for i in range(np.uint64(starts[unit]), np.uint64(starts[unit + 1])):
            predictor = offsets[unit]
            for column in range(len(coefficients)):
                predictor += design[i, column] * coefficients[column]
            for corner in range(3):
                predictor += weights[i, corner] * field[np.uint32(nodes[i, corner])]
            share = 1 / (1 + math.exp(-max(predictor, 5 * LOWEST_PREDICTOR)))
            rate, slope = rate_and_slope(share, 1.0, cubic[0], cubic[1], cubic[2], power)
            total += people[i] * rate
            slope *= people[i]
            for column in range(len(coefficients)):
                row[column] += slope * design[i, column]
            for corner in range(3):
                scratch[np.uint32(nodes[i, corner])] += slope * weights[i, corner]
        cases[unit] = total
        for slot in range(touched_starts[unit], touched_starts[unit + 1]):
            by_node[slot] = scratch[touched[slot]]
            scratch[touched[slot]] = 0.0


@kernel(reads("float32"), reads("float32"), int64, int64, float32, _VECTOR, int64, sums=True)
def _shifted(predictor: Any, people: Any, start: int, end: int, shift: Any, cubic: Any, power: int) -> Any:
    """The cases of a run, and their derivative by the shift.

    Most runs are short, so the last register is filled with the pieces that follow, as if nobody lived there.
    """
    c0, c1, c2 = f32(cubic[0]), f32(cubic[1]), f32(cubic[2])
    total: Any
    derivative: Any
    total = derivative = 0.0
    for first in range(start, end, _BLOCK):
        size = min(end - first, _BLOCK)
        cases = slopes = f32(0)
        for k in range(min((size + _LANES - 1) // _LANES * _LANES, len(people) - first)):
            i = np.uint64(first + k)
            at_risk = people[i] * f32(np.int32(k) < np.int32(size))
            share = f32(1) / (f32(1) + exp32(-max(predictor[i] + shift, f32(LOWEST_PREDICTOR))))
            rate, slope = rate_and_slope(share, f32(1), c0, c1, c2, power)
            cases += at_risk * rate
            slopes += at_risk * slope
        total += cases
        derivative += slopes
    return total + FEWEST_CASES, derivative


@kernel(reads("float32"), reads("float32"), _INDEX, _INDEX, _VECTOR, int64)
def _cases(predictor: Any, people: Any, starts: Any, ends: Any, cubic: Any, power: int) -> Any:
    out = np.empty(len(starts))
    for run in range(len(out)):
        out[run] = _shifted(predictor, people, starts[run], ends[run], f32(0), cubic, power)[0]
    return out


@kernel(reads("float32"), reads("float32"), _INDEX, _INDEX, _VECTOR, _VECTOR, int64)
def _shifts(predictor: Any, people: Any, starts: Any, ends: Any, targets: Any, cubic: Any, power: int) -> Any:
    """Newton steps on the log total, kept inside a bracket."""
    out = np.zeros(len(targets))
    for unit in range(len(out)):
        shift = 0.0
        low = -_FURTHEST_SHIFT
        high = _FURTHEST_SHIFT
        for _ in range(40 if targets[unit] > 0 else 0):
            total, slope = _shifted(predictor, people, starts[unit], ends[unit], f32(shift), cubic, power)
            miss = math.log(targets[unit] / total)
            low, high = (shift, high) if miss > 0 else (low, shift)
            step = miss * total / max(slope, 1e-100)
            shift = shift + step if low <= shift + step <= high else (low + high) / 2
            if abs(step) < 1e-2 or high - low < 1e-4:
                break
        out[unit] = shift
    return out
