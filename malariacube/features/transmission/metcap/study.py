"""A simulation's checked inputs, and a member's run through a programme."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from malariacube.features.transmission.metcap.calibration import health_ahead
from malariacube.features.transmission.metcap.compartments import COUNTS, SPECIES
from malariacube.features.transmission.metcap.diagnostics import TESTS
from malariacube.features.transmission.metcap.member import Member, yearly_noise
from malariacube.features.transmission.metcap.model import Model, Programme, World
from malariacube.features.transmission.metcap.outlook import Outlook
from malariacube.features.transmission.metcap.parameters import drawn
from malariacube.features.transmission.metcap.solver import MONTHS, solve
from malariacube.schemas.metcap import Parameters
from malariacube.schemas.scenario import CalibrationSettings

RUN_METRICS = (*COUNTS, "prevalence", *(f"prevalence_{test}" for test in TESTS), "health_system", "drift")


@dataclass(frozen=True)
class Study:
    """All that a calibration depends on. Exactly one of `cases`, `incidence` and `mosquitoes` is given."""

    world: World
    baseline: Programme
    parameters: Parameters
    seed: int
    calibration: CalibrationSettings
    cases: np.ndarray | None = None
    """Years × species × patches, from the first year to the last with data. NaN is unknown."""
    incidence: np.ndarray | None = None
    mosquitoes: np.ndarray | None = None

    @property
    def past_years(self) -> int:
        return 0 if self.cases is None else len(self.cases)

    def first(self, years: int) -> Self:
        """The study cut short, so that a fit neither sees nor depends on what comes later."""
        world = replace(self.world, enso=self.world.enso[:years])
        cases = self.cases
        return replace(
            self, world=world, baseline=self.baseline.first(years), cases=None if cases is None else cases[:years]
        )

    def for_fitting(self, years: int) -> Self:
        """Cut short, and without the settings that no fit depends on, so that changing them reuses the fits."""
        unused = {"holdout_years": 0, "backtests": None, "trend_persistence": 0.0}
        return replace(self.first(years), calibration=self.calibration.model_copy(update=unused))

    def hiding(self, years: range) -> Self:
        """The study up to the end of these years, without their cases."""
        assert self.cases is not None
        return replace(self.first(years.stop), cases=self.cases[: years.start])

    def paths_ahead(self, runs: int) -> np.ndarray:
        """The cases that each run's transmission drifts to after the past, as runs × years × species × patches."""
        assert self.cases is not None
        years = len(self.baseline.nets) - self.past_years
        return Outlook.fit(self.cases, self.calibration).paths(self.seed, runs, years)

    def model(self, draw: int, programme: Programme | None = None) -> Model:
        return Model(self.world, drawn(self.parameters, self.seed, draw), programme or self.baseline)

    def project(self, member: Member, programme: Programme) -> tuple[np.ndarray, np.ndarray]:
        """`RUN_METRICS` per person, as metrics × years × species × patches; and the monthly states."""
        model = self.model(member.draw, programme)
        health = self._health(member)
        drift = member.drift if len(member.drift) else np.ones((len(health), *member.mosquitoes.shape))
        years = model.conditions(member.mosquitoes, health, drift)
        path = solve(member.state, years, self.world.solver, self.world.first_year)
        mean = ((path.states[1:] + path.states[:-1]) / 2).reshape(-1, MONTHS, *member.state.shape).mean(axis=1)
        metrics = [path.count(name) for name in COUNTS] + [model.prevalence(mean, test) for test in (None, *TESTS)]
        reach = np.stack([model.reach(health)] * len(SPECIES), axis=1)
        return np.maximum(np.stack([*metrics, reach, drift]), 0), path.states

    def _health(self, member: Member) -> np.ndarray:
        """Fitted changes of the health system go on after the data, alike in every scenario."""
        years, patches = self.baseline.nets.shape
        if not len(member.health):
            return np.zeros((years, patches))
        shocks = yearly_noise(self.seed, "future health", member.draw, (years - len(member.health), patches))
        return np.concatenate([member.health, health_ahead(member.health, shocks, self.calibration)])
