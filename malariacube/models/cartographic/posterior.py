"""The fitted cartographic model: its predictions, and the central map and replicates of each year."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy import linalg, sparse
from scipy.special import logit

from malariacube.inference.algebra import Covariance
from malariacube.inference.laplace import Laplace, posterior_mean
from malariacube.models import random
from malariacube.models.cartographic.model import CartographicModel
from malariacube.models.maps.surface import Draws
from malariacube.models.surveys.binomial import central_prevalence
from malariacube.models.surveys.sites import Sites

_MOST_PIECES = 100_000  # that the central map's parameters are fitted to


@dataclass(frozen=True)
class FittedCartographic:
    """The Laplace approximation at the fitted hyperparameters."""

    model: CartographicModel
    hyper: np.ndarray
    mode: np.ndarray

    @property
    def site_sd(self) -> float:
        return math.exp(self.hyper[-1])

    @cached_property
    def laplace(self) -> Laplace:
        return Laplace(self.model.latent_model, self.hyper, self.mode)

    @cached_property
    def covariance(self) -> Covariance:
        """Dense, as this model has no units whose series could be eliminated."""
        return cast(Covariance, self.laplace.factor.inverse())

    @cached_property
    def mean(self) -> np.ndarray:
        return posterior_mean(self.laplace.point, self.laplace.factor, self.covariance)

    def predict(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of logit prevalence at new sites, their own effects included."""
        design = self.model.design(sites)
        return design @ self.mean, self.covariance.of_rows(design) + self.site_sd**2

    def latents(self, purpose: np.uint64, members: np.ndarray) -> np.ndarray:
        """A posterior draw for each member. One draw serves all years, so that a replicate's trend is coherent."""
        normals = random.normal(purpose, members, np.arange(len(self.mode)))
        return self.mean + np.array([self.laplace.factor.draw(row) for row in normals])

    def draws(self, year: int, members: np.ndarray, latents: np.ndarray, units: int) -> Draws:
        """Replicates carry the site effect as variation between pixels. Member 0 is the central map."""
        coefficients, field = self.model.in_year(latents, year)
        if (central := members == 0).any():
            coefficients[central], field[central] = self._central(year)
        arrays = coefficients, field, np.zeros((len(members), units)), self.site_sd * ~central
        return Draws(self.model.features, members, *(np.ascontiguousarray(array, np.float32) for array in arrays))

    def _central(self, year: int) -> tuple[np.ndarray, np.ndarray]:
        """The parameters whose map is nearest, by least squares on the logit scale, to `central_prevalence`.

        The map of the mean parameters is a median, and adds up to far fewer cases than the replicates do.
        """
        model = self.model
        chosen = model.pieces.ever_at_risk("pf", model.years)
        chosen = chosen[:: math.ceil(len(chosen) / _MOST_PIECES)]
        ones = np.ones(len(chosen))
        pieces = model.pieces[chosen]
        mean, variance = self.predict(Sites(chosen, np.full(len(chosen), year), ones, ones))
        shift = logit(central_prevalence(mean, variance)) - mean
        features = sparse.csr_array(model.features.matrix(pieces, year).T.astype(float))
        basis = sparse.hstack([features, model.from_nodes(pieces)], format="csr")
        ridge = 0.01 * np.eye(basis.shape[1])
        change = linalg.solve((basis.T @ basis).toarray() + ridge, shift @ basis, assume_a="pos")
        [coefficients], [field] = model.in_year(self.mean[None], year)
        return coefficients + change[: len(coefficients)], field + change[len(coefficients) :]
