"""The ODE solve, by diffrax, a year at a time.

Interventions jump on 1 January, so no step crosses a jump, and one compiled year serves every span of years.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from malariacube.features.transmission.metcap import system
from malariacube.features.transmission.metcap.compartments import COUNTS, ROWS, SPECIES
from malariacube.features.transmission.metcap.system import Conditions
from malariacube.schemas.errors import RunError
from malariacube.schemas.scenario import SolverSettings

MONTHS = 12
_COUNTED = len(SPECIES) * len(COUNTS)
_BATCH = 8
"""Derivatives carried by one solve."""
_FLOOR = 1e-10
"""The share of people below which error is absolute. It keeps a billion people's compartments above −1e-6."""
_FITTING_TOLERANCE = 1e-3
_STABLE = 3.0
"""The longest step times the fastest rate. Error control does not see the derivatives, which need this bound."""


@dataclass(frozen=True)
class Trajectory:
    states: np.ndarray
    """Shares of people at the start and at the end of each month: times × `ROWS` × patches."""
    counts: np.ndarray
    """Per person: years × species × `COUNTS` × patches."""

    def count(self, name: str) -> np.ndarray:
        return self.counts[:, :, COUNTS.index(name)]


def _field(time: Any, y: Any, c: Conditions) -> Any:
    state = y[: len(ROWS)]
    local = system.local_risk(c, system.infectious_share(c, state), system.biting_rate(c, time, jnp))
    local *= system.seasonality(c, time, jnp)
    # Derivatives hold the risk abroad fixed, so that one direction serves every patch at once.
    fixed = jax.lax.stop_gradient(local)
    risk = fixed @ c.mixing.T + (local - fixed) * jnp.diagonal(c.mixing)
    driving = system.drivers(c, state, system.force_of_infection(c, c.drift * risk), jnp)
    # Without the barrier, XLA works out the seasons' cosine again for every flow.
    return system.change(c, state, jax.lax.optimization_barrier(driving))


def _months(state: Any, c: Conditions, tolerance: Any, longest: Any, max_steps: int) -> Any:
    """The state and the year's counts at the end of each month, and whether each month was solved.

    A solve for each month needs no interpolation, nor diffrax's check of save times, which JAX cannot cache on disk.
    """
    controller = diffrax.PIDController(
        rtol=tolerance, atol=tolerance * _FLOOR, dtmax=longest, norm=lambda error: jnp.max(jnp.abs(error))
    )

    def month(carried: Any, start: Any) -> Any:
        y, steps = carried
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda time, y, _: _field(start + time, y, c)),
            diffrax.Tsit5(),
            t0=0.0,
            t1=1 / MONTHS,
            dt0=1 / (MONTHS * steps),
            y0=y,
            stepsize_controller=controller,
            adjoint=diffrax.ForwardMode(),
            max_steps=max_steps,
            throw=False,
        )
        y = solution.ys[0]
        steps = jnp.maximum(solution.stats["num_accepted_steps"] - 1.0, 1.0)
        return (y, steps), (y, solution.result == diffrax.RESULTS.successful)

    y = jnp.concatenate([state, jnp.zeros((_COUNTED, state.shape[1]))])
    return jax.lax.scan(month, (y, 8.0), np.arange(MONTHS) / MONTHS)[1]


_year = jax.jit(_months, static_argnames="max_steps")


@partial(jax.jit, static_argnames="max_steps")
def _year_derivatives(
    state: Any, c: Conditions, tolerance: Any, longest: Any, max_steps: int, slope: Any, directions: Any
) -> Any:
    def end(state: Any, log_mosquitoes: Any, health: Any) -> Any:
        moved = c._replace(mosquitoes=c.mosquitoes * jnp.exp(log_mosquitoes), rates=c.rates + health * slope)
        return _months(state, moved, tolerance, longest, max_steps)[0][-1]

    point = (state, jnp.zeros_like(c.mosquitoes), jnp.zeros(()))
    return jax.vmap(lambda direction: jax.jvp(end, point, direction)[1])(directions)


def roughly(settings: SolverSettings) -> SolverSettings:
    """For fitting. Steps this loose are as long as stability allows, and still far more exact than the data."""
    return settings.model_copy(update={"tolerance": _FITTING_TOLERANCE})


def _longest_step(c: Conditions) -> np.ndarray:
    leaving = system.SOURCES.T @ (c.rates * system.DRIVERS[:, :1])
    return np.asarray(_STABLE / leaving.max())


def solve(state: np.ndarray, years: Sequence[Conditions], settings: SolverSettings, first_year: int) -> Trajectory:
    """Run from `state` through the years. A solve that fails raises `RunError`."""
    states = [state[None]]
    counts = []
    with jax.enable_x64(True):
        for year, c in enumerate(years, first_year):
            saved, finished = _year(states[-1][-1], c, settings.tolerance, _longest_step(c), settings.max_steps)
            saved = np.asarray(saved)
            if not (np.all(np.asarray(finished)) and np.isfinite(saved).all()):
                raise RunError(
                    f"The transmission model could not be solved in {year} within {settings.max_steps} steps a month. "
                    "Look for a duration far below a day among the parameters, or raise `solver.max_steps`."
                )
            states.append(saved[:, : len(ROWS)])
            counts.append(saved[-1, len(ROWS) :].reshape(len(SPECIES), len(COUNTS), -1))
    return Trajectory(np.concatenate(states), np.stack(counts))


def count_derivatives(
    path: Trajectory,
    years: Sequence[Conditions],
    settings: SolverSettings,
    starts: np.ndarray,
    slopes: np.ndarray,
) -> np.ndarray:
    """Derivatives of `path.counts` by each patch's own unknowns, which are the first axis.

    The unknowns are one for each of `starts`, the derivatives of the first state; each species' log mosquitoes;
    and the health system of each year after the first, by which that year's rates change with `slopes`.
    """
    patches = path.states.shape[-1]
    constant = len(starts) + len(SPECIES)
    unknowns = constant + len(years) - 1
    padded = -(-unknowns // _BATCH) * _BATCH
    state = np.zeros((padded, len(ROWS), patches))
    mosquitoes = np.zeros((padded, len(SPECIES), patches))
    state[: len(starts)] = starts
    mosquitoes[len(starts) : constant] = np.eye(len(SPECIES))[:, :, None]
    gradients = np.zeros((padded, len(years), _COUNTED, patches))
    with jax.enable_x64(True):
        for year, c in enumerate(years):
            health = (np.arange(padded) == constant + year - 1) * float(year > 0)
            solving = path.states[MONTHS * year], c, settings.tolerance, _longest_step(c), settings.max_steps
            for first in range(0, constant + year, _BATCH):  # later years' unknowns have had no effect yet
                batch = slice(first, first + _BATCH)
                directions = state[batch], mosquitoes[batch], health[batch]
                end = np.asarray(_year_derivatives(*solving, slopes[year], directions))
                state[batch] = end[:, : len(ROWS)]
                gradients[batch, year] = end[:, len(ROWS) :]
    if not np.isfinite(gradients).all():
        raise RunError("The transmission model's derivatives are not finite. Narrow the parameters' ranges.")
    return gradients[:unknowns].reshape(unknowns, *path.counts.shape)
