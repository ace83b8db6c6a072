"""Prevalence by area in the cartographic model: the mean over an area's people, taken at a sample of its pieces."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import logit

from malariacube.geo.tree import Tree
from malariacube.models.joint.evidence import Prevalences
from malariacube.models.maps.pieces import Pieces
from malariacube.models.surveys.binomial import mean_of, mean_prevalence
from malariacube.models.surveys.sites import Sites

PLACES = 32
"""How many places stand for an area."""


@dataclass(frozen=True)
class SampledAreas:
    surveys: Prevalences
    places: Sites
    """`PLACES` for each survey in turn, each of which stands for as many people at risk."""

    @classmethod
    def of(cls, surveys: Prevalences, pieces: Pieces, tree: Tree, years: Sequence[int]) -> "SampledAreas":
        chosen = np.empty((len(surveys), PLACES), int)
        quantiles = (np.arange(PLACES) + 0.5) / PLACES
        for unit in np.unique(surveys.unit):
            inside = np.flatnonzero(np.isin(np.arange(len(tree)), tree.holds[[unit]].indices)[pieces.owner])
            own_pieces = pieces[inside]
            for row in np.flatnonzero(surveys.unit == unit):
                year = int(np.clip(surveys.year[row], years[0], years[-1]))
                people = np.cumsum(own_pieces.at_risk("pf", year), dtype=float)
                chosen[row] = inside[np.searchsorted(people, quantiles * people[-1])]
        ones = np.ones(chosen.size)
        return cls(surveys, Sites(chosen.ravel(), np.repeat(surveys.year, PLACES), ones, ones))

    def logits(self, at_places: np.ndarray, site_sd: float) -> tuple[np.ndarray, sparse.csr_array]:
        """Each area's logit prevalence, and areas × places of its slopes. Pixels scatter by `site_sd` about η."""
        count = len(self.surveys)
        area = np.repeat(np.arange(count), PLACES)
        weights = self.surveys.at_risk[area] / PLACES
        variance = np.full(len(area), site_sd**2)
        prevalence = np.bincount(area, weights * mean_prevalence(at_places, variance), count).clip(1e-12, 1 - 1e-6)
        slopes = weights * mean_of(lambda share: share * (1 - share), at_places, variance)
        slopes /= (prevalence * (1 - prevalence))[area]
        return logit(prevalence), sparse.csr_array((slopes, (area, np.arange(len(area)))), (count, len(area)))
