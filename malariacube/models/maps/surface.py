"""Unraked maps of any members of the ensemble. Member 0 is the central map, and the rest are replicates."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from malariacube.models import random
from malariacube.models.conversion import Link
from malariacube.models.kernels import kernel, reads, writes
from malariacube.models.maps.features import Features
from malariacube.models.maps.pieces import Pieces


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

    @classmethod
    def joined(cls, batches: Sequence["Draws"]) -> "Draws":
        names = ("members", "coefficients", "field", "offsets", "fine_sd")
        return cls(batches[0].features, *(np.concatenate([getattr(b, name) for b in batches]) for name in names))

    def predictor(self, pieces: Pieces, year: int, noise: np.ndarray) -> np.ndarray:
        out = self.coefficients @ self.features.matrix(pieces, year)
        _add_effects(self.field, pieces.nodes, pieces.weights, self.offsets, pieces.owner, self.fine_sd, noise, out)
        return out


def fine_noise(seed: int, species: str, members: np.ndarray, pieces: Pieces) -> np.ndarray:
    """The same in every year, as what the covariates miss about a place mostly lasts."""
    return random.pixel_noise(random.key(seed, "fine", species), members, pieces.row, pieces.column)


class Surfaces:
    """Intensity on some pieces, year by year. Going through the years in order computes each fit's map once."""

    def __init__(self, link: Link, draws: Mapping[int, Draws], pieces: Pieces, seed: int) -> None:
        self.link, self.draws, self.pieces, self.seed = link, draws, pieces, seed
        self._years = sorted(draws)
        self._kept: dict[int, np.ndarray] = {}

    def intensity(self, year: int, members: slice = slice(None)) -> np.ndarray:
        """Incidence is linear in time between fitted years, and flat outside them."""
        year = min(max(year, self._years[0]), self._years[-1])
        if year in self.draws:
            return self._fitted(year)[members]
        position = bisect_left(self._years, year)
        before, after = self._years[position - 1], self._years[position]
        weight = (year - before) / (after - before)
        first, second = (self.link.incidence(self._fitted(fitted)[members]) for fitted in (before, after))
        return self.link.intensity_at((1 - weight) * first + weight * second)

    @cached_property
    def _noise(self) -> np.ndarray:
        return fine_noise(self.seed, self.link.species, self.draws[self._years[0]].members, self.pieces)

    def _fitted(self, year: int) -> np.ndarray:
        if year not in self._kept:
            if len(self._kept) == 2:
                del self._kept[min(self._kept)]
            predictor = self.draws[year].predictor(self.pieces, year, self._noise)
            for rows in np.array_split(predictor, max(predictor.size // 200_000, 1)):
                rows[:] = self.link.intensity(rows)
            self._kept[year] = predictor
        return self._kept[year]


_MATRIX = reads("float32", 2)


@kernel(
    _MATRIX,
    reads("int32", 2),
    _MATRIX,
    _MATRIX,
    reads("int32"),
    reads("float32"),
    _MATRIX,
    writes("float32", 2),
)
def _add_effects(field: Any, nodes: Any, weights: Any, offsets: Any, owner: Any, sd: Any, noise: Any, out: Any) -> None:
    for k in range(len(out)):
        for i in range(len(owner)):
            value = offsets[k, np.uint32(owner[i])] + sd[k] * noise[k, i]
            for corner in range(3):
                value += weights[i, corner] * field[k, np.uint32(nodes[i, corner])]
            out[k, i] += value
