"""The model of one region, species and year: `η = β·X + field + u[raking unit]`, seen through unit totals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from malariacube.geo.mesh import Mesh
from malariacube.geo.tree import Tree
from malariacube.inference import prior
from malariacube.inference.likelihood import Lognormal, PoissonLognormal
from malariacube.inference.model import LatentModel, Tangent
from malariacube.models.conversion import Link
from malariacube.models.disaggregation import fine_scale
from malariacube.models.disaggregation.priors import KNOTS, regression_priors, slope_priors, typical_predictor
from malariacube.models.disaggregation.sweep import Sweep
from malariacube.models.maps.counts import Counts
from malariacube.models.maps.features import Features
from malariacube.models.maps.pieces import DENSITY, Pieces
from malariacube.schemas.model import ModelSettings

LEVEL_SD = 1.0  # of log incidence; its penalised-complexity prior puts 5% beyond
_REACHABLE = 0.9  # of the ceiling
DENSITY_SD = 0.3
"""The prior sd of the slope on population density, which no user chose as a covariate."""


def level_hyper(level: int) -> str:
    return f"level_{level}_sd"


@dataclass(frozen=True)
class YearlyForward:
    """From latent values to each count's log expected cases.

    It is no method of the model, which would then refer to itself, and keep its arrays long after its job.
    """

    sweep: Sweep
    observed: sparse.csr_array
    grouping: sparse.csr_array
    features: int
    nodes: int

    def split(self, latent: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coefficients, the field, and each unit's offset."""
        coefficients, field, effects = np.split(latent, np.cumsum([self.features, self.nodes]))
        return coefficients, field, self.grouping @ effects

    def __call__(self, latent: np.ndarray) -> Tangent:
        on_own_land, by_coefficient, by_node = self.sweep(*self.split(latent))
        by_effect = self.grouping.multiply(by_coefficient[:, :1]).tocsr()
        expected = self.observed @ on_own_land
        jacobian = self.observed @ sparse.hstack([sparse.csr_array(by_coefficient), by_node, by_effect], format="csr")
        jacobian.data /= np.repeat(expected, np.diff(jacobian.indptr))
        return Tangent(latent, np.log(expected), jacobian)


@dataclass(frozen=True)
class YearlyModel:
    """The latent values are the coefficients, the field at the mesh's nodes, then the raking units' effects."""

    settings: ModelSettings
    link: Link
    year: int
    covariates: Sequence[str]
    pieces: Pieces
    """Those with people at risk, sorted by owner."""
    mesh: Mesh
    tree: Tree
    levels: np.ndarray
    """Of every unit."""
    counts: Counts
    """Each of a unit with people at risk."""

    @cached_property
    def features(self) -> Features:
        names = [*self.covariates, *[DENSITY] * self.settings.population_density]
        return Features.standardising(self.pieces, names, self.year, KNOTS if self.settings.curvature else ())

    @cached_property
    def sweep(self) -> Sweep:
        people = self.pieces.at_risk(self.link.species, self.year)
        design = self.features.matrix(self.pieces, self.year)
        return Sweep(self.pieces, people, design, self.link, len(self.tree), len(self.mesh.nodes))

    @cached_property
    def observed(self) -> sparse.csr_array:
        """Counts × units: 1 where the count covers the unit's own land."""
        return self.tree.holds[self.counts.unit]

    @cached_property
    def grouping(self) -> sparse.csr_array:
        """Units × effects u. Where no count lies below a raking unit, a learned level effect is u already."""
        heads = self.counts.unit[self.counts.raked]
        if self.settings.levels == "learned" and self.counts.raked.all():
            heads = heads[:0]
        return self.tree.holds[heads].T.tocsr()

    @cached_property
    def forward(self) -> YearlyForward:
        return YearlyForward(self.sweep, self.observed, self.grouping, len(self.features), len(self.mesh.nodes))

    def likelihood(self, cases: np.ndarray) -> PoissonLognormal | Lognormal:
        if self.settings.likelihood == "normal":
            # With no unit effect to take it up, a count that no map can reach would send the mode to infinity.
            reachable = _REACHABLE * self.link.ceiling * (self.observed @ self.own_people)
            return Lognormal(np.minimum(np.maximum(cases, 0.5), reachable))
        return PoissonLognormal(cases)

    @cached_property
    def own_people(self) -> np.ndarray:
        """People at risk on each unit's own land."""
        return np.bincount(self.pieces.owner, self.sweep.people, len(self.tree))

    @cached_property
    def squared_weights(self) -> np.ndarray:
        return fine_scale.squared_weights(self.pieces, self.sweep.people, len(self.tree))

    @cached_property
    def latent_model(self) -> LatentModel:
        levels = self.levels[self.counts.unit]
        learned = self.settings.levels == "learned"
        weights = np.ones(len(levels)) if learned else np.take(self.settings.level_weights, levels, mode="clip")
        return LatentModel(self.forward, self.likelihood(self.counts.cases), weights, self._blocks(), self._noise())

    def _noise(self) -> prior.Noise:
        """A count's effect holds the error of its bounds, its level's variance and the fine-scale variation."""
        levels = self.levels[self.counts.unit]
        sd = self.counts.log_sd()
        if self.settings.likelihood == "normal":
            known = np.where(np.isnan(sd), 1 / np.maximum(self.counts.cases, 0.5), sd**2)
        else:
            known = np.nan_to_num(sd) ** 2
        if self.settings.levels == "weighted":
            return prior.Noise(known)
        loadings = {level_hyper(level): (levels == level).astype(float) for level in np.unique(levels)}
        fine = self.observed @ self.squared_weights / (self.observed @ self.own_people)[:, None] ** 2
        if self.settings.fine_scale_sd != "estimated":
            return prior.Noise(known + fine_scale.variance(fine, self.settings.fine_scale_sd, {}), loadings, LEVEL_SD)
        loadings |= dict(zip(fine_scale.PRIORS, fine.T, strict=True))
        return prior.Noise(known, loadings, LEVEL_SD, fine_scale.PRIORS)

    def _blocks(self) -> list[prior.PriorBlock]:
        slopes = slope_priors(self.settings, self.link, list(self.features.names), (0.0, DENSITY_SD))
        blocks = list(regression_priors(self.settings, self.link, self.features, self.mesh, slopes).values())
        if effects := self.grouping.shape[1]:
            unit_sd = getattr(self.settings, self.link.species).unit_sd * self.link.from_papers[1]
            blocks.append(prior.Fixed(np.zeros(effects), np.full(effects, unit_sd)))
        return blocks

    def start(self) -> np.ndarray:
        """A flat map at the counts' typical rate."""
        latent = np.zeros(len(self.latent_model.mean))
        latent[0] = typical_predictor(self.link, self.counts.cases, self.observed @ self.own_people)
        return latent
