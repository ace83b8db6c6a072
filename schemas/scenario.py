"""The settings of a simulation: the contents of `scenario.toml`."""

from typing import Annotated, Literal, Self

import pandera.pandas as pa
from pydantic import Field, model_validator

from malariacube.schemas.base import Block, Location, Positive, Share, Species, UnitId
from malariacube.schemas.deaths import FATALITY, FATALITY_SPREAD
from malariacube.schemas.files import TableFile
from malariacube.schemas.metcap import Month, NotNegative, Parameters
from malariacube.schemas.model import Preset
from malariacube.schemas.settings import ClusterSettings, Year
from malariacube.schemas.tables import SPECIES, YEAR, count, text

BASELINE = "baseline"
ALL_PATCHES = "all"
"""The patch of the results that sums the others."""

_SEVERE = ("becomes_severe", "severe_treated", "untreated_fatality", "treated_fatality")

Test = Literal["rdt", "microscopy", "sensitive_rdt", "pcr"]

PATCH_CASES = pa.DataFrameSchema({"patch": text(), "year": YEAR, "species": SPECIES, "cases": count(blank=True)})
ENSO = pa.DataFrameSchema(
    {
        "year": pa.Column(int),
        "month": pa.Column(int, pa.Check.in_range(1, 12, error="must lie between 1 and 12")),
        "value": pa.Column(float),
    }
)


class PatchSettings(Block):
    """A population that mixes evenly. Beside `release`, a block changes the unit that it names."""

    name: Annotated[UnitId, Field(min_length=1)]
    """The patch's name, or the id or name of a unit of the release."""
    population: Positive | None = None
    """Its people."""
    lat: float | None = Field(None, ge=-90, le=90)
    """The latitude of its centre. Coupled patches need it."""
    lon: float | None = Field(None, ge=-180, le=180)
    """The longitude of its centre."""
    incidence: dict[Species, NotNegative] | None = None
    """Clinical cases per person-year at the start, by species, where there are no past cases to calibrate to."""
    mosquitoes: dict[Species, NotNegative] | None = None
    """M/P: mosquitoes per person that carry each species, in place of `incidence`."""
    g6pd_deficiency: Share | None = None
    """Replaces the scenario's `g6pd_deficiency` here."""
    peak_month: Month | None = None
    """Replaces `parameters.peak_month` here."""
    seasonal_amplitude: Share | None = None
    """Replaces `parameters.seasonal_amplitude` here."""


class ReleaseSettings(Block):
    """Patches, people, centres and past cases from a published release."""

    store: Location
    """The store, or a release's own folder."""
    level: int = Field(ge=0)
    """The admin level whose units become patches."""
    id: str | None = None
    """This release, not the latest."""
    units: tuple[UnitId, ...] = ()
    """Ids or names of the units to take. By default, all of the level."""


class Intervention(Block):
    """What is done in some patches and years. Where two blocks set the same thing, the later holds."""

    patches: tuple[UnitId, ...] | None = Field(None, min_length=1)
    """Names or ids. By default, every patch."""
    start: Year | None = None
    """The first year. By default the first simulated, or in a scenario the first after the past cases."""
    end: Year | None = None
    """The last year. By default, the last simulated."""
    every: int = Field(1, ge=1)
    """Years from one round of nets or spraying to the next."""
    nets: Share | None = None
    """The coverage that a round tops nets up to on 1 January. They then decay."""
    spraying: Share | None = None
    """The share of people whose homes are sprayed. A round lasts for its year."""
    village_workers: Share | None = None
    """The share of people with a village malaria worker."""
    health_system: Share | None = None
    """The share of other cases that the health system sees. It replaces `parameters.health_system_reach`."""
    test: Test | None = None
    """The test of both village workers and the health system, which otherwise use `rdt` and `microscopy`."""
    primaquine: bool | None = None
    """Whether treated P. vivax cases get a G6PD test and radical cure."""

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not self.model_dump(exclude={"patches", "start", "end", "every"}, exclude_none=True):
            raise ValueError("sets none of nets, spraying, village_workers, health_system, test and primaquine")
        return self


class Scenario(Block):
    """A plan to compare with the baseline."""

    name: str = Field(min_length=1)
    """Its name in the results."""
    interventions: tuple[Intervention, ...] = Field(min_length=1)
    """What it does on top of the baseline's interventions."""


class Links(Block):
    """What joins the species, and the patches."""

    dual_treatment: bool = True
    """Treatment for one species also clears the other."""
    triggering: bool = True
    """Treated P. falciparum makes P. vivax relapse more likely."""
    g6pd_protection: bool = False
    """G6PD deficiency lowers the risk of clinical P. vivax. The paper lists the parameter but leaves the effect out."""
    patches: bool = True
    """People visit other patches. Without it, each patch is on its own."""


class CalibrationSettings(Block):
    """The fit to past cases."""

    drift: Literal["transmission", "health_system"] | None = None
    """What stands for all that went unrecorded. By default `transmission`, and `health_system` under `published`."""
    draws: int = Field(120, ge=1, le=100_000)
    """Parameter sets screened for the best `ensemble`; where transmission drifts, only if interventions changed."""
    observed: Literal["cases", "reported"] = "cases"
    """What past cases count: all clinical cases, or those that village workers and the health system treat."""
    half_life_years: Positive = 5
    """A year's weight in the fit and in the trend halves with each such span before the last year of data."""
    error_sd: Positive = 0.15
    """The overdispersion of reports: the error of the logarithm of a year's cases, beyond that of counting."""
    trend_persistence: Share = 0.7
    """Where transmission drifts, the share of the cases' trend that lasts another year. 0 forecasts no change."""
    health_change_sd: NotNegative = 0.25
    """Where the health system drifts, the size of a year's change in the log odds of its reach, past and future."""
    health_persistence: Share = 0.5
    """Where the health system drifts, the share of its departure from the recent mean that lasts another year."""
    iterations: int = Field(12, ge=1)
    """Where the health system drifts, the most Gauss-Newton steps of a refinement."""
    holdout_years: int | None = Field(None, ge=0)
    """The years that each backtest forecasts. By default up to 3, leaving at least 4 to fit to. 0 runs none."""
    backtests: int | None = Field(None, ge=1)
    """The most backtests, each starting a year before the last. By default 5, or 1 where the health system drifts."""


class EliminationSettings(Block):
    """A species is eliminated from the first year after which it stays below either threshold."""

    cases: NotNegative = 1
    """Clinical cases a year."""
    incidence: NotNegative = 0
    """Clinical cases per person-year."""


class ScenarioDeaths(Block):
    """The level of deaths. How a scenario changes the deaths per case always comes from the model."""

    level: Literal["fatality", "parameters"] | None = None
    """`fatality` scales the baseline's deaths per case to the release's, or else to `fatality`. `parameters` leaves
    them as the model has them, which is the default under `published` or if a parameter of severe disease is set."""
    fatality: dict[Species, Share] = {}
    """Deaths per case by species, in place of the release's. Without either, 0.00256 for pf and 0.000375 for pv."""
    fatality_spread: float = Field(FATALITY_SPREAD, ge=1)
    """The 95% limits of a fatality that is not a release's are this many times lower and higher. An assumption."""

    def fatality_of(self, species: Species) -> float:
        return self.fatality.get(species, FATALITY[species])


class SolverSettings(Block):
    """The ODE solver."""

    tolerance: float = Field(1e-5, ge=1e-12, le=1e-3)
    """The relative error allowed in a step."""
    max_steps: int = Field(1000, ge=1)
    """The most steps in a month before the solve counts as failed."""


class ScenarioSettings(Block):
    """Everything that a simulation needs.

    Example:
        >>> settings = malariacube.ScenarioSettings(
        ...     name="Nets",
        ...     years=(2025, 2030),
        ...     patches=[{"name": "North", "population": 250_000, "incidence": {"pf": 0.05}}],
        ...     scenarios=[{"name": "Campaign", "interventions": [{"start": 2026, "nets": 0.9}]}],
        ... )
        >>> settings.parameters.net_efficacy.range
        (0.0, 0.5)
    """

    name: str = Field(min_length=1)
    """A title for the simulation."""
    years: tuple[Year, Year]
    """The first and the last year, past cases included."""
    species: tuple[Species, ...] | None = Field(None, min_length=1)
    """The species present. By default, those that the patches or past cases give."""
    preset: Preset = "calibrated"
    """`published` has the paper's steady state of mosquitoes and its calibration. `calibrated` changes both."""
    seed: int = Field(1, ge=0)
    """The seed of every random number."""
    ensemble: int = Field(20, ge=0, le=10_000)
    """Runs beside the central one, which give the intervals."""
    g6pd_deficiency: Share = 0.05
    """The share of people who are G6PD-deficient. An assumption."""
    patches: tuple[PatchSettings, ...] = ()
    release: ReleaseSettings | None = None
    cases: TableFile | None = None
    """Past cases to calibrate to, with `patch, year, species, cases`. They replace those of a release."""
    enso: TableFile | None = None
    """A monthly ENSO index, with `year, month, value`, that scales the seasons."""
    interventions: tuple[Intervention, ...] = ()
    """The baseline: what has been done, and what will be done anyway."""
    scenarios: tuple[Scenario, ...] = ()
    parameters: Parameters = Parameters()
    links: Links = Links()
    calibration: CalibrationSettings = CalibrationSettings()
    deaths: ScenarioDeaths = ScenarioDeaths()
    elimination: EliminationSettings = EliminationSettings()
    solver: SolverSettings = SolverSettings()
    cluster: ClusterSettings = ClusterSettings()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = [BASELINE, *(scenario.name for scenario in self.scenarios)]
        if self.years[0] > self.years[1]:
            raise ValueError("`years` must give the first year before the last")
        if not self.patches and not self.release:
            raise ValueError("there are neither `patches` nor a `release` to take them from")
        if len(set(names)) < len(names):
            raise ValueError(f"each scenario needs a name of its own, other than `{BASELINE}`")
        if (self.cases or self.release) and self.calibration.draws < self.ensemble:
            raise ValueError("`calibration.draws` must be at least `ensemble`")
        return self

    @property
    def transmission_drifts(self) -> bool:
        return self.calibration.drift == "transmission" if self.calibration.drift else self.preset != "published"

    @property
    def deaths_are_scaled(self) -> bool:
        if self.deaths.level:
            return self.deaths.level == "fatality"
        usual = Parameters()
        pairs = (self.parameters.pf, usual.pf), (self.parameters.pv, usual.pv)
        changed = any(getattr(given, name) != getattr(default, name) for given, default in pairs for name in _SEVERE)
        return bool(self.deaths.fatality) or not (changed or self.preset == "published")

    @property
    def all_years(self) -> tuple[int, ...]:
        return tuple(range(self.years[0], self.years[1] + 1))
