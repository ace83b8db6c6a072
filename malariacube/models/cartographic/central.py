"""The central map of the cartographic model, which has the posterior means of prevalence and of cases.

The map of the mean parameters is a median, and adds up to far less than the replicates do. And as incidence is concave
in prevalence, the curve gives the mean prevalence too many cases, so each unit has a factor for its incidence.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.special import expit

from malariacube.models.cartographic.model import CartographicModel
from malariacube.models.conversion import pf_incidence
from malariacube.models.maps.pieces import Pieces, systematic_sample
from malariacube.models.surveys.sites import Sites

_SAMPLED_PIECES = 20_000
_FEWEST_IN_A_UNIT = 8
_RIDGE = 0.01
_NEWTON_STEPS = 8


@dataclass(frozen=True)
class PieceSample:
    """Some pieces of every unit's own land at risk, chosen half by their people and half evenly."""

    model: CartographicModel
    chosen: np.ndarray
    """Positions in the model's pieces."""
    chance: np.ndarray
    """That each had of being chosen."""
    units: int

    @classmethod
    def of(cls, model: CartographicModel, units: int, size: int = _SAMPLED_PIECES) -> "PieceSample":
        """About `size` pieces, or more if the units are many."""
        people = sum(model.pieces.at_risk("pf", year).astype(float) for year in model.years)
        land = np.flatnonzero(people)
        land = land[np.argsort(model.pieces.owner[land], kind="stable")]
        owner = model.pieces.owner[land]
        people = np.take(people, land)
        counts = np.bincount(owner)[owner]
        unit_people = np.bincount(owner, people)[owner]
        quota = np.maximum(size * (counts / len(land) + unit_people / people.sum()) / 2, _FEWEST_IN_A_UNIT)
        chance = np.minimum(quota * (1 / counts + people / unit_people) / 2, 1)
        chance[len(land) <= size] = 1
        chosen = systematic_sample(chance)
        return cls(model, land[chosen], chance[chosen], units)

    @cached_property
    def pieces(self) -> Pieces:
        return self.model.pieces[self.chosen]

    def sites(self, year: int) -> Sites:
        ones = np.ones(len(self.chosen))
        return Sites(self.chosen, np.full(len(self.chosen), year), ones, ones)

    def nearest_map(self, year: int, logits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients and then the field whose map is nearest to these logits by least squares, and that map."""
        columns = self.model.features.matrix(self.pieces, year).astype(float)
        crossed = columns @ self._from_nodes
        products = np.block([[columns @ columns.T, crossed], [crossed.T, self._node_products]])
        products[np.diag_indices_from(products)] += _RIDGE
        moments = np.concatenate([columns @ logits, logits @ self._from_nodes])
        parameters = linalg.cho_solve(linalg.cho_factor(products), moments)
        return parameters, parameters[: len(columns)] @ columns + self._from_nodes @ parameters[len(columns) :]

    def matching_means(
        self, year: int, logits: np.ndarray, prevalence: np.ndarray, incidence: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's offset of the logits, and then factor of their incidence, that give its people these rates."""
        owner = self.pieces.owner
        people = self.pieces.at_risk("pf", year) / self.chance

        def total(rates: np.ndarray) -> np.ndarray:
            return np.bincount(owner, people * rates, self.units) + 1e-300  # so a unit without people stays as it is

        log_odds = np.log(total(prevalence) / total(1 - prevalence))
        offsets = np.zeros(self.units)
        for _ in range(_NEWTON_STEPS):
            mapped = expit(logits + offsets[owner])
            infected = total(mapped)
            uninfected = total(1 - mapped)
            slope = total(mapped * (1 - mapped)) * (1 / infected + 1 / uninfected)
            offsets += np.clip((log_odds - np.log(infected / uninfected)) / slope, -1, 1)
        return offsets, total(incidence) / total(pf_incidence(expit(logits + offsets[owner])))

    @cached_property
    def _from_nodes(self) -> sparse.csr_array:
        return self.model.from_nodes(self.pieces)

    @cached_property
    def _node_products(self) -> np.ndarray:
        return (self._from_nodes.T @ self._from_nodes).toarray()
