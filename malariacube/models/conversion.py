"""Incidence (cases per person-year) and prevalence, for both species. Arrays keep their float type."""

import math
from dataclasses import dataclass

import numpy as np

_C1 = 2.616
_C2 = -3.596
_C3 = 1.594
_INFLECTION = -_C2 / (3 * _C3)
_HALF_GAP = math.sqrt(_C2**2 - 3 * _C1 * _C3) / (3 * _C3)

PF_MAX_PREVALENCE = _INFLECTION - _HALF_GAP
PF_MAX_INCIDENCE = PF_MAX_PREVALENCE * (_C1 + PF_MAX_PREVALENCE * (_C2 + PF_MAX_PREVALENCE * _C3))

PV_FLOOR = 4.38914e-7 / 2
"""What is added to P. vivax incidence before its logarithm is taken."""

MOST_PLAUSIBLE_INCIDENCE = 2.0
"""Cases a person in a whole unit. Real districts report up to 1.6."""
_LOG_LINK_CAP = 20.0

LOWEST_PREDICTOR = -30.0
"""The linear predictor is held above this, so that float32 rates never underflow."""


def pf_incidence(prevalence: np.ndarray) -> np.ndarray:
    """All-age P. falciparum incidence from prevalence at ages 2–10 (Weiss et al. 2019, 1.2.1)."""
    return prevalence * (_C1 + prevalence * (_C2 + prevalence * _C3))


def pf_prevalence(incidence: np.ndarray) -> np.ndarray:
    """The inverse of `pf_incidence` on its rising branch, capped at the peak."""
    incidence = np.minimum(incidence, PF_MAX_INCIDENCE)
    # The cubic has one real root below the height of its trough and three above; the lowest is
    # -2 cosh(arccosh(z) / 3) or -2 cos(arccos(z) / 3) half-gaps from the inflection.
    z = (PF_MAX_INCIDENCE - incidence) * (1 / (2 * _C3 * _HALF_GAP**3)) - 1
    far = np.maximum(z, 1)
    cube_root = np.exp(np.log(far + np.sqrt(far * far - 1)) * (1 / 3))
    distance = np.asarray(cube_root + 1 / cube_root)
    if (near := z < 1).any():
        distance[near] = 2 * np.cos(np.arccos(np.maximum(z[near], -1)) / 3)
    root = _INFLECTION - _HALF_GAP * distance
    # The subtraction loses a small root's digits; dividing by the quadratic factor restores them.
    return np.minimum(incidence / (_C1 + root * (_C2 + root * _C3)), PF_MAX_PREVALENCE)


def pv_logit_term(incidence: np.ndarray) -> np.ndarray:
    """The transformed incidence T of Battle et al. (2019, 1.2.1)."""
    return np.log(incidence + PV_FLOOR) * (1 / math.log(10)) + 6.658651


def pv_prevalence(incidence: np.ndarray, slope: np.ndarray | float, intercept: float) -> np.ndarray:
    """P. vivax prevalence at ages 1–99. It is 0 at no incidence, where the printed formula is not."""
    return (incidence > 0) / (1 + np.exp(-intercept - slope * pv_logit_term(incidence)))


@dataclass(frozen=True)
class Link:
    """From the linear predictor η to incidence, through the *intensity* `x = top · expit(η)^power`.

    Intensity is what raking moves. Under the papers' bounded links it is prevalence over its peak for Pf, and
    incidence over its ceiling for Pv. Under the log link it is incidence over a cap that no report comes near.
    """

    species: str
    ceiling: float
    power: int
    top: float = 1.0
    bounded: bool = True
    """Whether raking keeps the intensity below 1. If not, it is a multiplication."""

    @classmethod
    def logarithmic(cls, species: str) -> "Link":
        return cls(species, _LOG_LINK_CAP, 1, bounded=False)

    @classmethod
    def falciparum(cls) -> "Link":
        return cls("pf", PF_MAX_INCIDENCE, 2)

    @classmethod
    def vivax(cls, ceiling: float) -> "Link":
        return cls("pv", ceiling, 1)

    @property
    def is_linear(self) -> bool:
        """Whether incidence is proportional to intensity."""
        return self.species == "pv" or not self.bounded

    @property
    def learns_prevalence(self) -> bool:
        """Whether surveys move the curve from incidence to prevalence."""
        return self.species == "pf" and not self.bounded

    @property
    def from_papers(self) -> tuple[float, float]:
        """The shift and the scale that turn the η of the papers' link into this one's, at low rates."""
        if self.bounded:
            return 0.0, 1.0
        papers = Link.falciparum() if self.species == "pf" else Link.vivax(1.0)
        return math.log(papers.cubic[0] / self.ceiling), papers.power

    @property
    def cubic(self) -> np.ndarray:
        """Incidence is `c₀x + c₁x² + c₂x³`."""
        if self.is_linear:
            return np.array([self.ceiling, 0.0, 0.0])
        return np.array([_C1, _C2, _C3]) * PF_MAX_PREVALENCE ** np.arange(1, 4)

    def intensity(self, predictor: np.ndarray) -> np.ndarray:
        share = 1 / (1 + np.exp(-np.maximum(predictor, LOWEST_PREDICTOR)))
        return self.top * (share * share if self.power == 2 else share)

    def incidence(self, intensity: np.ndarray) -> np.ndarray:
        return self.ceiling * intensity if self.is_linear else pf_incidence(PF_MAX_PREVALENCE * intensity)

    def intensity_at(self, incidence: np.ndarray) -> np.ndarray:
        """The inverse of `incidence`."""
        if self.is_linear:
            return incidence * (1 / self.ceiling)
        return pf_prevalence(incidence) * (1 / PF_MAX_PREVALENCE)
