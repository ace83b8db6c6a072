"""The priors of the regression on covariates and of the field, and where a fit starts."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from malariacube.geo.mesh import Mesh
from malariacube.inference import prior
from malariacube.models.conversion import Link
from malariacube.models.maps.features import Features
from malariacube.models.maps.pieces import DENSITY, covariate_layer
from malariacube.schemas.model import ModelSettings

# Penalised-complexity priors put 5% beyond these. Standard deviations are of log incidence.
FIELD_SD = 2.0
BEND_SD = 1.0
SHORTEST_RANGE = 1 / 30  # of the region's diameter
KNOTS = (-1.0, 1.0)
FLATTEST = 0.25
"""A floor on the link's steepness, as a share of that at low rates. Near the ceiling it would fall to nothing."""


def slope_priors(
    settings: ModelSettings, link: Link, layers: Sequence[str], density: tuple[float, float]
) -> np.ndarray:
    """The mean and sd of each layer's slope on η. Those in the settings, and `density`, are of log incidence."""
    stated = {DENSITY: density} | {
        name if name == DENSITY else covariate_layer(name): normal for name, normal in settings.slopes.items()
    }
    usual = 0.0, getattr(settings, link.species).slope_sd * link.from_papers[1]
    return np.reshape([np.divide(stated[name], link.power) if name in stated else usual for name in layers], (-1, 2))


def regression_priors(
    settings: ModelSettings, link: Link, features: Features, mesh: Mesh, slopes: np.ndarray
) -> dict[str, prior.PriorBlock]:
    """Of the coefficients, any bends, and the field."""
    priors = getattr(settings, link.species)
    shift, scale = link.from_papers
    intercept = np.multiply(priors.intercept, scale) + (shift, 0)
    blocks: dict[str, prior.PriorBlock] = {"coefficients": prior.Fixed(*np.vstack([intercept, slopes]).T)}
    if bends := len(features) - features.linear:
        blocks["bends"] = prior.Exchangeable("bend_sd", bends, BEND_SD / link.power)
    if settings.field_prior == "normal":
        log_tau = priors.log_tau[0] - np.log(scale), priors.log_tau[1]
        return blocks | {"field": prior.Matern(mesh, prior.KappaTauPrior(priors.log_kappa, log_tau))}
    complexity = prior.ComplexityPrior(SHORTEST_RANGE * mesh.diameter, FIELD_SD / link.power)
    return blocks | {"field": prior.Matern(mesh, complexity)}


def typical_predictor(link: Link, cases: np.ndarray, people: np.ndarray) -> float:
    """The η of a flat map at the geometric mean of some units' rates."""
    rate = np.clip(np.exp(np.log((cases + 0.5) / people).mean()), 1e-10, link.ceiling / 2)
    return brentq(lambda eta: link.incidence(link.intensity(eta)) - rate, -30, 10)
