"""A run of the ensemble, and what both ways of fitting one to past cases have in common."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from malariacube.features.transmission.metcap.parameters import CENTRAL
from malariacube.models.random import key, normal
from malariacube.schemas.scenario import CalibrationSettings


def _empty() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True)
class Member:
    """One run of the ensemble: its draw of the parameters, and what was fitted under them."""

    draw: int
    state: np.ndarray
    """At the start of the first year."""
    mosquitoes: np.ndarray
    """Per person, as species × patches."""
    health: np.ndarray
    """The unrecorded change of the health system in each past year. It has no years unless that was fitted."""
    misfit: float
    settled: bool = True
    drift: np.ndarray = field(default_factory=_empty)
    """What multiplies transmission, as years × species × patches. It is empty unless that was fitted."""
    last_state: np.ndarray = field(default_factory=_empty)
    """At the end of the past, where transmission drifts."""


def yearly_noise(seed: int, purpose: str, draw: int, shape: tuple[int, ...]) -> np.ndarray:
    """Standard normal numbers, with years first, that do not change when years are added. The central run has none."""
    noise = normal(key(seed, "metcap", purpose), np.array([draw]), np.arange(np.prod(shape, dtype=int)))
    return noise.reshape(shape) * (draw != CENTRAL)


def recency(years: int, settings: CalibrationSettings) -> np.ndarray:
    """The weight of each year, which is 1 in the last."""
    return 0.5 ** (np.arange(years)[::-1] / settings.half_life_years)


def is_good_fit(misfits: np.ndarray) -> np.ndarray:
    """True for the central run, which comes first, and for every other that fits about as well as most."""
    return (misfits <= 2 * np.median(misfits) + 10) | (np.arange(len(misfits)) == 0)


def good_fits(members: list[Member]) -> list[Member]:
    return list(itertools.compress(members, is_good_fit(np.array([member.misfit for member in members]))))
