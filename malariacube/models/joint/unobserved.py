"""What the joint model assumes of land without evidence: how much it varies, and how it shares a total.

Variances that were learned elsewhere, or not at all, say too little inside a country of which little but the total
is known. The lower a country's incidence, the more its cases gather in a few places, so replicates add variation
until it is as large as countries of that incidence show.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from malariacube.inference.prior import kappa_tau
from malariacube.models.joint.terms import JointTerms, one_hot, steepness_at

_SD_AT_ONE_CASE_A_PERSON = 0.45
_SD_PER_LOG_RATE = 0.33
_HIGHEST_SD = 4.0
_SD_SPREAD = 0.35  # of the logarithm of a country's sd
_SMOOTH_SHARE = 0.7  # of the added variance; the rest is each unit's own
_RANGE_DEGREES = 6.0
_WELL_SEEN = 0.5  # of a country's people at risk, in leaves
_FOREIGN_DISCOUNT = 0.75  # of 0, 0.5, 0.75 and 1, it best predicted the provinces of eight hidden countries


def focality(rate: np.ndarray) -> np.ndarray:
    """The standard deviation of log incidence between the provinces of a country that has this incidence."""
    return np.minimum(_SD_AT_ONE_CASE_A_PERSON - _SD_PER_LOG_RATE * np.log(np.clip(rate, 1e-12, 1)), _HIGHEST_SD)


def poorly_seen(terms: JointTerms) -> np.ndarray:
    """Whether each unit's own land has no evidence, in a country where that holds for most people."""
    evidence = terms.evidence
    people = terms.land.own_people.mean(axis=0)
    seen = np.bincount(evidence.country, people * (evidence.leaf_of >= 0))
    return (evidence.leaf_of < 0) & (seen < _WELL_SEEN * np.bincount(evidence.country, people))[evidence.country]


def foreign_discount(terms: JointTerms, field: np.ndarray) -> np.ndarray:
    """Steps × units of offsets that take back part of the pattern which other countries' evidence gives such land.

    A field is smooth across borders, but programmes and their reporting are not. `field` is steps × nodes.
    """
    evidence = terms.evidence
    land = terms.land
    country = terms.evidence.country
    observations = np.bincount(country[terms.observed[1]], minlength=evidence.countries)
    foreign = 1 - observations / max(observations.sum(), 1)
    people = land.people[land.typical_step] + 1e-9
    on_own_land = sparse.csr_array((people, (land.pieces.owner, np.arange(len(people)))), (len(country), len(people)))
    sums = on_own_land @ land.from_nodes @ field.T
    weights = on_own_land.sum(axis=1)[:, None] + 1e-30
    of_country = one_hot(country, evidence.countries).T
    departures = sums / weights - ((of_country @ sums) / (of_country @ weights))[country]
    return -_FOREIGN_DISCOUNT * departures.T * foreign[country] * poorly_seen(terms)


@dataclass(frozen=True)
class UnknownPattern:
    terms: JointTerms
    own_cases: np.ndarray
    """Steps × units, in the central map."""
    known_variance: float
    """Of η between units, as the fit has it."""

    @cached_property
    def sds(self) -> np.ndarray:
        """Of the variation that is added to η on each unit's own land."""
        country = self.terms.evidence.country
        land = self.terms.land
        cases, people = (np.bincount(country, yearly.sum(axis=0)) for yearly in (self.own_cases, land.own_people))
        rate = cases / np.maximum(people, 1e-30)
        variance = (focality(rate) / steepness_at(land.link, rate)) ** 2
        return np.sqrt(np.maximum(variance - self.known_variance, 0))[country] * poorly_seen(self.terms)

    def draw(self, by_country: np.ndarray, by_node: np.ndarray, by_unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A lasting field and lasting offsets, from standard normals."""
        sds = self.sds * np.exp(_SD_SPREAD * by_country)[self.terms.evidence.country]
        root, scale = self._matern
        field = root.solve(scale * by_node) * (self._to_nodes @ sds)
        return _SMOOTH_SHARE**0.5 * field, (1 - _SMOOTH_SHARE) ** 0.5 * sds * by_unit

    @cached_property
    def _to_nodes(self) -> sparse.csr_array:
        """Nodes × units of weights, which average the units' values over the land around each node."""
        land = self.terms.land
        owners = (np.ones(len(land.pieces)), (np.arange(len(land.pieces)), land.pieces.owner))
        weights = land.from_nodes.T @ sparse.csr_array(owners, (len(land.pieces), len(land.tree)))
        return sparse.diags_array(1 / np.maximum(weights.sum(axis=1), 1e-9)) @ weights

    @cached_property
    def _matern(self) -> tuple[SuperLU, np.ndarray]:
        """A field of variance 1 is (κ²C + G)⁻¹ √C z / τ."""
        mesh = self.terms.mesh
        log_kappa, log_tau = kappa_tau(np.log(max(min(_RANGE_DEGREES, mesh.diameter / 2), 3 * mesh.spacing)), 0.0)
        mass, stiffness = mesh.elements
        return splu((sparse.diags_array(np.exp(2 * log_kappa) * mass) + stiffness).tocsc()), mass**0.5 / np.exp(log_tau)


_BISECTIONS = 24
_REACH = 25.0


@dataclass(frozen=True)
class Leftovers:
    """One year's cases that are left for groups of silent land."""

    group: np.ndarray
    """Of each unit's own land, or -1."""
    cases: np.ndarray
    """By group."""


def given_sums(expected: np.ndarray, variance: np.ndarray, group: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """The factors that bring units' `expected` cases to their group's sum. `variance` is that of their logarithms.

    Raking alone would multiply all silent units by one factor. But a sum that is far from what was expected says most
    about the units that were expected to have most of it, and little about one that was expected to have none.
    To first order, conditioning on the sum moves a logarithm in proportion to variance × cases. With a pull λ for each
    group, the factor is 1 + λ × that upwards, and its reciprocal downwards, so no unit passes a larger one.
    """

    def by_group(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values, len(sums))

    leverage = variance * expected
    leverage /= np.maximum(by_group(leverage), 1e-300)[group]
    rise = np.maximum(sums - by_group(expected), 0) / np.maximum(by_group(leverage * expected), 1e-300)
    low, high = np.full(len(sums), -_REACH), np.full(len(sums), _REACH)
    for _ in range(_BISECTIONS):
        log_pull = (low + high) / 2
        too_many = by_group(expected / (1 + np.exp(log_pull)[group] * leverage)) > sums
        low, high = np.where(too_many, log_pull, low), np.where(too_many, high, log_pull)
    return (1 + rise[group] * leverage) / (1 + np.exp(low)[group] * leverage)
