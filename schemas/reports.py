"""Settings of the steps from raw reports to time series."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from malariacube.schemas.base import Block, Positive, Share, Species, UnitId
from malariacube.schemas.counts import Basis, LogSd
from malariacube.schemas.files import TableFile
from malariacube.schemas.model import Preset

Year = Annotated[int, Field(ge=1900, le=2200)]
Draws = Annotated[int, Field(ge=20, le=10_000)]

_NationalTobit = Literal["simple_tobit", "simple_tobit_nc", "standalone_tobit", "standalone_tobit_c"]
NationalModel = Literal["auto", "pf", "pv", "standalone", "rt", "nc", _NationalTobit, "pf_ar", "pv_ar"]
_BothTrends = Literal["pf", "pf_nc", "pf_onec", "pv", "pv_nc", "pv_onec"]
_NoSharedTrend = Literal["pf_nrt", "pf_nrt_nc", "pf_nrt_onec", "pv_nrt", "pv_nrt_nc", "pv_nrt_onec"]
_NoOwnTrend = Literal["pf_nsubt", "pf_nsubt_nc", "pf_nsubt_onec", "pv_nsubt", "pv_nsubt_nc", "pv_nsubt_onec"]
_Tobit = Literal["pf_tobit", "pf_tobit_nc", "pf_tobit_nrt", "pv_tobit", "pv_tobit_nc", "pv_tobit_nrt"]
SubnationalModel = Literal["auto", "cluster_sep", _BothTrends, _NoSharedTrend, _NoOwnTrend, _Tobit]


class UnitRules(Block):
    """Rules for one country, or for any other unit."""

    excluded_years: tuple[Year, ...] = ()
    """Years in which this unit's own reports are not believed. Those of its finer units stand."""
    excluded_before: Year | None = None
    """Excludes every earlier year in the same way."""
    elimination_years: tuple[Year, ...] = ()
    """Years in the elimination phase, when every case here is taken to be reported and confirmed."""
    outlier_exempt: bool = False
    """Whether the units here are spared the outlier rules."""
    anchors: dict[Year, Positive] = {}
    """Known totals of both species together, by year. Cases outside the public sector are scaled to meet them."""


class ReportsSettings(TableFile):
    """Raw surveillance reports, to be chosen among and adjusted."""

    basis: Basis = "total"
    """As `cases.basis`: with `pattern`, reports below the top level say only how their parent's cases are spread."""
    completeness_error: LogSd = 0.0
    """The standard deviation of the logit of a stated completeness. By default the figure is taken as exact."""
    filled_completeness_error: LogSd = 1.0
    """The further error of a completeness that is filled from other years."""
    species_error: LogSd = 0.0
    """The standard deviation of the logit of a stated species' share. By default the figure is taken as exact."""
    filled_species_error: LogSd = 1.1
    """The further error of a species' share that is filled from other years."""
    contradictions: Literal["refuse", "exclude"] = "refuse"
    """For a row whose figures contradict each other: stop, or leave it out with a line in the audit table."""
    warn_factor: float = Field(5, ge=1)
    """Warn of each unit whose count the adjustment multiplies by more than this."""
    outlier_ratio: float = Field(5, gt=1)
    """A subnational report is excluded if its API is from 250, and over this many times the highest both of the
    unit's other years and of the other units in its parent. `published` has no such rule."""
    outlier_api: Positive | None = None
    """A subnational estimate is excluded above this many cases per 1,000 people at risk. By default there is no
    limit, and under `published` it is 600."""
    outlier_api_few_at_risk: Positive | None = None
    """The same limit where few of the unit's people are at risk. Under `published` it is by default 100."""
    few_at_risk: Share = 0.1
    """The share of people at risk below which they are few."""
    units: dict[str, UnitRules] = {}
    """Rules by unit id."""


class CareSeekingSettings(Block):
    """A model of where children with fever are taken, for reports that do not say."""

    surveys: TableFile
    """Shares who sought public and any care, by country and year. Countries outside the run inform the model."""
    indicators: TableFile | None = None
    """National indicators, with gaps: `unit_id, year, indicator, value`."""
    regions: TableFile | None = None
    """Each country's region: `unit_id, region`. Without it, all are of one region."""
    public_covariates: tuple[str, ...] | None = None
    """The indicators that predict public care. By default, all."""
    any_covariates: tuple[str, ...] | None = None
    """The indicators that predict any care. By default, all."""
    draws: Draws = 1000
    """How many draws carry the uncertainty."""


class _Choice(Block):
    covariates: tuple[str, ...] | None = None
    """Covariates to use without testing them: indicators, `after_YEAR`, `before_YEAR` or, for finer units,
    `national`. By default the indicators with a significant negative effect are selected."""
    st_bw: Positive = 0.5
    """The bandwidth of the short-term moving average, in years."""


class NationalChoice(_Choice):
    """The model of some top-level units."""

    units: tuple[UnitId, ...] = ()
    """Their ids. By default, all that no other block names."""
    species: tuple[Species, ...] = ("pf", "pv")
    """The species that the block applies to."""
    model: NationalModel = "auto"
    """A variant of Table S6 of Weiss et al. (2019) or Battle et al. (2019)."""
    region: str | None = None
    """The group whose long-term trend they share, in place of their own region."""


class Cluster(_Choice):
    """Finer units that are modelled together."""

    units: tuple[UnitId, ...] = Field(min_length=1)
    """Their ids."""
    model: SubnationalModel = "cluster_sep"
    """A variant of Table S8."""


class SubnationalChoice(_Choice):
    """Series for the units directly inside one unit, which add up to it in every draw."""

    unit: UnitId
    """The id of the whole."""
    species: tuple[Species, ...] = ("pf", "pv")
    """The species that the block applies to."""
    model: SubnationalModel = "auto"
    """A variant of Table S8, for the units in no cluster."""
    clusters: tuple[Cluster, ...] = ()
    """Groups of units with a model of their own."""
    prop_adj: bool = True
    """Scale the parts' counts to the national count before fitting, in years that have them all."""
    zeros: bool = False
    """Take a part that never reported a case to have none, in any year."""
    draws: bool | None = None
    """Scale the parts to the national model's draws in every year. On by default, unless `aggr` is."""
    aggr: bool = False
    """Make the nation the sum of its parts."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.draws and self.aggr:
            raise ValueError("`draws` scales the parts to the nation and `aggr` does the reverse, so set only one")
        named = [unit for cluster in self.clusters for unit in cluster.units]
        if len(set(named)) < len(named):
            raise ValueError("a unit is in two clusters")
        return self


class UrbanRuralSettings(TableFile):
    """Splits series by population density: `unit_id, urban_share, urban_density, rural_density`."""

    curve: tuple[tuple[Positive, Positive], ...] = Field(min_length=2)
    """Pairs of density and relative incidence, joined by straight lines on log scales and flat beyond."""


class SeriesSettings(Block):
    """Time series of cases, which fill missing years and become the raking totals."""

    draws: Draws = 1000
    """How many draws of each series are made."""
    shocks: Literal["accumulated", "levels"] | None = None
    """Whether the moving averages add up over the years. By default `levels` under the `published` preset only."""
    lasting_error: bool | None = None
    """Whether a learned part of each count's error is the same in all years. By default off under `published`."""
    heavy_tails: bool | None = None
    """Whether years with no count may be more volatile than those with one. By default off under `published`."""
    regional_trend: bool | None = None
    """Whether countries with the `auto` model follow their region's damped trend. By default off under `published`."""
    lt_bw: Positive = 2.5
    """The bandwidth of the long-term moving average, in years."""
    indicators: TableFile | None = None
    """Candidate covariates, with gaps: `unit_id, year, indicator, value`."""
    national: tuple[NationalChoice, ...] = ()
    """Models by country. A country in no block gets one that suits its data."""
    subnational: tuple[SubnationalChoice, ...] = ()
    """Countries whose finer units get series too. The maps are then raked to those."""
    urban_rural: UrbanRuralSettings | None = None


class StepSettings(Block):
    """The settings of the `adjust`, `care-seeking` and `series` commands."""

    years: tuple[Year, Year] | None = None
    """The first and the last year. By default, those of the table."""
    species: tuple[Species, ...] = Field(("pf", "pv"), min_length=1)
    """The species to estimate."""
    seed: int = Field(1, ge=0)
    """The seed of every random number."""
    preset: Preset = "calibrated"
    """The defaults of the models' settings."""
    zero_mask_after: int | None = Field(None, ge=0)
    """As `model.zero_mask_after` of a run, and by default the preset's."""
    reports: ReportsSettings | None = None
    care_seeking: CareSeekingSettings | None = None
    cases: TableFile | None = None
    series: SeriesSettings = SeriesSettings()

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.years and self.years[0] > self.years[1]:
            raise ValueError("`years` must give the first year before the last")
        return self
