"""Unraked maps of any members of the ensemble. Member 0 is the central map, and the rest are replicates."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import int64

from malariacube.inference.kernels import kernel, reads, writes
from malariacube.models import random
from malariacube.models.conversion import Link
from malariacube.models.maps.features import Features
from malariacube.models.maps.joint_surface import JointSurface
from malariacube.models.maps.pieces import Pieces

_PIECES_AT_ONCE = 8192  # their columns of the regression stay in the processor's cache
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

    @classmethod
    def joined(cls, batches: Sequence["Draws"]) -> "Draws":
        names = ("members", "coefficients", "field", "offsets", "fine_sd")
        return cls(batches[0].features, *(np.concatenate([getattr(b, name) for b in batches]) for name in names))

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

    `lasting`, from `joint_surface.lasting_covariates`, lets the years share the work that they have in common.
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
