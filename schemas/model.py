"""Settings of the disaggregation model, and the two presets that give their defaults."""

from typing import Annotated, Any, Literal

from pydantic import Field

from malariacube.schemas.base import Block, Positive
from malariacube.schemas.outputs import ConversionError

Preset = Literal["calibrated", "published"]
Normal = tuple[float, Positive]
"""A mean and a standard deviation."""
LevelWeights = Annotated[tuple[Positive, ...], Field(min_length=1)]

SUITABILITY_SLOPE = 0.6, 0.3
"""The prior of the slope on temperature suitability, which cannot lower transmission."""
RELAPSE_SLOPES = {
    "central_america": 1.130463,
    "south_america": 1.139376,
    "monsoon_asia": 1.130203,
    "south_east_asia": 1.265105,
    "northern_europe_and_asia": 1.107091,
    "melanesia": 1.205450,
    "pooled": 1.116050,
}


class FalciparumPriors(Block):
    """Priors on the scale of the papers' linear predictor (Weiss et al. 2019, 1.2.6.2.4)."""

    intercept: Normal = (-4.0, 2.0)
    """Mean and standard deviation of the intercept."""
    slope_sd: Positive = 0.5
    """Standard deviation of each standardised covariate's slope."""
    log_kappa: Normal = (-3.0, 0.3)
    """The field's log κ, per degree, under the `normal` field prior."""
    log_tau: Normal = (0.0, 1.0)
    """The field's log τ under the `normal` field prior."""
    unit_sd: Positive = 1.0
    """Standard deviation of each raking unit's effect."""


class VivaxPriors(FalciparumPriors):
    """Priors on the scale of the papers' linear predictor (Battle et al. 2019, 1.2.5.2.4)."""

    slope_sd: Positive = 2.0
    log_kappa: Normal = (-3.0, 0.5)
    log_tau: Normal = (-0.5, 2.0)
    unit_sd: Positive = 0.5


class PrevalenceCurve(Block):
    """How *P. falciparum* prevalence follows from incidence I under the `log` link. The pooled curve gives odds of
    `linear × I + quadratic × I²`, and was fitted to African household surveys by `benchmarks/prevalence_curve.py`."""

    start: Literal["by_continent", "pooled", "printed"] = "by_continent"
    """The curve that a country's surveys then move: the pooled one in Africa and the papers' cubic elsewhere, or
    either one everywhere."""
    linear: Positive = 0.2
    """The odds of infection for each case a person, at low incidence."""
    quadratic: float = Field(2.72, ge=0)
    """What the square of incidence adds to the odds."""
    trend: float = -0.045
    """The yearly change of the log odds at a given incidence."""
    trend_years: tuple[int, int] = (2009, 2024)
    """The years of the trend. The curve is as stated in their middle, and stays as it is outside them."""
    country_sd: Positive = 0.31
    """The scale of a country's lasting departure from the curve, in log odds. Departures have heavy tails."""
    drift_sd: Positive = 0.34
    """The scale of the part of that departure which drifts."""
    memory_years: Positive = 5.0
    """The years over which the drift's correlation falls to 1/e."""


class ModelSettings(Block):
    """The disaggregation model. The defaults here are those of the `calibrated` preset."""

    over_years: Literal["together", "separately"] = "together"
    """One fit covers all years, or each year has its own. The years are also fitted separately if `likelihood` is
    `normal`, `levels` is `weighted`, or `fitted_years` lists any."""
    link: Literal["log", "bounded"] = "log"
    """Under `log`, incidence has no ceiling within real data, raking is a multiplication, and surveys move the curve
    of prevalence. `bounded` has the papers' ceilings, raking and fixed curve."""
    likelihood: Literal["poisson_lognormal", "normal"] = "poisson_lognormal"
    """A unit's count is Poisson-lognormal, or its log rate is normal."""
    levels: Literal["learned", "weighted"] = "learned"
    """Each admin level has a learned variance, or a fixed weight."""
    level_weights: LevelWeights = (5.0, 1.0, 0.01, 0.005)
    """Weights of levels 0, 1, 2…, where `levels` is `weighted`. The last serves all finer levels."""
    field_prior: Literal["penalised_complexity", "normal"] = "penalised_complexity"
    """The prior on the field's range and variance."""
    mesh_nodes: int = Field(1000, ge=20, le=10_000)
    """About how many nodes each region's mesh has."""
    curvature: bool = False
    """Let each covariate's effect bend, by as much as the data support."""
    population_density: bool = True
    """Add log population density as a covariate."""
    slopes: dict[str, Normal] = {}
    """Priors of covariates whose effect is known, by name: the mean and the standard deviation of the change in log
    incidence per standard deviation of the covariate. `population_density` may be named too. By default
    it has -0.3 and 0.3, and temperature suitability 0.6 and 0.3."""
    pool_slopes: bool = True
    """Let a region with a country that has little subnational evidence learn its slopes from the other regions too."""
    fitted_years: Literal["data"] | Annotated[tuple[int, ...], Field(min_length=1)] = "data"
    """The years to fit, each moved to the nearest with data. `data` leaves the choice to `over_years`."""
    zero_mask_after: int = Field(3, ge=0)
    """Reported zeros in a final run that mask a unit as free of malaria. 0 masks nothing."""
    mask_isolated_zeros: bool = False
    """Also mask a year with a reported zero that is followed by cases."""
    drop_share: float = Field(0.05, ge=0, lt=1)
    """The share of units that each replicate's refit leaves out."""
    posterior_draw: bool = True
    """Add a posterior draw to each replicate's refit."""
    fine_scale_sd: Literal["estimated"] | Annotated[float, Field(ge=0, le=3)] = "estimated"
    """Standard deviation of log incidence between pixels that the model cannot tell apart."""
    sampler: Literal["laplace", "nuts"] = "laplace"
    """Where posterior draws come from. NUTS is for checking small problems."""
    above_ceiling: Literal["scale", "refuse"] = "scale"
    """What to do with a total that the highest possible incidence cannot reach."""
    max_iterations: int = Field(200, ge=1)
    """Gauss-Newton steps after which a fit counts as not converged."""
    allow_unconverged: bool = False
    """Publish a fit that did not converge, with a warning."""
    pv_max_incidence: Positive | None = None
    """The highest P. vivax incidence of a pixel, which makes its link `bounded`. Under that link it is by default 1,
    or where the years are fitted separately, twice the region's highest rate if that is less."""
    relapse_zone: str = "pooled"
    """The P. vivax relapse zone of units that name none."""
    relapse_slopes: dict[str, Positive] = {}
    """Slopes of logit prevalence on log incidence by zone, added to or replacing the built-in ones."""
    relapse_intercept: float = -9.981608
    """The intercept that goes with those slopes."""
    prevalence_curve: PrevalenceCurve = PrevalenceCurve()
    conversion_error: ConversionError = ConversionError()
    pf: FalciparumPriors = FalciparumPriors()
    pv: VivaxPriors = VivaxPriors()

    @property
    def has_memory(self) -> bool:
        """Whether one fit covers all years."""
        choices = self.over_years, self.likelihood, self.levels, self.fitted_years
        return choices == ("together", "poisson_lognormal", "learned", "data")


PRESETS: dict[str, dict[str, Any]] = {
    "calibrated": {},
    "published": {
        "over_years": "separately",
        "link": "bounded",
        "likelihood": "normal",
        "levels": "weighted",
        "field_prior": "normal",
        "curvature": False,
        "population_density": False,
        "fitted_years": (2005, 2015),
        "zero_mask_after": 1,
        "posterior_draw": False,
        "fine_scale_sd": 0.0,
        "above_ceiling": "refuse",
        "conversion_error": ConversionError(pf=0, pv=0),
    },
}
