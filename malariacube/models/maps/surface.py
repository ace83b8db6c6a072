"""Unraked maps of any members of the ensemble. Member 0 is the central map, and the rest are replicates."""

from bisect import bisect_left
from collections.abc import Collection, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from dataclasses import field as dataclass_field
from typing import Any

import numpy as np
from numba import boolean, float32, int64

from malariacube.inference.kernels import exp32, f32, kernel, reads, scalar, writes
from malariacube.models import random
from malariacube.models.conversion import LOWEST_PREDICTOR, Link
from malariacube.models.maps.features import Features
from malariacube.models.maps.pieces import Pieces
from malariacube.models.maps.runs import run_edges

_PIECES_AT_ONCE = 8192  # their columns of the regression stay in the processor's cache
_BY_MEMBER = ("members", "coefficients", "field", "offsets", "fine_sd")
_EVEN_SHARES = np.full(len(random.NOISE_SIDES), len(random.NOISE_SIDES) ** -0.5, np.float32)


@dataclass(frozen=True)
class Draws:
    """One fitted year's float32 parameters, with a row for each member.

    `η = coefficients · features + field at the pixel + offset of the owner + fine_sd · noise`
    """

    features: Features
    members: np.ndarray
    coefficients: np.ndarray
    field: np.ndarray
    offsets: np.ndarray
    fine_sd: np.ndarray
    """Of each layer of noise, or of all layers together."""
    central_gains: np.ndarray = dataclass_field(default_factory=lambda: np.empty(0, np.float32))
    """Each unit's factor of the central map's incidence, on land that is under no total. It is empty if all are 1."""

    @classmethod
    def joined(cls, batches: Sequence["Draws"]) -> "Draws":
        arrays: dict[str, Any] = {name: np.concatenate([getattr(b, name) for b in batches]) for name in _BY_MEMBER}
        return replace(batches[0], **arrays)

    def first(self, count: int) -> "Draws":
        return replace(self, **{name: getattr(self, name)[:count] for name in _BY_MEMBER})

    def smooth_predictor(self, pieces: Pieces, year: int) -> np.ndarray:
        """η without its noise, as members × pieces."""
        out = np.empty((len(self.members), len(pieces)), np.float32)
        for start in range(0, len(pieces), _PIECES_AT_ONCE):
            part = pieces[start : start + _PIECES_AT_ONCE]
            design = self.features.matrix(part, year)
            _predict(
                self.coefficients, design, self.field, part.nodes, part.weights, self.offsets, part.owner, start, out
            )
        return out

    def add_noise(self, predictor: np.ndarray, pieces: Pieces, seed: int, species: str) -> np.ndarray:
        """The same random numbers serve every year, as what the covariates miss about a place mostly lasts."""
        sds = self.fine_sd if self.fine_sd.ndim == 2 else np.outer(self.fine_sd, _EVEN_SHARES)
        random.add_pixel_noise(
            random.key(seed, "fine", species), self.members, sds, pieces.row, pieces.column, predictor
        )
        return predictor


class Surfaces:
    """Intensity on some pieces, year by year. Going through the years in order computes each fit's map once.

    `lasting`, from `lasting_covariates`, lets the years share the work that they have in common.
    """

    def __init__(
        self, link: Link, draws: Mapping[int, Draws], pieces: Pieces, seed: int, lasting: np.ndarray | None = None
    ) -> None:
        self.link = link
        self.draws = draws
        self.pieces = pieces
        self.seed = seed
        self._joint = None if lasting is None else JointSurface(link, draws, pieces, seed, lasting)
        self._years = sorted(draws)
        self._kept: dict[int, np.ndarray] = {}

    def intensity(self, year: int, members: slice = slice(None)) -> np.ndarray:
        """Incidence is linear in time between fitted years, and flat outside them."""
        year = min(max(year, self._years[0]), self._years[-1])
        if year in self.draws:
            return self._joint.intensity(year, members) if self._joint else self._fitted(year)[members]
        position = bisect_left(self._years, year)
        before, after = self._years[position - 1], self._years[position]
        weight = (year - before) / (after - before)
        first, second = (self.link.incidence(self._fitted(fitted)[members]) for fitted in (before, after))
        return self.link.intensity_at((1 - weight) * first + weight * second)

    def _fitted(self, year: int) -> np.ndarray:
        if year not in self._kept:
            if len(self._kept) == 2:
                del self._kept[min(self._kept)]
            self._kept[year] = self._joint.intensity(year) if self._joint else self._from_scratch(year)
        return self._kept[year]

    def _from_scratch(self, year: int) -> np.ndarray:
        predictor = self.draws[year].smooth_predictor(self.pieces, year)
        self.draws[year].add_noise(predictor, self.pieces, self.seed, self.link.species)
        for rows in np.array_split(predictor, max(predictor.size // 200_000, 1)):
            rows[:] = self.link.intensity(rows)
        return predictor


_MATRIX = reads("float32", 2)


@kernel(_MATRIX, _MATRIX, _MATRIX, reads("int32", 2), _MATRIX, _MATRIX, reads("int32"), int64, writes("float32", 2))
def _predict(
    coefficients: Any, design: Any, field: Any, nodes: Any, weights: Any, offsets: Any, owner: Any, first: int, out: Any
) -> None:
    """Not BLAS, whose last digits would depend on how many members are in a batch."""
    for k in range(len(out)):
        row = out[k, first : first + len(owner)]
        for i in range(len(row)):
            value = offsets[k, np.uint32(owner[i])]
            for corner in range(3):
                value += weights[i, corner] * field[k, np.uint32(nodes[i, corner])]
            row[i] = value
        for column in range(len(design)):
            slope = coefficients[k, column]
            values = design[column]
            for i in range(len(row)):
                row[i] += slope * values[i]


_BLOCK = 2048  # pieces whose values stay in the processor's first cache


def lasting_covariates(draws: Mapping[int, Draws], steady: Collection[str]) -> np.ndarray | None:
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
    """Intensity on some pieces in any year of the joint model. `lasting` is from `lasting_covariates`.

    The years share their noise and most of their slopes, which are added up only once.
    """

    def __init__(self, link: Link, draws: Mapping[int, Draws], pieces: Pieces, seed: int, lasting: np.ndarray) -> None:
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
