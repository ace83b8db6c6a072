"""The settings of a run: the contents of `run.toml`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from malariacube.schemas.ages import AgeSettings
from malariacube.schemas.base import Block, Location, Positive, Share, Species, UnitId
from malariacube.schemas.classes import ClassSettings, EndemicitySettings
from malariacube.schemas.cluster import ClusterSettings
from malariacube.schemas.counts import RakingSettings
from malariacube.schemas.deaths import DeathsSettings
from malariacube.schemas.facilities import FacilitiesFile
from malariacube.schemas.gate import GateSettings
from malariacube.schemas.geofiles import UnitsFile
from malariacube.schemas.inputs import CasesSettings, CovariateFile, PopulationSettings
from malariacube.schemas.model import PRESETS, SUITABILITY_SLOPE, LevelWeights, ModelSettings, Normal, Preset
from malariacube.schemas.months import MonthsSettings
from malariacube.schemas.outputs import ChangeSettings, GatherSettings, Group
from malariacube.schemas.page import PageSettings
from malariacube.schemas.reports import CareSeekingSettings, ReportsSettings, SeriesSettings
from malariacube.schemas.severe import SevereSettings
from malariacube.schemas.sources import SourcesSettings, with_lock
from malariacube.schemas.strata import StrataSettings
from malariacube.schemas.surveys import LearnersSettings, PrevalenceSettings, Route, SurveysSettings, VivaxRefitSettings
from malariacube.schemas.transmission import SpeciesLimits
from malariacube.schemas.validation import ExceedanceSettings, ValidationSettings

Year = Annotated[int, Field(ge=1900, le=2200)]


class GridSettings(Block):
    """The output grid. Its extent comes from the units."""

    resolution_arcmin: float = Field(2.5, gt=0, le=600)
    """The side of a pixel. It must divide 180°."""
    max_covariate_gap: Share = 0.25
    """The share of a unit's land that a covariate may miss, to be filled from the nearest pixel."""
    rounding: Literal["auto", "always", "never"] = "auto"
    """Whether the cube's rates are rounded to the digits that they support, which takes a third of the room.
    `auto` rounds a cube of over 200 million values on land. Tables are never rounded by this."""

    @field_validator("resolution_arcmin")
    @classmethod
    def _divides_the_globe(cls, value: float) -> float:
        rows = 10_800 / value
        if abs(rows - round(rows)) > 1e-6 * rows:
            raise ValueError(f"{value} does not divide 180°; the nearest that does is {10_800 / round(rows):.8g}")
        return value


class RegionSettings(Block):
    """A group of top-level units that is fitted on its own."""

    units: tuple[UnitId, ...] = ()
    """Ids of its top-level units, unless a boundary file's `region` column gives them."""
    route: Route | None = None
    """Replaces the run's `route` here."""
    level_weights: LevelWeights | None = None
    """Replaces `model.level_weights` here."""
    slopes: dict[str, Normal] | None = None
    """Replaces `model.slopes` here."""
    pv_max_incidence: Positive | None = None
    """Replaces `model.pv_max_incidence` here."""
    relapse_zone: str | None = None
    """Replaces `model.relapse_zone` here."""


class RunSettings(Block):
    """Everything that a run needs.

    Example:
        >>> settings = malariacube.RunSettings(
        ...     name="Islands",
        ...     store="out",
        ...     years=(2021, 2021),
        ...     species=["pf"],
        ...     units=[{"path": "level_2.geojson", "level": 2, "id": "id"}],
        ...     cases={"path": "cases.csv"},
        ...     population={"path": "population_2021.tif"},
        ... )
        >>> settings.replicates
        100
    """

    name: str = Field(min_length=1)
    """A title for the run."""
    store: Location
    """Where checkpoints and releases go: a folder, or `s3://bucket/prefix`."""
    years: tuple[Year, Year]
    """The first and the last year."""
    species: tuple[Species, ...] = Field(min_length=1)
    """`pf`, `pv` or both."""
    replicates: int = Field(100, ge=2, le=10_000)
    """How many replicate maps give the intervals."""
    seed: int = Field(1, ge=0)
    """The seed of every random number."""
    preset: Preset = "calibrated"
    """The defaults of the model's settings."""
    grid: GridSettings = GridSettings()
    units: tuple[UnitsFile, ...] = Field(min_length=1)
    cases: CasesSettings | None = None
    surveys: SurveysSettings | None = None
    prevalence: PrevalenceSettings | None = None
    route: Route | None = None
    """What the maps are fitted to. By default `joint` where counts come with surveys, or there is `[prevalence]`, and
    otherwise whichever the run has. `[learners]`, or years that are fitted separately, make the default `cases`."""
    learners: LearnersSettings | None = None
    pv_refit: VivaxRefitSettings | None = None
    reports: ReportsSettings | None = None
    care_seeking: CareSeekingSettings | None = None
    series: SeriesSettings | None = None
    months: MonthsSettings | None = None
    population: PopulationSettings
    covariates: dict[str, CovariateFile] = {}
    """Rasters that help to predict incidence, by name."""
    limits: dict[Species, SpeciesLimits] = {}
    """Where each species can be transmitted: a finished raster, or the climate and tables to compute that from."""
    regions: dict[str, RegionSettings] = {}
    raking: RakingSettings = RakingSettings()
    model: ModelSettings = Field(ModelSettings(), validate_default=True)
    ages: AgeSettings | None = None
    endemicity: EndemicitySettings | None = None
    deaths: DeathsSettings | None = None
    severe: SevereSettings | None = None
    classes: ClassSettings | None = None
    strata: StrataSettings | None = None
    facilities: FacilitiesFile | None = None
    groups: dict[str, Group] = {}
    """Sets of units that the summary gives figures for, such as WHO's regions, by name."""
    change: ChangeSettings = ChangeSettings()
    exceedance: ExceedanceSettings = ExceedanceSettings()
    validation: ValidationSettings | None = None
    gather: GatherSettings = GatherSettings()
    gate: GateSettings | None = None
    report: PageSettings = PageSettings()
    cluster: ClusterSettings = ClusterSettings()
    sources: SourcesSettings | None = None

    @model_validator(mode="before")
    @classmethod
    def _lock_beside_the_file(cls, values: Any) -> Any:
        return with_lock(values)

    @field_validator("model")
    @classmethod
    def _apply_preset(cls, model: ModelSettings, info: ValidationInfo) -> ModelSettings:
        """The preset's values stay unset, so that another preset can replace them."""
        given = model.model_fields_set
        values = PRESETS[info.data.get("preset", "calibrated")] | {name: getattr(model, name) for name in given}
        return ModelSettings.model_construct(set(given), **values)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.years[0] > self.years[1]:
            raise ValueError("`years` must give the first year before the last")
        if len(set(self.species)) < len(self.species):
            raise ValueError("`species` names a species twice")
        if self.gate and self.gate.min_skill is not None and not self.validation:
            raise ValueError("`gate.min_skill` needs a `[validation]` block, which measures the skill")
        for start, end in self.change.years or ():
            if not self.years[0] <= start < end <= self.years[1]:
                raise ValueError(f"`change.years` has [{start}, {end}]; give two of the run's years, the earlier first")
        return self

    @model_validator(mode="after")
    def _has_surveys(self) -> Self:
        routes = [self.route, *(region.route for region in self.regions.values())]
        if not self.surveys and ("surveys" in routes or self.learners):
            raise ValueError('`route = "surveys"` and `[learners]` need a `[surveys]` block')
        if "joint" in routes and not (self.model.has_memory and (self.surveys or self.prevalence)):
            raise ValueError('`route = "joint"` needs `[surveys]` or `[prevalence]`, and the years fitted together')
        slopes = {f"regions.{name}": region.slopes or {} for name, region in self.regions.items()}
        for block, names in {"model": self.model.slopes, **slopes}.items():
            if strangers := ", ".join(sorted(set(names) - {*self.covariates, "population_density"})):
                raise ValueError(f"`{block}.slopes` names {strangers}, which `[covariates]` does not")
        if self.learners and not self.covariates:
            raise ValueError("`[learners]` needs `[covariates]` to learn from")
        return self

    def route_of(self, region: str) -> Route:
        if named := self.regions.get(region, RegionSettings()).route or self.route:
            return named
        has_counts = bool(self.cases or self.reports)
        if self.model.has_memory and (self.prevalence or (self.surveys and has_counts and not self.learners)):
            return "joint"
        return "surveys" if self.surveys and not has_counts else "cases"

    @property
    def all_years(self) -> tuple[int, ...]:
        return tuple(range(self.years[0], self.years[1] + 1))

    def model_in(self, region: str) -> ModelSettings:
        """The model's settings with a region's own values in place."""
        settings = self.regions.get(region, RegionSettings())
        changes = settings.model_dump(include=set(ModelSettings.model_fields), exclude_none=True)
        suitability = [name for name, file in self.covariates.items() if file.suitability]
        if suitability and self.model.has_memory:
            changes["slopes"] = dict.fromkeys(suitability, SUITABILITY_SLOPE) | changes.get("slopes", self.model.slopes)
        return self.model.model_copy(update=changes)
