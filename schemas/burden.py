"""Settings of all that is derived from the maps: ages, endemicity, deaths, severe malaria and the class estimate."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from malariacube.schemas.base import Block, Positive, Share
from malariacube.schemas.files import TableFile
from malariacube.schemas.geofiles import RasterFile

AGE_BINS = {"under5": "under 5", "5to14": "aged 5–14", "15plus": "aged 15 and over"}
CLASSES = ("hypo", "meso", "hyper", "holo")
CLASS_LAYER = "classes.raster"
URBAN_LAYER = "classes.urban"


def fatality_layer(name: str) -> str:
    return f"deaths.covariates.{name}"


def _whole(shares: tuple[float, ...]) -> tuple[float, ...]:
    if abs(sum(shares) - 1) > 0.011:
        raise ValueError(f"the shares add up to {sum(shares):g}, not 1")
    return shares


def _rising(values: tuple[float, ...]) -> tuple[float, ...]:
    if list(values) != sorted(set(values)):
        raise ValueError("each value must be above the one before")
    return values


Rate = Annotated[float, Field(ge=0)]
AgeShares = Annotated[tuple[Positive, Positive, Positive], AfterValidator(_whole)]
AgeRates = tuple[Rate, Rate, Rate]


class AgeSettings(Block):
    """Incidence, prevalence and deaths for ages under 5, 5–14, and 15 and over."""

    shares: AgeShares = (0.16, 0.27, 0.57)
    """The bins' shares of the people, wherever `table` gives none. The default is an assumed young population."""
    table: TableFile | None = None
    """Shares, or counts, of people by unit: `unit_id, under5, 5to14, 15plus`, and optionally `year`."""
    risks: TableFile | None = None
    """Relative incidence by age: `prevalence, under5, 5to14, 15plus`. The default is approximate."""


class EndemicitySettings(Block):
    """People by P. falciparum endemicity class, and by stable or unstable P. vivax risk."""

    pf_breaks: Annotated[tuple[Share, Share, Share], AfterValidator(_rising)] = (0.1, 0.5, 0.75)
    """The highest prevalence of the hypo-, meso- and hyper-endemic classes."""
    pv_stable: Positive = 1e-4
    """The cases per person-year from which P. vivax risk is stable."""


class DeathsSettings(Block):
    """P. falciparum deaths."""

    totals: TableFile | None = None
    """What the deaths are raked to: `unit_id, year, deaths`, and optionally `deaths_lower, deaths_upper`."""
    conditions: TableFile | None = None
    """What the models need to know of each country or finer unit, such as its care-seeking and drugs."""
    sites: TableFile | None = None
    """Cause-of-death studies, to which the mixed model of fatality is fitted."""
    covariates: dict[str, RasterFile] = {}
    """Rasters for the model of `sites`, by name, such as night lights, travel time and land cover."""
    training: TableFile | None = None
    """Deaths and cases of many countries, to which the ensemble is fitted."""
    weighting: Literal["stacking", "likelihood"] | None = None
    """How the ensemble's models are weighted. By default by `stacking`, and under `published` by `likelihood`."""
    anchor: bool | None = None
    """Whether a unit's known deaths set its fatality in other years. By default on, except under `published`."""
    fatality: Share = 0.00256
    """Deaths per case where there is neither a model nor a total. It is an assumption."""
    fatality_spread: float = Field(3, ge=1)
    """The 95% limits of `fatality` are this many times lower and higher. It is an assumption."""
    age_shares: AgeShares | None = None
    """The age bins' shares of deaths, except under the model of `sites`. By default, their shares of cases."""
    plausible_fatality: Annotated[tuple[Share, Share], AfterValidator(_rising)] = (5e-5, 0.02)
    """Units whose deaths per case lie outside this range are flagged."""
    unplaced: Literal["refuse", "list"] = "refuse"
    """What becomes of deaths beyond a unit's cases. `list` warns, and keeps them in the table `death_totals`."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.sites or self.training) and not self.conditions:
            raise ValueError("`sites` and `training` need `conditions`, to predict for the mapped units")
        if (self.covariates and not self.sites) or (self.conditions and not (self.sites or self.training)):
            raise ValueError("`covariates` serve only `sites`, and `conditions` only `sites` or `training`")
        return self

    def is_stacked(self, preset: str) -> bool:
        return self.weighting == "stacking" if self.weighting else preset != "published"

    def is_anchored(self, preset: str) -> bool:
        return preset != "published" if self.anchor is None else self.anchor

    def rasters(self) -> dict[str, tuple[str, RasterFile]]:
        return {fatality_layer(name): ("values", file) for name, file in self.covariates.items()}


class SevereSettings(Block):
    """Severe P. falciparum malaria and access to hospital."""

    curves: TableFile | None = None
    """Response curves: `prevalence, severe` (per 100,000 a year), and optionally `model` and `treatment`."""
    hospitals: TableFile | None = None
    """By unit and year, `fatality_inpatient`, and `severe_admitted` or `deaths_inpatient` per 100,000."""
    levels: Annotated[tuple[Share, ...], AfterValidator(_rising)] = (0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.75)
    """The prevalences between which people are counted."""
    odds_ratio: Positive = 2.09
    """φ: the odds that a severe case dies outside hospital, over the odds inside."""
    sensitivity: tuple[Positive, ...] = (1.31, 7.63)
    """Other values of φ, for which all is worked out again."""
    scale: Positive | None = None
    """ρ, the multiplier of modelled severe incidence. By default it is solved for, in each year and replicate."""


class ClassRates(Block):
    """Rural cases per person-year of both species, at ages under 5, 5–14, and 15 and over."""

    hypo: AgeRates = (0.061, 0.061, 0.061)
    """In the hypo-endemic class."""
    meso: AgeRates = (0.45, 0.45, 0.30)
    """In the meso-endemic class."""
    hyper: AgeRates = (1.09, 0.64, 0.12)
    """In the hyper-endemic class."""
    holo: AgeRates = (1.04, 0.587, 0.107)
    """In the holo-endemic class."""


class ClassSettings(Block):
    """The estimate of cases from endemicity classes."""

    raster: RasterFile | None = None
    """Classes: 0 for no risk, and 1 to 4 for hypo- to holo-endemic. By default, from the mapped prevalence."""
    urban: RasterFile | None = None
    """A raster that is 1 in towns and 0 elsewhere. By default, towns are found by `urban_density`."""
    urban_density: Positive = 1000
    """People per km² from which a pixel is urban. It is an assumption."""
    coverage: TableFile | None = None
    """Nets, spraying, the share of cases that are P. falciparum and the people at risk, by unit."""
    trend: TableFile | None = None
    """`unit_id, year, indicator`: a health-system series that carries the estimate on from `base_year`."""
    base_year: int | None = None
    """The year that `trend` starts from. By default, the run's first."""
    rates: ClassRates = ClassRates()
    predictor: Literal["rates", "regression"] = "rates"
    """`regression` takes the meso- and hyper-endemic rates from Korenromp's Table A3."""
    urban_ratio: Rate = 0.3
    """Urban over rural incidence, except in the hypo-endemic class."""
    net_efficacy: Share = 0.5
    """The share of cases that a net prevents. It is an assumption."""
    spray_efficacy: Share = 0.5
    """The share of cases that spraying prevents. It is an assumption."""
    pf_share: Share = 1
    """The share of cases that are P. falciparum, wherever `coverage` gives none. It is an assumption."""
    fallback: bool = False
    """Whether a top-level unit with no reports takes the estimate as its total. It needs `raster`."""
    fallback_spread: float = Field(3, ge=1)
    """The 95% limits of such a total are this many times lower and higher. It is an assumption."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.fallback and not self.raster:
            raise ValueError("`fallback` needs `raster`, as a country with no reports has no mapped prevalence")
        return self

    def rasters(self) -> dict[str, tuple[str, RasterFile]]:
        layers = ((CLASS_LAYER, "classes", self.raster), (URBAN_LAYER, "values", self.urban))
        return {name: (kind, file) for name, kind, file in layers if file}
