"""The fitted cartographic model: its predictions, and the central map and replicates of each year."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy.special import logit

from malariacube.inference.algebra import Covariance
from malariacube.inference.laplace import Laplace, posterior_mean
from malariacube.models import random
from malariacube.models.cartographic.central import PieceSample
from malariacube.models.cartographic.model import CartographicModel
from malariacube.models.conversion import pf_incidence
from malariacube.models.maps.surface import Draws
from malariacube.models.surveys.binomial import central_prevalence, mean_of, mean_prevalence
from malariacube.models.surveys.sites import Sites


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

    def draws(self, year: int, members: np.ndarray, latents: np.ndarray, sample: PieceSample, averaged: bool) -> Draws:
        """Replicates carry the site effect as variation between pixels. Member 0 is the central map.

        If `averaged`, it has each unit's mean prevalence and mean cases. If not, its incidence is the printed
        curve's at `central_prevalence`.
        """
        coefficients, field = self.model.in_year(latents, year)
        offsets = np.zeros((len(members), sample.units))
        gains = np.empty(0)
        is_central = members == 0
        if is_central.any():
            mean, variance = self.predict(sample.sites(year))
            prevalence = (mean_prevalence if averaged else central_prevalence)(mean, variance)
            change, shift = sample.nearest_map(year, logit(prevalence.clip(1e-300, 1 - 1e-12)) - mean)
            mean_coefficients, mean_field = self.model.in_year(self.mean[None], year)
            coefficients[is_central] = mean_coefficients + change[: coefficients.shape[1]]
            field[is_central] = mean_field + change[coefficients.shape[1] :]
            if averaged:
                incidence = mean_of(pf_incidence, mean, variance)
                offsets[is_central], gains = sample.matching_means(year, mean + shift, prevalence, incidence)
        arrays = coefficients, field, offsets, self.site_sd * ~is_central, gains
        return Draws(self.model.features, members, *(np.ascontiguousarray(array, np.float32) for array in arrays))
