"""Priors over the years: the units' effects, the countries' levels and the part of the field that drifts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from malariacube.geo.mesh import interpolation
from malariacube.inference.prior import Hyper, lognormal_penalty, sd_penalty
from malariacube.inference.series import SeriesPrecision, Term, summed

_NEAREST_CENTRES = 4


@dataclass(frozen=True)
class Scale:
    """The prior of a positive hyperparameter: lognormal, or else penalised complexity with `typical` as its mode."""

    name: str
    typical: float
    spread: float | None = None
    """The standard deviation of its logarithm."""

    @property
    def hyper(self) -> Hyper:
        start = math.log(self.typical)
        return Hyper(self.name, start, start - 4.5, start + 3)

    def penalty(self, log_value: float) -> tuple[float, float]:
        if self.spread is None:
            return sd_penalty(log_value, 3 * self.typical)
        return lognormal_penalty(log_value, self.typical, self.spread)


@dataclass(frozen=True)
class SeriesPrior:
    """Independent series over the same times. The covariance of each is a sum of parts.

    A part is a learned variance, times the series' loading, times a shape. The shape is a matrix, or None for an
    AR(1) correlation whose time to fall to 1/e is the learned `memory`.
    """

    times: np.ndarray
    parts: Sequence[tuple[Scale, np.ndarray, np.ndarray | None]]
    memory: Scale | None = None
    constant: np.ndarray | float = 0.0
    """A known variance that lasts, of all series or of each."""

    @property
    def count(self) -> int:
        return len(self.parts[0][1])

    @property
    def mean(self) -> np.ndarray:
        return np.zeros(self.count * len(self.times))

    @property
    def scales(self) -> list[Scale]:
        return [scale for scale, _, _ in self.parts] + ([self.memory] if self.memory else [])

    @property
    def hypers(self) -> Sequence[Hyper]:
        return [scale.hyper for scale in self.scales]

    def covariance(self, values: Mapping[str, float]) -> np.ndarray:
        """Series × times × times."""
        constant = np.broadcast_to(self.constant, self.count), np.ones((len(self.times), len(self.times)))
        return summed([*self._terms(values), constant])

    def given(self, values: Mapping[str, float], positions: np.ndarray, known: np.ndarray) -> np.ndarray:
        """The mean of every series at every time, given their values at some positions in `times`."""
        with_known = self.covariance(values)[:, :, positions]
        return (with_known @ np.linalg.solve(with_known[:, positions], known.reshape(self.count, -1, 1))).ravel()

    def precision(self, hyper: np.ndarray) -> SeriesPrecision:
        values = {scale.name: math.exp(h) for scale, h in zip(self.scales, hyper, strict=True)}
        terms = self._terms(values)
        changes = [(2 * variances, shape) for variances, shape in terms]
        if self.memory:
            drifting = [term[0] for term, part in zip(terms, self.parts, strict=True) if part[2] is None]
            decay = self._decay(values)
            changes.append((sum(drifting, np.zeros(self.count)), decay * np.exp(-decay)))
        penalties, slopes = np.transpose([scale.penalty(h) for scale, h in zip(self.scales, hyper, strict=True)])
        return SeriesPrecision.of(self.covariance(values), changes, penalties.sum(), slopes)

    def _terms(self, values: Mapping[str, float]) -> list[Term]:
        correlation = np.exp(-self._decay(values))
        return [
            (values[scale.name] ** 2 * loading, correlation if shape is None else shape)
            for scale, loading, shape in self.parts
        ]

    def _decay(self, values: Mapping[str, float]) -> np.ndarray:
        return np.abs(self.times[:, None] - self.times) / (values[self.memory.name] if self.memory else 1)


def walk_shape(steps: np.ndarray) -> np.ndarray:
    """The covariance of a random walk that starts at zero."""
    return np.minimum.outer(steps, steps).astype(float)


def drift_basis(nodes: np.ndarray, on_land: np.ndarray, size: int) -> sparse.csr_array:
    """Nodes × smooth bumps that are spread evenly over the land. Independent weights give every node variance 1."""
    land = nodes[on_land]
    centres = []
    distance = np.hypot(*(land - land.mean(axis=0)).T)
    for _ in range(min(size, len(land))):
        centres.append(land[np.argmax(distance)])
        to_newest = np.hypot(*(land - centres[-1]).T)
        distance = to_newest if len(centres) == 1 else np.minimum(distance, to_newest)
    reach, nearest = KDTree(centres).query(nodes, min(_NEAREST_CENTRES + 1, len(centres)))
    weights = (1 - reach[:, :-1] / (1.001 * reach[:, -1:])) ** 2
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return interpolation(weights, nearest[:, :-1], len(centres))
