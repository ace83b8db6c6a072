"""The cartographic model of one region: `logit P = β·X(s, t) + trend(t) + field(s, t) + site effect`.

Weiss et al. (2019, 1.2.2) describe it in words only, so the equations and priors are this project's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from malariacube.geo.mesh import Mesh, interpolation
from malariacube.inference import prior
from malariacube.inference.likelihood import BinomialLogitnormal
from malariacube.inference.model import LatentModel, Tangent
from malariacube.models.conversion import PF_MAX_INCIDENCE, PF_MAX_PREVALENCE, Link
from malariacube.models.maps.features import Features
from malariacube.models.maps.pieces import Pieces
from malariacube.models.surveys.sites import Sites

LINK = Link("pf", PF_MAX_INCIDENCE, power=1, top=1 / PF_MAX_PREVALENCE)
"""Prevalence is expit(η), and may pass the peak of the incidence curve."""

# On the logit scale. Penalised-complexity priors put 5% beyond the last five.
INTERCEPT = (-2.0, 3.0)
SLOPE_SD = 1.0
FIELD_SD = 3.0
TREND_SD = 1.0
SITE_SD = 2.0
BEND_SD = 1.0
SHORTEST_RANGE = 1 / 30  # of the region's diameter
BENDS = (-1.0, 1.0)


@dataclass(frozen=True)
class CartographicModel:
    """The latent values are the coefficients, the trend at the knots, then the field at each knot's nodes."""

    pieces: Pieces
    """All of the region's."""
    mesh: Mesh
    years: Sequence[int]
    """The run's."""
    covariates: Sequence[str]
    curvature: bool
    knots: np.ndarray
    """With none, the model has the covariates and the site effect alone."""
    sites: Sites

    @cached_property
    def land(self) -> Pieces:
        """The pieces with people at risk."""
        return self.pieces[self.pieces.ever_at_risk("pf", self.years)]

    @cached_property
    def features(self) -> Features:
        return Features.over_years(self.land, self.covariates, self.years, BENDS if self.curvature else ())

    def design(self, sites: Sites) -> sparse.csr_array:
        """Sites × latent values, whose product is η."""
        pieces = self.pieces[sites.piece]
        columns = np.empty((len(sites), len(self.features)))
        for year, rows in sites.by_year(self.years):
            columns[rows] = self.features.matrix(pieces[rows], year).T
        parts = [sparse.csr_array(columns)]
        if len(self.knots):
            in_time = prior.knot_weights(self.knots, sites.year)
            in_space = self.from_nodes(pieces)
            parts += [sparse.csr_array(in_time[:, : self._trends])]
            parts += [sparse.diags_array(weights) @ in_space for weights in in_time.T]
        matrix = sparse.hstack(parts, format="csr")
        matrix.eliminate_zeros()
        return matrix

    def from_nodes(self, pieces: Pieces) -> sparse.csr_array:
        """Pieces × the mesh's nodes."""
        return interpolation(pieces.weights.astype(float), pieces.nodes, len(self.mesh.nodes))

    def in_year(self, latent: np.ndarray, year: int) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients, with the trend in the intercept, and the field, for each row of latent values."""
        coefficients, trend, field = np.split(latent.copy(), np.cumsum([len(self.features), self._trends]), axis=1)
        [weights] = prior.knot_weights(self.knots, np.array([year]))
        coefficients[:, 0] += trend @ weights[: self._trends]
        return coefficients, weights @ field.reshape(len(latent), len(self.knots), -1)

    @cached_property
    def latent_model(self) -> LatentModel:
        sites = self.sites
        design = self.design(self.sites)
        return LatentModel(
            lambda latent: Tangent(latent, design @ latent, design),
            BinomialLogitnormal(sites.prevalence * sites.examined, sites.examined),
            np.ones(len(sites)),
            self._blocks(),
            prior.Noise(np.zeros(len(sites)), {"site_sd": np.ones(len(sites))}, SITE_SD),
        )

    @property
    def _trends(self) -> int:
        return len(self.knots) if len(self.knots) > 1 else 0

    def _blocks(self) -> list[prior.PriorBlock]:
        slopes = len(self.covariates)
        mean, sd = INTERCEPT
        blocks: list[prior.PriorBlock] = [
            prior.Fixed(np.array([mean] + [0.0] * slopes), np.array([sd] + [SLOPE_SD] * slopes))
        ]
        if bends := len(self.features) - self.features.linear:
            blocks.append(prior.Exchangeable("bend_sd", bends, BEND_SD))
        space = prior.Matern(self.mesh, prior.ComplexityPrior(SHORTEST_RANGE * self.mesh.diameter, FIELD_SD))
        if self._trends:
            return [*blocks, prior.RandomWalk("trend_sd", self._trends, TREND_SD), prior.SpaceTime(space, self.knots)]
        return [*blocks, space] if len(self.knots) else blocks
