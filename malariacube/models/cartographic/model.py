"""The cartographic model of one region: `logit P = β·X(s, t) + trend(t) + field(s, t) + site effect`.

Weiss et al. (2019, 1.2.2) describe it in words only, so the equations and priors are this project's.
A survey of an area sees the mean of P over its people, and has an effect of its own with a variance of its own.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from malariacube.geo.mesh import Mesh, interpolation
from malariacube.inference import prior
from malariacube.inference.likelihood import BinomialLogitnormal
from malariacube.inference.model import LatentModel, Tangent
from malariacube.models.cartographic.areas import SampledAreas
from malariacube.models.conversion import PF_MAX_INCIDENCE, PF_MAX_PREVALENCE, Link
from malariacube.models.joint.evidence import Prevalences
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
    areas: SampledAreas | None = None
    effects: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The prior mean and SD of some covariates' slopes, for one unit of the covariate."""
    site_sd: float = 1.0
    """The scatter of pixels that an area's mean allows for. A fit ends by setting it to the one that it learned."""

    def given(self, hyper: np.ndarray) -> "CartographicModel":
        """With the scatter of pixels that these hyperparameters have."""
        return replace(self, site_sd=float(np.exp(hyper[-1])))

    @cached_property
    def land(self) -> Pieces:
        """The pieces with people at risk."""
        return self.pieces[self.pieces.ever_at_risk("pf", self.years)]

    @cached_property
    def features(self) -> Features:
        return Features.over_years(self.land, self.covariates, self.years, BENDS if self.curvature else ())

    @cached_property
    def slope_priors(self) -> np.ndarray:
        """Each covariate's mean and SD, for one SD of it."""
        priors = np.tile([0.0, SLOPE_SD], (len(self.covariates), 1))
        for row, (name, scale) in enumerate(zip(self.covariates, self.features.scale, strict=True)):
            if name in self.effects and np.isfinite(scale):
                priors[row] = scale * np.array(self.effects[name])
        return priors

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
        coefficients, trend, nodes = np.split(latent.copy(), np.cumsum([len(self.features), self._trends]), axis=1)
        [weights] = prior.knot_weights(self.knots, np.array([year]))
        coefficients[:, 0] += trend @ weights[: self._trends]
        return coefficients, weights @ nodes.reshape(len(latent), len(self.knots), -1)

    @cached_property
    def latent_model(self) -> LatentModel:
        """The observations are the sites, and then any areas. `site_sd` is the last hyperparameter."""
        surveys: list[Sites | Prevalences] = [self.sites, self.areas.surveys] if self.areas else [self.sites]
        examined = np.concatenate([rows.examined for rows in surveys])
        prevalence = np.concatenate([rows.prevalence for rows in surveys])
        is_site = (np.arange(len(examined)) < len(self.sites)).astype(float)
        loadings = ({"area_sd": 1 - is_site} if self.areas else {}) | {"site_sd": is_site}
        return LatentModel(
            self._forward(),
            BinomialLogitnormal(prevalence * examined, examined),
            np.ones(len(examined)),
            self._blocks(),
            prior.Noise(np.zeros(len(examined)), loadings, SITE_SD),
        )

    def _forward(self) -> Callable[[np.ndarray], Tangent]:
        of_sites = self.design(self.sites)
        areas = self.areas
        if areas is None:
            return lambda latent: Tangent(latent, of_sites @ latent, of_sites)
        of_places = self.design(areas.places)
        site_sd = self.site_sd

        def forward(latent: np.ndarray) -> Tangent:
            logits, slopes = areas.logits(of_places @ latent, site_sd)
            jacobian = sparse.vstack([of_sites, slopes @ of_places], format="csr")
            return Tangent(latent, np.concatenate([of_sites @ latent, logits]), jacobian)

        return forward

    @property
    def _trends(self) -> int:
        return len(self.knots) if len(self.knots) > 1 else 0

    def _blocks(self) -> list[prior.PriorBlock]:
        means, sds = np.vstack([INTERCEPT, self.slope_priors]).T
        blocks: list[prior.PriorBlock] = [prior.Fixed(means, sds)]
        if bends := len(self.features) - self.features.linear:
            blocks.append(prior.Exchangeable("bend_sd", bends, BEND_SD))
        space = prior.Matern(self.mesh, prior.ComplexityPrior(SHORTEST_RANGE * self.mesh.diameter, FIELD_SD))
        if self._trends:
            return [*blocks, prior.RandomWalk("trend_sd", self._trends, TREND_SD), prior.SpaceTime(space, self.knots)]
        return [*blocks, space] if len(self.knots) else blocks
