"""One compiled pass gives the expected cases of runs of the sample's pieces, each in its year, and their slopes."""

from typing import Any

import numpy as np
from numba import int64
from scipy import sparse

from malariacube.inference.kernels import kernel, reads, scalar, writes
from malariacube.models.conversion import LOWEST_PREDICTOR
from malariacube.models.disaggregation.sweep import FEWEST_CASES, rate_and_slope
from malariacube.models.joint.land import JointLand

_SATURATED = 40.0  # the η above which expit is 1 in float64


class YearsSweep:
    """It reads the sample where it lies, so its memory does not grow with the pieces times the years."""

    def __init__(self, land: JointLand, step: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> None:
        self.land = land
        self._rows = tuple(np.ascontiguousarray(values, np.int64) for values in (step, starts, ends))
        self._touched = _touched_nodes(*self._rows[1:], land.pieces.nodes, land.nodes)

    @property
    def by_node_pattern(self) -> sparse.csr_array:
        """Rows × the nodes of all steps, with an entry for each derivative by node."""
        edges, nodes = self._touched
        columns = nodes + np.repeat(self._rows[0], np.diff(edges)) * self.land.nodes
        shape = len(edges) - 1, len(self.land.years) * self.land.nodes
        return sparse.csr_array((np.ones(len(nodes)), columns, edges), shape)

    def __call__(
        self, coefficients: np.ndarray, field: np.ndarray, offsets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cases, and their derivatives by coefficient and by node. `field` is steps × nodes."""
        land = self.land
        sample = land.sample
        cases = np.empty(len(offsets))
        by_coefficient = np.zeros((len(offsets), len(coefficients)))
        by_node = np.empty(len(self._touched[1]))
        design = sample.lasting, sample.changing, np.flatnonzero(sample.changes)
        pieces = land.pieces.nodes, land.pieces.weights, sample.people
        parameters = coefficients, field, offsets, land.link.cubic, land.link.power
        _sweep(*self._rows, *self._touched, *design, *pieces, *parameters, cases, by_coefficient, by_node)
        return cases + FEWEST_CASES, by_coefficient, by_node


@scalar
def _expit(predictor: float) -> float:
    """By plain arithmetic, which runs on whole vector registers: a series for e^(x/256), squared eight times."""
    x = -min(max(predictor, 5 * LOWEST_PREDICTOR), _SATURATED) / 256
    s = x * x
    even = 1 / 720 + s * (1 / 40320 + s * (1 / 3628800 + s * (1 / 479001600)))
    odd = 1 / 5040 + s * (1 / 362880 + s * (1 / 39916800 + s * (1 / 6227020800)))
    odds = 1 + s * (1 / 2 + s * (1 / 24 + s * even)) + x * (1 + s * (1 / 6 + s * (1 / 120 + s * odd)))
    for _ in range(8):
        odds *= odds
    return 1 / (1 + odds)


_VECTOR = reads("float64")
_INDEX = reads("int64")
_MATRIX = reads("float32", 2)


@kernel(_INDEX, _INDEX, reads("int32", 2), int64)
def _touched_nodes(starts: Any, ends: Any, nodes: Any, size: int) -> Any:
    """Where each run's nodes start, and the nodes of all runs. Each run's are sorted."""
    edges = np.zeros(len(starts) + 1, np.int64)
    touched = np.empty(size, np.int64)
    last_run = np.full(size, -1)
    for run in range(len(starts)):
        end = edges[run]
        if end + size > len(touched):
            touched = np.concatenate((touched, touched))
        for i in range(starts[run], ends[run]):
            for corner in range(3):
                node = nodes[i, corner]
                if last_run[node] != run:
                    last_run[node] = run
                    slot = end
                    while slot > edges[run] and touched[slot - 1] > node:
                        touched[slot] = touched[slot - 1]
                        slot -= 1
                    touched[slot] = node
                    end += 1
        edges[run + 1] = end
    return edges, touched[: edges[-1]].copy()


@kernel(
    *[_INDEX] * 5,
    _MATRIX,
    reads("float32", 3),
    _INDEX,
    reads("int32", 2),
    _MATRIX,
    _MATRIX,
    _VECTOR,
    reads("float64", 2),
    _VECTOR,
    _VECTOR,
    int64,
    writes("float64"),
    writes("float64", 2),
    writes("float64"),
    sums=True,
)
def _sweep(
    steps: Any,
    starts: Any,
    ends: Any,
    touched_edges: Any,
    touched: Any,
    lasting: Any,
    changing: Any,
    changing_columns: Any,
    nodes: Any,
    weights: Any,
    people: Any,
    coefficients: Any,
    field: Any,
    offsets: Any,
    cubic: Any,
    power: int,
    cases: Any,
    by_coefficient: Any,
    by_node: Any,
) -> None:
    by_column = np.ascontiguousarray(lasting.T)
    from_lasting = np.zeros(len(lasting))
    for column in range(len(coefficients)):
        for i in range(len(lasting)):
            from_lasting[i] += coefficients[column] * by_column[column, i]
    values = np.empty(len(lasting))  # of each piece: η, and then the slope of its cases
    at_nodes = np.zeros(field.shape[1])
    c0, c1, c2 = cubic[0], cubic[1], cubic[2]
    for row in range(len(cases)):
        step = steps[row]
        first, end = np.uint64(starts[row]), np.uint64(ends[row])
        for i in range(first, end):
            value = offsets[row] + from_lasting[i]
            for corner in range(3):
                value += weights[i, corner] * field[step, np.uint32(nodes[i, corner])]
            values[i] = value
        for k in range(len(changing_columns)):
            coefficient = coefficients[changing_columns[k]]
            for i in range(first, end):
                values[i] += coefficient * changing[step, k, i]
        total = 0.0
        for i in range(first, end):
            rate, slope = rate_and_slope(_expit(values[i]), 1.0, c0, c1, c2, power)
            total += people[step, i] * rate
            values[i] = people[step, i] * slope
        cases[row] = total
        for column in range(len(coefficients)):
            total = 0.0
            for i in range(first, end):
                total += values[i] * by_column[column, i]
            by_coefficient[row, column] = total
        for k in range(len(changing_columns)):
            total = 0.0
            for i in range(first, end):
                total += values[i] * changing[step, k, i]
            by_coefficient[row, changing_columns[k]] = total
        for i in range(first, end):
            for corner in range(3):
                at_nodes[np.uint32(nodes[i, corner])] += values[i] * weights[i, corner]
        for slot in range(touched_edges[row], touched_edges[row + 1]):
            by_node[slot] = at_nodes[touched[slot]]
            at_nodes[touched[slot]] = 0.0
