"""The exact posterior of a Gaussian process on a tree: a unit's path is its parent's, plus a departure of its own.

One pass up the tree gathers what the units say of their parents, and the parents of the country. One pass down gives
each its posterior. No matrix is larger than months × months, so the cost is linear in the units.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from malariacube.features.months.panel import padded
from malariacube.features.months.prior import COUNTRY, PARENT, UNIT, Variances

UNSEEN = 1e6
"""The error variance of a month that was not observed."""
_SIZE_VARIANCE = 9.0  # of a unit's lasting log mean, about the mean of its log counts
_UNITS_PER_BATCH = 64
_MOST_KEPT_VALUES = 20_000_000  # the units' precisions beyond these are worked out again on the way down


@dataclass(frozen=True)
class Observations:
    """Units × months of normal observations of the log mean."""

    value: np.ndarray
    variance: np.ndarray

    def lengthened(self, months: int) -> "Observations":
        return Observations(padded(self.value, months, 0.0), padded(self.variance, months, UNSEEN))


@dataclass(frozen=True)
class Evidence:
    """For each kind of variation, the squared size of what was fitted, and the degrees of freedom that it took."""

    squares: np.ndarray
    freedom: np.ndarray


@dataclass(frozen=True)
class Smoothed:
    mean: np.ndarray
    variance: np.ndarray
    """Units × months: the log mean as all other observations predict it."""
    of_tiers: Evidence
    """Tiers × kinds."""
    of_units: Evidence
    """By unit, over all kinds."""


@dataclass(frozen=True)
class _Message:
    """What all the observations under a node say of its parent's path, in information form."""

    precision: np.ndarray
    shift: np.ndarray

    def through(self, covariance: np.ndarray) -> "_Message":
        """The same for a path that differs from this one by a departure with that covariance."""
        damping = np.eye(len(covariance)) + self.precision @ covariance
        solved = np.linalg.solve(damping, np.column_stack([self.precision, self.shift]))
        return _Message(solved[:, :-1], solved[:, -1])


class Posterior:
    def __init__(
        self, seen: Observations, parent: np.ndarray, variances: Variances, correlations: np.ndarray, months: int
    ) -> None:
        """The first `months` of the points in `correlations` are months, and have the unit's size added."""
        self._seen = seen
        self._variances = variances
        self._correlations = correlations
        self._covariances = np.tensordot(variances.tiers, correlations, 1)
        self._is_month = np.arange(correlations.shape[1]) < months
        self._size_covariance = _SIZE_VARIANCE * np.outer(self._is_month, self._is_month)
        observed = seen.variance < UNSEEN
        self._centre = (seen.value * observed).sum(axis=1) / observed.sum(axis=1).clip(1)
        self._centred = (seen.value - self._centre[:, None]) * observed
        self._families = np.split(np.argsort(parent, kind="stable"), np.cumsum(np.bincount(parent))[:-1])
        self._kept: dict[int, np.ndarray] = {}
        self._of_parents = [self._from_units(family).through(self._covariances[PARENT]) for family in self._families]
        precision = np.sum([message.precision for message in self._of_parents], axis=0)
        shift = np.sum([message.shift for message in self._of_parents], axis=0)
        self._of_country = _Message(precision, shift).through(self._covariances[COUNTRY])

    @cached_property
    def smoothed(self) -> Smoothed:
        mean, variance = np.empty((2, *self._centred.shape))
        unit_squares, unit_freedom = np.empty((2, len(mean)))
        outer, inner = np.zeros((2, *self._covariances.shape))
        outer[COUNTRY] = np.outer(self._of_country.shift, self._of_country.shift)
        inner[COUNTRY] = self._of_country.precision
        country_mean, country_covariance = self._country
        for family, message in zip(self._families, self._of_parents, strict=True):
            pull = message.shift - message.precision @ country_mean
            outer[PARENT] += np.outer(pull, pull)
            inner[PARENT] += message.precision - message.precision @ country_covariance @ message.precision
            passed, spread = _conditional(self._covariances[PARENT], message.precision)
            parent_mean = country_mean + self._covariances[PARENT] @ pull
            parent_covariance = spread + passed @ country_covariance @ passed.T
            for units, precisions in self._precisions(family):
                scale = self._variances.unit_scale[units]
                pulls = np.vecdot(precisions, (self._centred[units] - parent_mean)[:, None])
                marginal = precisions - precisions @ parent_covariance @ precisions
                diagonal = marginal.diagonal(axis1=1, axis2=2)
                mean[units] = self._centred[units] - pulls / diagonal
                variance[units] = 1 / diagonal - self._seen.variance[units]
                outer[UNIT] += (pulls.T * scale) @ pulls
                inner[UNIT] += np.tensordot(scale, marginal, 1)
                unit_squares[units] = scale**2 * np.vecdot(pulls @ self._covariances[UNIT], pulls)
                unit_freedom[units] = scale * np.tensordot(marginal, self._covariances[UNIT])
        tiers = self._variances.tiers
        squares = tiers**2 * np.tensordot(outer, self._correlations, ((1, 2), (1, 2)))
        freedom = tiers * np.tensordot(inner, self._correlations, ((1, 2), (1, 2)))
        mean += self._centre[:, None]
        return Smoothed(mean, variance.clip(1e-6), Evidence(squares, freedom), Evidence(unit_squares, unit_freedom))

    def paths(self, wanted: np.ndarray, count: int, streams: "Streams") -> Iterator["Paths"]:
        """Joint draws of each unit's log mean, at the points that `wanted` marks for it."""
        country_mean, country_covariance = self._country
        country = _drawn(country_mean, country_covariance, count, streams.country)
        for family, message, stream in zip(self._families, self._of_parents, streams.parents, strict=True):
            passed, spread = _conditional(self._covariances[PARENT], message.precision)
            parent = country @ passed.T + _drawn(self._covariances[PARENT] @ message.shift, spread, count, stream)
            for units, precisions in self._precisions(family):
                for unit, precision, covariance in zip(units, precisions, self._unit_covariances(units), strict=True):
                    points = np.flatnonzero(wanted[unit])
                    gain = covariance[points] @ precision
                    spread = covariance[np.ix_(points, points)] - gain @ covariance[:, points]
                    size = self._centre[unit] * self._is_month[points]
                    departure = _drawn(size + gain @ self._centred[unit], spread, count, streams.units[unit])
                    logs = parent[:, points] - parent @ gain.T + departure
                    yield Paths(int(unit), points, logs)

    @cached_property
    def _country(self) -> tuple[np.ndarray, np.ndarray]:
        covariance = self._covariances[COUNTRY]
        return covariance @ self._of_country.shift, _conditional(covariance, self._of_country.precision)[1]

    def _from_units(self, family: np.ndarray) -> _Message:
        precision = np.zeros_like(self._size_covariance)
        shift = np.zeros(len(precision))
        for units, precisions in self._precisions(family):
            precision += precisions.sum(axis=0)
            shift += np.vecdot(precisions, self._centred[units, None]).sum(axis=0)
        return _Message(precision, shift)

    def _unit_covariances(self, units: np.ndarray) -> np.ndarray:
        return self._variances.unit_scale[units, None, None] * self._covariances[UNIT] + self._size_covariance

    def _precisions(self, family: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of units, each with the precision of its observations given the parent's path."""
        for start in range(0, len(family), _UNITS_PER_BATCH):
            units = family[start : start + _UNITS_PER_BATCH]
            precisions = self._kept.get(units[0])
            if precisions is None:
                covariances = self._unit_covariances(units)
                points = np.arange(covariances.shape[1])
                covariances[:, points, points] += self._seen.variance[units]
                precisions = _inverses(covariances)
                if units[0] * self._size_covariance.size < _MOST_KEPT_VALUES:
                    self._kept[units[0]] = precisions
            yield units, precisions


@dataclass(frozen=True)
class Streams:
    """A source of random numbers for each node of the tree."""

    country: np.random.Generator
    parents: list[np.random.Generator]
    units: list[np.random.Generator]


@dataclass(frozen=True)
class Paths:
    unit: int
    points: np.ndarray
    logs: np.ndarray
    """Draws × points."""


def _inverses(covariances: np.ndarray) -> np.ndarray:
    """By Cholesky factors, which take a third of the arithmetic of a general inverse."""
    roots = np.linalg.cholesky(covariances)
    for root in roots:
        root[:] = lapack.dtrtri(root.T)[0].T
    return roots.mT @ roots


def _conditional(covariance: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How much of a change in the path above passes on to a node's path, and the node's covariance given that path."""
    passed = np.eye(len(covariance)) - covariance @ precision
    return passed, passed @ covariance


def _drawn(mean: np.ndarray, covariance: np.ndarray, count: int, stream: np.random.Generator) -> np.ndarray:
    """Draws × points. They come in pairs that mirror each other, so that their centre is exact."""
    root = np.linalg.cholesky((covariance + covariance.T) / 2 + 1e-6 * np.eye(len(mean)))
    departures = stream.standard_normal(((count + 1) // 2, len(mean))) @ root.T
    return mean + np.stack([departures, -departures], axis=1).reshape(2 * len(departures), len(mean))[:count]
