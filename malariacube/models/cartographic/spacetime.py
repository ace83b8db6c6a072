"""Priors over time: knot years, a random walk over them, and a Matérn field that is AR(1) over them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from malariacube.inference.prior import Hyper, Matern, Precision, sd_hyper, sd_penalty
from malariacube.models.maps.features import Features
from malariacube.models.maps.pieces import Pieces

_LOG_MEMORY = math.log(10), 1.0  # mean and sd of the log years over which the field's correlation falls to 1/e


def features_over_years(pieces: Pieces, names: Sequence[str], years: Sequence[int], bends: Sequence[float]) -> Features:
    """Standardised over all the years together, so that a rise in coverage stays a rise."""
    yearly = [Features.standardising(pieces, names, year) for year in years]
    centres = np.array([features.centre for features in yearly])
    within = np.nan_to_num([features.scale for features in yearly], posinf=0) ** 2
    centre = centres.mean(axis=0)
    spread = np.sqrt(within.mean(axis=0) + centres.var(axis=0))
    scale = np.where(spread > 1e-6 * np.abs(centre), spread, np.inf)
    return Features(yearly[0].names, centre, scale, np.array(bends, float))


def knot_years(first: int, last: int, most: int) -> np.ndarray:
    """Evenly spaced, and at least two years apart unless there are only two."""
    return np.linspace(first, last, min(most, math.ceil((last - first) / 2) + 1))


def knot_weights(knots: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Years × knots of linear interpolation."""
    return np.column_stack([np.interp(years, knots, one) for one in np.eye(len(knots))])


@dataclass(frozen=True)
class RandomWalk:
    """Values at the knots, whose steps have one learned standard deviation. Their mean is held at zero."""

    size: int
    upper: float

    @property
    def mean(self) -> np.ndarray:
        return np.zeros(self.size)

    @property
    def hypers(self) -> Sequence[Hyper]:
        return [sd_hyper("trend_sd", self.upper)]

    def precision(self, hyper: np.ndarray) -> Precision:
        steps = np.diff(np.eye(self.size), axis=0)
        walk = sparse.csr_array(steps.T @ steps * math.exp(-2 * hyper[0]))
        penalty, slope = sd_penalty(hyper[0], self.upper)
        matrix = walk + sparse.csr_array(np.full((self.size, self.size), 100.0))
        return Precision(matrix, [-2 * walk], penalty + (self.size - 1) * hyper[0], [slope + self.size - 1])


@dataclass(frozen=True)
class SpaceTime:
    """The field at each of two or more knots in turn. Its hyperparameters are the Matérn's, then log memory."""

    space: Matern
    knots: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return np.tile(self.space.mean, len(self.knots))

    @property
    def hypers(self) -> Sequence[Hyper]:
        return [*self.space.hypers, Hyper("field_memory_years", _LOG_MEMORY[0], math.log(0.25), math.log(1000))]

    def precision(self, hyper: np.ndarray) -> Precision:
        size = len(self.knots)
        space = self.space.precision(hyper[:2])
        decay = (self.knots[1] - self.knots[0]) * math.exp(-hyper[2])
        rho = math.exp(-decay)
        fresh = -math.expm1(-2 * decay)
        inner = np.diag([0.0, *[1.0] * (size - 2), 0.0])
        beside = np.eye(size, k=1) + np.eye(size, k=-1)
        time = (np.eye(size) + rho**2 * inner - rho * beside) / fresh
        by_memory = (2 * rho * (inner + time) - beside) / fresh * rho * decay

        # The Matérn's determinant counts once for each knot, but its prior only once.
        prior, prior_slopes = self.space.prior.penalty(*hyper[:2])
        innovations = (size - 1) * len(self.space.mean)
        z = (hyper[2] - _LOG_MEMORY[0]) / _LOG_MEMORY[1]
        penalty = size * space.penalty - (size - 1) * prior + innovations * math.log(fresh) / 2 + z**2 / 2
        penalty_slopes = [
            *(size * np.array(space.penalty_slopes) - (size - 1) * prior_slopes),
            z / _LOG_MEMORY[1] - innovations * rho**2 * decay / fresh,
        ]
        slopes = [*(_kron(time, slope) for slope in space.slopes), _kron(by_memory, space.matrix)]
        return Precision(_kron(time, space.matrix), slopes, penalty, penalty_slopes)


def _kron(time: np.ndarray, space: sparse.sparray) -> sparse.sparray:
    return sparse.kron(sparse.csr_array(time), space, format="csr")
