"""The paper's fit to yearly cases: constant transmission in each patch, and unrecorded changes of its health system.

In screening, two secant steps match every patch's mosquitoes to its cases. The pseudo-likelihood is normal in
`log(cases + ½)`, with variance `error_sd² + 1/(cases + ½)` and a weight that halves every `half_life_years` into the
past. In refining, a patch's unknowns are each species' first level and mosquitoes, and a random walk in the log odds of
its health system's reach, which both species share. A fit with over twice the median misfit plus 10 is dropped with a
warning.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from malariacube.features.transmission.metcap.compartments import COUNTS, SPECIES
from malariacube.features.transmission.metcap.member import Member, recency, yearly_noise
from malariacube.features.transmission.metcap.model import Model
from malariacube.features.transmission.metcap.solver import Trajectory, count_derivatives, roughly, solve
from malariacube.features.transmission.metcap.steady import MOST_MOSQUITOES, force_for, mosquitoes_for, steady_state
from malariacube.features.transmission.metcap.system import Conditions
from malariacube.schemas.scenario import CalibrationSettings, SolverSettings

HALF_A_CASE = 0.5
"""Added before a logarithm is taken, so that years without a case count."""
_FORCE = slice(0, 2)
_MOSQUITOES = slice(2, 4)
_HEALTH = slice(4, None)
"""Rows of the unknowns: the logs of the first force of infection and of mosquitoes, and each later year's health."""
_PRIOR_SD = 1.5
"""Of the logs about their first guess, which only matters where cases are few."""
_LONGEST_STEP = 1.0
_SETTLED = 0.1
"""A patch is fitted once a step gains less than this in twice the log posterior."""


class Secant:
    """Steps of log mosquitoes that bring each patch's gap in log cases to zero."""

    def __init__(self, slope: float) -> None:
        self._slope: np.ndarray | float = slope
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def step(self, gap: np.ndarray) -> np.ndarray:
        if self._last is not None:
            before, step = self._last
            slope = np.divide(gap - before, step, out=np.zeros_like(gap), where=np.abs(step) > 1e-6)
            self._slope = np.where(slope > 0, np.maximum(slope, 0.1), self._slope)
        self._last = gap, np.clip(-gap / self._slope, -0.5, 0.5)
        return self._last[1]


@dataclass(frozen=True)
class Calibration:
    """One parameter set against past cases, which are years × species × patches, with NaN where unknown."""

    model: Model
    cases: np.ndarray
    settings: CalibrationSettings

    def screen(self) -> float:
        """Minus twice the log pseudo-likelihood, with mosquitoes roughly matched and no unrecorded change."""
        return self._misfit(self._levelled[1])

    def refine(self, seed: int, draw: int) -> Member:
        """The posterior mode by Gauss-Newton, each patch fitting its own cases given the risk abroad.

        Each draw but the central one first adds noise to the data and to the prior of the health system, so that
        the fits spread as the posterior does (randomised maximum likelihood).
        """
        unknowns, path = self._levelled
        noise = yearly_noise(seed, "cases", draw, self.cases.shape)
        centre = self._guess.copy()
        shocks = yearly_noise(seed, "past health", draw, centre[_HEALTH].shape)
        centre[_HEALTH] = np.cumsum(shocks, axis=0) * self.settings.health_change_sd

        def residuals(unknowns: np.ndarray, path: Trajectory) -> np.ndarray:
            data = (self._gaps(path) * self._precision + noise * (self._precision > 0)).reshape(-1, unknowns.shape[1])
            return np.concatenate([data, self._prior @ (unknowns - centre)])

        def costs(unknowns: np.ndarray, path: Trajectory) -> np.ndarray:
            return np.sum(residuals(unknowns, path) ** 2, axis=0)

        settled = False
        for _ in range(self.settings.iterations):
            step = self._step(unknowns, path, residuals(unknowns, path))
            before = costs(unknowns, path)
            chosen = unknowns
            lowest = before
            for fraction in (1, 0.4, 0.1):
                trial = self._bounded(unknowns + fraction * step)
                cost = costs(trial, path := self._run(trial))
                chosen = np.where(cost < lowest, trial, chosen)
                lowest = np.minimum(cost, lowest)
                if np.all(cost < before + _SETTLED / 10) and fraction == 1:
                    chosen = trial
                    break
            unknowns = chosen
            path = path if chosen is trial else self._run(chosen)
            if settled := bool(np.all(before - lowest < _SETTLED + 0.01 * lowest)):
                break
        state = self._state(unknowns[_FORCE])
        return Member(draw, state, self._mosquitoes(unknowns), self._health(unknowns), self._misfit(path), settled)

    def _step(self, unknowns: np.ndarray, path: Trajectory, residuals: np.ndarray) -> np.ndarray:
        nudges = 1e-4 * np.eye(len(SPECIES))[:, :, None]
        starts = np.stack([self._state(unknowns[_FORCE] + nudge) - path.states[0] for nudge in nudges]) / 1e-4
        slopes = self.model.health_slopes(self._health(unknowns))
        counts = count_derivatives(path, self._years(unknowns), self._solver, starts, slopes)
        scale = self._precision * self.model.world.people / (self._modelled(path) + HALF_A_CASE)
        data = (counts[:, :, :, COUNTS.index(self.settings.observed)] * scale).reshape(
            len(unknowns), -1, scale.shape[-1]
        )
        prior = np.broadcast_to(self._prior, (unknowns.shape[1], *self._prior.shape))
        jacobian = np.concatenate([data.T, prior], axis=1)
        step = -np.linalg.solve(jacobian.mT @ jacobian, jacobian.mT @ residuals.T[:, :, None])[:, :, 0].T
        return step / np.maximum(1, np.abs(step).max(axis=0) / _LONGEST_STEP)

    @cached_property
    def _levelled(self) -> tuple[np.ndarray, Trajectory]:
        """The first guess, with mosquitoes moved until the weighted mean of the log cases is about right."""
        unknowns = self._guess.copy()
        weights = self._precision**2
        secant = Secant(slope=len(self.cases))
        for _ in range(2):
            gap = np.sum(self._gaps(self._run(unknowns)) * weights, axis=0) / np.maximum(weights.sum(axis=0), 1e-100)
            unknowns[_MOSQUITOES] += secant.step(gap)
            unknowns = self._bounded(unknowns)
        return unknowns, self._run(unknowns)

    @cached_property
    def _guess(self) -> np.ndarray:
        """The steady state of each patch's first known year."""
        first = np.take_along_axis(self.cases, np.argmax(~np.isnan(self.cases), axis=0)[None], axis=0)[0]
        incidence = np.nan_to_num(first + HALF_A_CASE / 5) / self.model.world.people
        force = force_for(self._first_year, incidence, self.settings.observed)
        mosquitoes = mosquitoes_for(self._first_year, force) / np.maximum(self.model.unsprayed[0], 1e-3)
        logs = np.log(np.maximum(np.concatenate([force, mosquitoes]), 1e-100))
        return np.concatenate([logs, np.zeros((len(self.cases) - 1, logs.shape[1]))])

    @cached_property
    def _precision(self) -> np.ndarray:
        """One over the error of each log count, less for older years, and 0 where the count is unknown."""
        variance = self.settings.error_sd**2 + 1 / (self.cases + HALF_A_CASE)
        return np.nan_to_num(np.sqrt(recency(len(self.cases), self.settings)[:, None, None] / variance))

    @cached_property
    def _prior(self) -> np.ndarray:
        """Turns the unknowns' distances from their centre into standard normals. Health is a random walk."""
        later = len(self.cases) - 1
        matrix = np.eye(len(self._guess)) / _PRIOR_SD
        matrix[_HEALTH, _HEALTH] = (np.eye(later) - np.eye(later, k=-1)) / max(self.settings.health_change_sd, 1e-5)
        return matrix

    @cached_property
    def _present(self) -> np.ndarray:
        return ~np.isnan(self.cases).all(axis=0)

    @cached_property
    def _first_year(self) -> Conditions:
        return self.model.conditions(np.zeros(self.cases.shape[1:]))[0]

    @property
    def _solver(self) -> SolverSettings:
        return roughly(self.model.world.solver)

    def _bounded(self, unknowns: np.ndarray) -> np.ndarray:
        highest = np.full((len(unknowns), 1), np.inf)
        highest[_FORCE] = -np.log(self._first_year.delay)
        highest[_MOSQUITOES] = np.log(MOST_MOSQUITOES)
        return np.minimum(unknowns, highest)

    def _state(self, log_force: np.ndarray) -> np.ndarray:
        return steady_state(self._first_year, np.exp(log_force) * self._present)

    def _mosquitoes(self, unknowns: np.ndarray) -> np.ndarray:
        return np.exp(unknowns[_MOSQUITOES]) * self._present

    def _health(self, unknowns: np.ndarray) -> np.ndarray:
        return np.concatenate([np.zeros_like(unknowns[:1]), unknowns[_HEALTH]])

    def _years(self, unknowns: np.ndarray) -> list[Conditions]:
        return self.model.conditions(self._mosquitoes(unknowns), self._health(unknowns))

    def _run(self, unknowns: np.ndarray) -> Trajectory:
        return solve(self._state(unknowns[_FORCE]), self._years(unknowns), self._solver, self.model.world.first_year)

    def _modelled(self, path: Trajectory) -> np.ndarray:
        return path.count(self.settings.observed) * self.model.world.people

    def _gaps(self, path: Trajectory) -> np.ndarray:
        return np.log(self._modelled(path) + HALF_A_CASE) - np.log(np.nan_to_num(self.cases) + HALF_A_CASE)

    def _misfit(self, path: Trajectory) -> float:
        return float(np.sum((self._gaps(path) * self._precision) ** 2))


def health_ahead(fitted: np.ndarray, shocks: np.ndarray, settings: CalibrationSettings) -> np.ndarray:
    """Unrecorded changes after the data: they return towards the recent mean, and new ones arrive.

    Holding the last year's would turn one year's outbreak into growth without end.
    """
    usual = np.average(fitted, axis=0, weights=recency(len(fitted), settings))
    ahead = np.empty_like(shocks)
    departure = fitted[-1] - usual
    for year, shock in enumerate(shocks):
        departure = settings.health_persistence * departure + settings.health_change_sd * shock
        ahead[year] = usual + departure
    return ahead
