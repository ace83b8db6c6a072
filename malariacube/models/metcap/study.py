"""A simulation's checked inputs, and a member's run through a programme."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from malariacube.models.metcap.calibration import Member, health_ahead, yearly_noise
from malariacube.models.metcap.compartments import COUNTS, SPECIES
from malariacube.models.metcap.diagnostics import TESTS
from malariacube.models.metcap.model import Model, Programme, World
from malariacube.models.metcap.parameters import drawn
from malariacube.models.metcap.solver import MONTHS, solve
from malariacube.schemas.metcap import Parameters
from malariacube.schemas.scenario import CalibrationSettings

RUN_METRICS = (*COUNTS, "prevalence", *(f"prevalence_{test}" for test in TESTS), "health_system")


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
        world, cases = replace(self.world, enso=self.world.enso[:years]), self.cases
        return replace(
            self, world=world, baseline=self.baseline.first(years), cases=None if cases is None else cases[:years]
        )

    def model(self, draw: int, programme: Programme | None = None) -> Model:
        return Model(self.world, drawn(self.parameters, self.seed, draw), programme or self.baseline)

    def project(self, member: Member, programme: Programme) -> tuple[np.ndarray, np.ndarray]:
        """`RUN_METRICS` per person, as metrics × years × species × patches; and the monthly states."""
        model, health = self.model(member.draw, programme), self._health(member)
        years = model.conditions(member.mosquitoes, health)
        path = solve(member.state, years, self.world.solver, self.world.first_year)
        mean = ((path.states[1:] + path.states[:-1]) / 2).reshape(-1, MONTHS, *member.state.shape).mean(axis=1)
        metrics = [path.count(name) for name in COUNTS] + [model.prevalence(mean, test) for test in (None, *TESTS)]
        reach = np.stack([model.reach(health)] * len(SPECIES), axis=1)
        return np.maximum(np.stack([*metrics, reach]), 0), path.states

    def _health(self, member: Member) -> np.ndarray:
        """Unrecorded changes go on after the data, alike in every scenario. Without data there are none."""
        years, patches = self.baseline.nets.shape
        if not len(member.health):
            return np.zeros((years, patches))
        shocks = yearly_noise(self.seed, "future health", member.draw, (years - len(member.health), patches))
        return np.concatenate([member.health, health_ahead(member.health, shocks, self.calibration)])
