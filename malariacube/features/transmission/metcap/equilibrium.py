"""Starting a run without past cases: on the yearly cycle that the first year's baseline would keep up."""

import numpy as np

from malariacube.features.transmission.metcap.calibration import HALF_A_CASE, Secant
from malariacube.features.transmission.metcap.member import Member
from malariacube.features.transmission.metcap.model import Model
from malariacube.features.transmission.metcap.solver import Trajectory, solve
from malariacube.features.transmission.metcap.steady import (
    MOST_MOSQUITOES,
    endemic_force,
    force_for,
    mosquitoes_for,
    steady_state,
)

_BURN_IN_YEARS = 25
"""Immunity may last ten years, and the cycle must have settled."""
_CLOSE = 0.01
_MOST_TRIES = 8


def _burn_in(model: Model, state: np.ndarray, mosquitoes: np.ndarray) -> Trajectory:
    years = model.conditions(mosquitoes)[:1] * _BURN_IN_YEARS
    return solve(state, years, model.world.solver, model.world.first_year)


def from_mosquitoes(model: Model, mosquitoes: np.ndarray, draw: int) -> tuple[Member, np.ndarray]:
    """The start that these mosquitoes keep up, and its incidence."""
    first = model.conditions(mosquitoes)[0]
    path = _burn_in(model, steady_state(first, endemic_force(first)), mosquitoes)
    return Member(draw, path.states[-1], mosquitoes, np.zeros((0, mosquitoes.shape[1])), 0.0), path.count("cases")[-1]


def from_incidence(model: Model, incidence: np.ndarray, draw: int) -> tuple[Member, np.ndarray]:
    """The start, and the mosquitoes, that come nearest to keeping up an incidence; and the incidence that they give."""
    first = model.conditions(np.zeros_like(incidence))[0]
    people = model.world.people
    force = force_for(first, incidence)
    secant = Secant(slope=_BURN_IN_YEARS / 2)
    state = steady_state(first, force)
    step = np.zeros_like(incidence)
    mosquitoes = mosquitoes_for(first, force) / np.maximum(model.unsprayed[0], 1e-3)
    for _ in range(_MOST_TRIES):  # the seasons and the decay of nets move the cycle off the steady state
        mosquitoes = np.minimum(mosquitoes * np.exp(step), MOST_MOSQUITOES)
        path = _burn_in(model, state, mosquitoes)
        gap = log_gap(path.count("cases")[-1], incidence, people) * (incidence > 0)
        if np.abs(gap).max() < _CLOSE:
            break
        step = secant.step(gap)
    member = Member(draw, path.states[-1], mosquitoes, np.zeros((0, len(people))), float(np.sum(gap**2)))
    return member, path.count("cases")[-1]


def log_gap(incidence: np.ndarray, other: np.ndarray, people: np.ndarray) -> np.ndarray:
    return np.log((incidence * people + HALF_A_CASE) / (other * people + HALF_A_CASE))
