"""Transmission that drifts: each patch's risk has a factor in each year, which makes its cases follow a path.

In the past the path is the reports, give or take their error. Ahead it is a path of the `Outlook`, which is followed
under the recent interventions, so that whatever a programme does beyond those acts through the model.

The factor also scales what residents catch on visits, so a patch can have few cases beside one with many.
`log(report + 1)` has the error of counting and `error_sd` more, and a year without a report lies between its
neighbours. The mosquitoes are those that keep up the first cases, and secant steps then find each year's drift. A run
with over twice the median misfit plus 10 is dropped with a warning. The recent interventions are the mean of the last
three years, or of whole cycles of net and spraying rounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from malariacube.features.transmission.metcap import system
from malariacube.features.transmission.metcap.member import Member, recency, yearly_noise
from malariacube.features.transmission.metcap.model import Model
from malariacube.features.transmission.metcap.outlook import report_variance
from malariacube.features.transmission.metcap.solver import roughly, solve
from malariacube.features.transmission.metcap.steady import MOST_MOSQUITOES, force_for, mosquitoes_for, steady_state
from malariacube.features.transmission.metcap.system import Conditions
from malariacube.schemas.scenario import CalibrationSettings

_FEWEST_CASES = 0.2
"""A path stays above this, since a species that the model has lost could not come back."""
_CLOSE = 0.02
"""The gap in log(cases + 1) at which a year is matched."""
_MOST_SOLVES = 7
_LEAST_DRIFT = 1e-5
_MOST_DRIFT = 30.0
_MOST_GROWTH = 4.0
"""Ahead, the factor reaches at most this many times its highest in the past, or 1 if that is more."""
_RECENT_YEARS = 3


@dataclass(frozen=True)
class Year:
    """One followed year. Arrays but the state are species × patches."""

    target: np.ndarray
    cases: np.ndarray
    drift: np.ndarray
    slope: np.ndarray
    """Of log(cases + 1) by the drift, which starts the next year's search."""
    last_state: np.ndarray


@dataclass(frozen=True)
class Drift:
    """One parameter set against past cases, which are years × species × patches, with NaN where unknown."""

    model: Model
    cases: np.ndarray
    settings: CalibrationSettings

    def follow(self, seed: int, draw: int, known: Sequence[Year] = ()) -> list[Year]:
        """Match the past, year by year. Years `known` from a shorter past are kept as far as their targets agree."""
        years: list[Year] = []
        for number, target in enumerate(self._targets(seed, draw)):
            if number < len(known) and np.array_equal(known[number].target, target):
                years.append(known[number])
            else:
                known = ()
                before = years[-1] if years else self._start
                years.append(self._match(before, self._conditions[number], target, number, _MOST_DRIFT))
        return years

    def member(self, draw: int, years: Sequence[Year]) -> Member:
        """The followed years as a run of the ensemble. Its misfit is from what the model could not follow."""
        targets = np.stack([year.target for year in years])
        cases = np.stack([year.cases for year in years])
        squares = (np.log1p(cases) - np.log1p(targets)) ** 2 / report_variance(self.cases, self.settings)
        return Member(
            draw,
            self._start.last_state,
            self._mosquitoes,
            health=np.zeros((0, self.cases.shape[2])),
            misfit=float(np.nansum(squares * recency(len(years), self.settings)[:, None, None])),
            drift=np.stack([year.drift for year in years]),
            last_state=years[-1].last_state,
        )

    def carried_on(self, member: Member, path: np.ndarray) -> Member:
        """The member with a drift for the years of `path`, which is years ahead × species × patches of cases."""
        drifts = list(member.drift)
        most = _MOST_GROWTH * np.maximum(member.drift.max(axis=0), 1)
        year = replace(self._start, drift=drifts[-1], slope=2 / drifts[-1], last_state=member.last_state)
        for number, target in enumerate(np.maximum(path, _FEWEST_CASES) * self._present, len(self.cases)):
            year = self._match(year, self._recent, target, number, np.minimum(most, _MOST_DRIFT))
            drifts.append(year.drift)
        return replace(member, drift=np.stack(drifts))

    def forecast(self, member: Member) -> np.ndarray:
        """What past cases count, per person, in the years after them. The member must have been carried on."""
        world = self.model.world
        past = len(self.cases)
        years = self.model.conditions(member.mosquitoes, drift=member.drift)[past:]
        path = solve(member.last_state, years, roughly(world.solver), world.first_year + past)
        return np.maximum(path.count(self.settings.observed), 0)

    def _match(self, before: Year, c: Conditions, target: np.ndarray, number: int, most: np.ndarray | float) -> Year:
        """Secant steps for all patches at once, until each has its target or is at a bound."""
        world = self.model.world

        def tried(drift: np.ndarray, slope: np.ndarray) -> Year:
            path = solve(before.last_state, [c._replace(drift=drift)], roughly(world.solver), world.first_year + number)
            cases = np.maximum(path.count(self.settings.observed)[0], 0) * world.people
            return Year(target, cases, drift, slope, path.states[-1])

        year = tried(before.drift, before.slope)
        for _ in range(_MOST_SOLVES - 1):
            gap = np.log1p(target) - np.log1p(year.cases)
            lowest = np.maximum(year.drift / 5, _LEAST_DRIFT)
            highest = np.minimum(2 * year.drift + 0.5, most)
            step = np.clip(year.drift + gap / year.slope, lowest, highest) - year.drift
            if np.all((np.abs(gap) < _CLOSE) | (np.abs(step) < 1e-4)):
                break
            cases = year.cases
            year = tried(year.drift + step, year.slope)
            moved = np.abs(step) > 1e-3 * year.drift
            slope = np.divide(np.log1p(year.cases) - np.log1p(cases), step, out=np.zeros_like(step), where=moved)
            year = replace(year, slope=np.where(slope > 0, slope, year.slope))
        return year

    def _targets(self, seed: int, draw: int) -> np.ndarray:
        """What the true cases may have been. A year without a report lies between its neighbours."""
        noise = yearly_noise(seed, "cases", draw, self.cases.shape)
        logs = np.log1p(self.cases) + noise * np.sqrt(report_variance(self.cases, self.settings))
        filled = pd.DataFrame(logs.reshape(len(logs), -1)).interpolate(limit_direction="both").fillna(0)
        return np.maximum(np.expm1(filled.to_numpy().reshape(logs.shape)), _FEWEST_CASES) * self._present

    @cached_property
    def _start(self) -> Year:
        """The steady state of the first known cases, as a year before the first, and the drift that would keep it."""
        first = self._conditions[0]
        force = self._first_force
        state = steady_state(first, force)
        local = system.local_risk(first, system.infectious_share(first, state), system.biting_rate(first, 0.5))
        needed = force / (1 - force * first.delay)
        risk = local @ first.mixing.T
        drift = np.clip(np.divide(needed, risk, out=np.ones_like(risk), where=risk > 0), _LEAST_DRIFT, _MOST_DRIFT)
        return Year(self.cases[0], self.cases[0], drift, 2 / drift, state)

    @cached_property
    def _first_force(self) -> np.ndarray:
        cases = np.take_along_axis(self.cases, np.argmax(~np.isnan(self.cases), axis=0)[None], axis=0)[0]
        incidence = np.nan_to_num(np.maximum(cases, _FEWEST_CASES)) / self.model.world.people
        return force_for(self._first_year, incidence, self.settings.observed)

    @cached_property
    def _mosquitoes(self) -> np.ndarray:
        """Those with which each patch would keep up its first known cases by itself."""
        patches = self.cases.shape[2]
        alone = self._first_year._replace(mixing=np.eye(patches), residents=np.ones(patches))
        mosquitoes = mosquitoes_for(alone, self._first_force) / np.maximum(self.model.unsprayed[0], 1e-3)
        return np.minimum(mosquitoes, MOST_MOSQUITOES)

    @cached_property
    def _first_year(self) -> Conditions:
        return self.model.conditions(np.zeros(self.cases.shape[1:]))[0]

    @cached_property
    def _present(self) -> np.ndarray:
        return ~np.isnan(self.cases).all(axis=0)

    @cached_property
    def _conditions(self) -> list[Conditions]:
        return self.model.conditions(self._mosquitoes)[: len(self.cases)]

    @cached_property
    def _recent(self) -> Conditions:
        """The mean conditions of the last years of the past."""
        programme = self.model.programme
        years = len(self.cases)

        def mean(name: str, weights: np.ndarray) -> np.ndarray:
            return np.einsum("y...p,yp->...p", np.stack([getattr(c, name) for c in self._conditions]), weights)

        return self._conditions[-1]._replace(
            rates=mean("rates", _recent_weights(np.zeros_like(programme.nets[:years]))),
            bites_stopped=mean("bites_stopped", _recent_weights(programme.nets[:years])),
            mosquitoes=mean("mosquitoes", _recent_weights(programme.spraying[:years])),
            enso=np.mean([c.enso for c in self._conditions[-_RECENT_YEARS:]], axis=0),
        )


def _recent_weights(rounds: np.ndarray) -> np.ndarray:
    """Years × patches: even over the last three years, or over as many more as make whole cycles of the rounds."""
    weights = np.zeros(rounds.shape)
    for patch, coverage in enumerate(rounds.T):
        gaps = np.diff(np.flatnonzero(coverage))
        cycle = int(gaps[-1]) if len(gaps) else 1
        weights[-cycle * -(-_RECENT_YEARS // cycle) :, patch] = 1
    return weights / weights.sum(axis=0)
