"""Unraked maps of members whose years share their noise and most of their slopes, which are then added up only once."""

from collections.abc import Collection, Mapping
from dataclasses import astuple
from typing import TYPE_CHECKING, Any

import numpy as np
from numba import boolean, float32

from malariacube.inference.kernels import exp32, f32, kernel, reads, scalar, writes
from malariacube.models.conversion import LOWEST_PREDICTOR, Link
from malariacube.models.maps.pieces import Pieces
from malariacube.models.maps.runs import run_edges

if TYPE_CHECKING:
    from malariacube.models.maps.surface import Draws

_BLOCK = 2048  # pieces whose values stay in the processor's first cache


def lasting_covariates(draws: Mapping[int, "Draws"], steady: Collection[str]) -> np.ndarray | None:
    """Whether each covariate adds the same to η in every year, or None if the years differ in features or noise.

    `steady` names the covariates whose values never change.
    """
    first, *others = draws.values()
    shared = (*astuple(first.features), first.fine_sd)
    if not all(all(map(np.array_equal, shared, (*astuple(other.features), other.fine_sd))) for other in others):
        return None
    same_slope = np.ones(len(first.features), bool)
    for other in others:
        same_slope &= (other.coefficients == first.coefficients).all(axis=0)
    by_covariate = same_slope[1:].reshape(1 + len(first.features.knots), len(first.features.names))
    return by_covariate.all(axis=0) & np.isin(first.features.names, list(steady))


def in_run_order(pieces: Pieces, *leading: np.ndarray) -> np.ndarray:
    """The order in which `JointSurface` is fastest: by the `leading` keys, then by owner, and then by triangle."""
    triangle = pieces.nodes.astype(np.int64) @ [1 << 40, 1 << 20, 1]
    return np.lexsort((triangle, pieces.owner, *leading[::-1]))


class JointSurface:
    """Intensity on some pieces in any year that has draws. `lasting` is from `lasting_covariates`."""

    def __init__(
        self, link: Link, draws: Mapping[int, "Draws"], pieces: Pieces, seed: int, lasting: np.ndarray
    ) -> None:
        self.link = link
        self.draws = draws
        self.pieces = pieces
        year, first = next(iter(draws.items()))
        self._base = np.zeros((len(first.members), len(pieces)), np.float32)
        first.add_noise(self._base, pieces, seed, link.species)
        features, columns = first.features.only(lasting)
        _add_columns(first.coefficients.take(columns, axis=1), features.matrix(pieces, year)[1:], self._base)
        self._features, self._columns = first.features.only(~lasting)
        self._design: dict[int, np.ndarray] = {}
        self._edges = run_edges(pieces.owner, *pieces.nodes.T, np.arange(len(pieces)) // _BLOCK)
        self._nodes = pieces.nodes[self._edges[:-1]]
        self._owners = pieces.owner[self._edges[:-1]]
        self._weights = np.ascontiguousarray(pieces.weights.T)

    def intensity(self, year: int, members: slice = slice(None)) -> np.ndarray:
        if year not in self._design:
            self._design = {year: self._features.matrix(self.pieces, year)[1:]}
        draws = self.draws[year]
        base = self._base[members]
        coefficients = draws.coefficients[members].take([0, *self._columns], axis=1)
        parameters = coefficients, draws.field[members], draws.offsets[members]
        places = self._design[year], self._weights, self._edges, self._nodes, self._owners
        out = np.empty_like(base)
        _intensity(base, *parameters, *places, self.link.top, self.link.power == 2, out)
        return out


_MATRIX = reads("float32", 2)
_PLACES = _MATRIX, _MATRIX, reads("int64"), reads("int32", 2), reads("int32")


@scalar
def _add_scaled(slope: Any, values: Any, out: Any) -> None:
    for i in range(len(out)):
        out[i] += slope * values[i]


@kernel(_MATRIX, _MATRIX, writes("float32", 2))
def _add_columns(coefficients: Any, design: Any, out: Any) -> None:
    for start in range(0, out.shape[1], _BLOCK):
        for k in range(len(out)):
            for column in range(len(design)):
                _add_scaled(coefficients[k, column], design[column, start:], out[k, start : start + _BLOCK])


@scalar
def _through_link(values: Any, top: Any, squared: Any) -> None:
    for i in range(len(values)):
        share = f32(1) / (f32(1) + exp32(-max(values[i], f32(LOWEST_PREDICTOR))))
        values[i] = top * (share * share if squared else share)


@kernel(_MATRIX, _MATRIX, _MATRIX, _MATRIX, *_PLACES, float32, boolean, writes("float32", 2))
def _intensity(
    base: Any,
    coefficients: Any,
    field: Any,
    offsets: Any,
    design: Any,
    weights: Any,
    edges: Any,
    nodes: Any,
    owners: Any,
    top: float,
    squared: bool,
    out: Any,
) -> None:
    """Each run has one owner and one triangle, and none crosses the end of a block."""
    first = weights[0]
    second = weights[1]
    third = weights[2]
    for k in range(len(out)):
        source = base[k]
        row = out[k]
        block = 0
        for run in range(len(owners)):
            level = coefficients[k, 0] + offsets[k, owners[run]]
            stop = edges[run + 1]
            a = field[k, nodes[run, 0]]
            b = field[k, nodes[run, 1]]
            c = field[k, nodes[run, 2]]
            for i in range(np.uint64(edges[run]), np.uint64(stop)):
                row[i] = source[i] + level + a * first[i] + b * second[i] + c * third[i]
            if stop % _BLOCK == 0 or stop == len(row):
                for column in range(len(design)):
                    _add_scaled(coefficients[k, 1 + column], design[column, block:stop], row[block:stop])
                _through_link(row[block:stop], top, squared)
                block = stop
