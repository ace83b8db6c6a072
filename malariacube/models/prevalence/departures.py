"""How far a country's log odds of infection depart from its curve, year by year, given its surveys.

A departure lasts in part and drifts in part, as an AR(1) series. Most countries lie close to the curve and a few very
far from it, so each country has a scale of its own, which makes the departures Student's t.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.special import gammaincinv, logsumexp

from malariacube.schemas.model import PrevalenceCurve

ROUND_SD = 0.12
"""Of the log odds that one survey of a whole country finds, for its season, its tests and its readers."""
_PARTIAL_ROUND_SD = 0.7  # what is added for a survey that covers next to none of the country
_PARTIAL_SOURCE_SD = 1.0  # the same for all the country's surveys of one kind together, which return to the same places
_YEARLY_CHANGE_SD = 0.35  # for each year between a survey and the nearest map
_DEGREES_OF_FREEDOM = 3
_SCALES = 200
_VARIANCE_SCALES = _DEGREES_OF_FREEDOM / 2 / gammaincinv(_DEGREES_OF_FREEDOM / 2, (np.arange(_SCALES) + 0.5) / _SCALES)


@dataclass(frozen=True)
class Rounds:
    """One country's surveys. A round is all its points, or all its areas, of one year."""

    year: np.ndarray
    of_areas: np.ndarray
    departures: np.ndarray
    """Rounds × members: the shift of log odds with which the member's map gives what the round found."""
    sampling_variance: np.ndarray
    coverage: np.ndarray
    """The share of the country's people who live where the round went."""
    source_coverage: np.ndarray
    """The same for all rounds of its kind."""
    years_from_map: np.ndarray

    @classmethod
    def none(cls, members: int) -> "Rounds":
        empty = np.empty(0)
        return cls(empty, empty, np.empty((0, members)), empty, empty, empty, empty)

    def __getitem__(self, chosen: np.ndarray) -> "Rounds":
        return Rounds(**{field.name: getattr(self, field.name)[chosen] for field in fields(self)})

    @cached_property
    def error_covariance(self) -> np.ndarray:
        variance = self.sampling_variance + ROUND_SD**2 + _YEARLY_CHANGE_SD**2 * self.years_from_map
        variance = variance + ((1 - self.coverage) * _PARTIAL_ROUND_SD) ** 2
        source_sds = (1 - self.source_coverage) * _PARTIAL_SOURCE_SD
        return np.diag(variance) + np.outer(source_sds, source_sds) * np.equal.outer(self.of_areas, self.of_areas)


def _covariance(curve: PrevalenceCurve, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Between two sets of years, at a scale of 1."""
    apart = np.abs(np.subtract.outer(first, second))
    return curve.country_sd**2 + curve.drift_sd**2 * np.exp(-apart / curve.memory_years)


def _by_scale(curve: PrevalenceCurve, rounds: Rounds) -> tuple[np.ndarray, np.ndarray]:
    """For each scale, the precision of the rounds' departures, and the log likelihood of the central map's."""
    covariances = np.multiply.outer(_VARIANCE_SCALES, _covariance(curve, rounds.year, rounds.year))
    precisions = np.linalg.inv(covariances + rounds.error_covariance)
    central = rounds.departures[:, 0]
    return precisions, (np.linalg.slogdet(precisions)[1] - precisions @ central @ central) / 2


def log_likelihood(curve: PrevalenceCurve, rounds: Rounds) -> float:
    """Up to a constant. The curve's defaults are those that make its sum over the countries greatest."""
    return float(logsumexp(_by_scale(curve, rounds)[1]))


def departures(
    curve: PrevalenceCurve, rounds: Rounds, years: np.ndarray, chances: np.ndarray, normals: np.ndarray
) -> np.ndarray:
    """Years × members: the posterior mean for the central map, and a draw for each replicate.

    `chances` has a uniform number for each member, and `normals` is members × years.
    """
    precisions, log_likelihoods = _by_scale(curve, rounds)
    weights = np.exp(log_likelihoods - logsumexp(log_likelihoods))
    with_rounds = np.multiply.outer(_VARIANCE_SCALES, _covariance(curve, years, rounds.year))
    gains = with_rounds @ precisions
    scale = np.minimum(np.searchsorted(np.cumsum(weights), chances), _SCALES - 1)
    covariances = np.multiply.outer(_VARIANCE_SCALES[scale], _covariance(curve, years, years))
    covariances -= gains[scale] @ with_rounds[scale].transpose(0, 2, 1)
    roots = np.linalg.cholesky(covariances + 1e-9 * np.eye(len(years)))
    drawn = np.einsum("myr,rm->ym", gains[scale], rounds.departures) + np.einsum("myz,mz->ym", roots, normals)
    drawn[:, 0] = weights @ (gains @ rounds.departures[:, 0])
    return drawn
