"""Strata and trends, each worked out within every member. Member 0 is the central map, and the rest are replicates."""

from collections.abc import Mapping

import numpy as np

from malariacube.schemas.strata import StrataSettings


def stratum_of(rates: Mapping[str, np.ndarray], settings: StrataSettings) -> np.ndarray:
    """Units × members of strata, numbered from 0, from each rate's units × members. A break begins the next stratum."""
    score = sum(np.searchsorted(breaks, rates[rate], side="right") for rate, breaks in settings.breaks.items())
    return np.searchsorted(settings.score_breaks, score, side="right")


def stratum_probabilities(strata: np.ndarray, count: int) -> np.ndarray:
    """Units × strata: the share of the replicates that put the unit there."""
    return (strata[:, 1:, None] == np.arange(count)).mean(axis=1)


def most_likely(probabilities: np.ndarray) -> np.ndarray:
    """Each unit's stratum. A tie goes to the higher, as missing a burden costs more than overstating one."""
    return probabilities.shape[1] - 1 - probabilities[:, ::-1].argmax(axis=1)


def yearly_change(cases: np.ndarray, people: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Units × members of the yearly change in incidence, where −0.05 is a fall of 5% a year.

    `cases` is units × years × members, `people` units × years × 1, and `normals` units × members, 0 for member 0.

    The central slope of log incidence is the median over all pairs of years (Theil 1950; Sen 1968), so one odd year
    cannot decide it. Years also scatter about any trend. So each replicate takes the slope at a rank drawn from Sen's
    distribution, which assumes no shape of that scatter. Half a case is added, so that a zero has a logarithm.
    """
    years = cases.shape[1]
    log_rates = np.log((cases + 0.5) / np.maximum(people, 1))
    earlier, later = np.triu_indices(years, 1)
    slopes = (log_rates[:, later] - log_rates[:, earlier]) / (later - earlier)[:, None]
    slopes = np.sort(np.where((cases[:, later] == 0) & (cases[:, earlier] == 0), 0, slopes), axis=1)
    last = len(earlier) - 1
    rank_sd = np.sqrt(years * (years - 1) * (2 * years + 5) / 72)
    ranks = np.clip(last / 2 + rank_sd * normals, 0, last)[:, None]
    below = np.take_along_axis(slopes, np.floor(ranks).astype(int), axis=1)
    above = np.take_along_axis(slopes, np.ceil(ranks).astype(int), axis=1)
    return np.expm1(below + (ranks % 1) * (above - below))[:, 0]
