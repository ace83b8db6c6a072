"""Settings of all that is fitted to parasite-rate surveys."""

from typing import Literal, Self

from pydantic import Field, model_validator

from malariacube.schemas.base import Block, Positive, Share
from malariacube.schemas.files import TableFile
from malariacube.schemas.geofiles import RasterFile
from malariacube.schemas.inputs import SeriesFile

Route = Literal["cases", "surveys", "joint"]
INTERVENTIONS = "interventions."
"""What the names of the interventions' layers start with."""


class Standardisation(Block):
    """How surveys are brought to standard ages and to microscopy."""

    rdt_intercept: float = -0.22
    """The intercept of probit prevalence by microscopy on probit prevalence by rapid test."""
    rdt_slope: Positive = 0.97
    """The slope of that relation. With an intercept of 0, a slope of 1 turns the adjustment off."""
    pf_age_decline: Share | None = None
    """The share of P. falciparum infections that tests miss in the old. By default 0.446326."""


class CartographicSettings(Block):
    """The model of regions that are mapped from surveys. Its cost grows as (`knots` × `mesh_nodes`)³."""

    mesh_nodes: int = Field(400, ge=20, le=10_000)
    """About how many nodes the mesh of such a region has."""
    knots: int = Field(7, ge=1, le=50)
    """The most years at which the field has its own values. They span the surveys and the run evenly."""
    curvature: bool = True
    """Let each covariate's effect bend, by as much as the data support."""
    intervention_effect: tuple[float, Positive] | None = None
    """The prior mean and SD of the change in log odds from no coverage to full coverage, for each intervention. Nets
    are sent where malaria is, so without it the data may blame them. It needs `curvature = false` to hold."""

    @model_validator(mode="after")
    def _fits_in_memory(self) -> Self:
        if self.knots * self.mesh_nodes > 15_000:
            raise ValueError("`knots` × `mesh_nodes` must be at most 15,000; split the region instead")
        return self


class SurveysSettings(TableFile):
    """Parasite-rate surveys, in the layout of the Malaria Atlas Project's `getPR`."""

    years: tuple[int, int] = (1900, 2200)
    """The first and the last year of the surveys to use."""
    max_gap_years: int = Field(10, ge=0)
    """Beside counts, a survey is left out if it was made more than this before or after the run's years."""
    max_distance_km: float = Field(10.0, ge=0, le=100)
    """How far a survey may lie from land at risk, as on a roughly drawn coast, and still be used."""
    standard: Standardisation = Standardisation()
    model: CartographicSettings = CartographicSettings()
    interventions: dict[str, SeriesFile] = {}
    """Coverage of nets, spraying or treatment, by name. Only regions mapped from surveys use and need them."""
    pv_shares: TableFile | None = None
    """P. vivax's share of the two species' cases, with the columns `unit_id, year, pv_share`."""

    def rasters(self) -> dict[str, tuple[str, RasterFile]]:
        return {INTERVENTIONS + name: ("values", file) for name, file in self.interventions.items()}


class PrevalenceSettings(TableFile):
    """Prevalence by area, as household surveys publish it: `unit_id, year, species, lower_age, upper_age, method`, and
    either `positive, examined`, or `prevalence` with optional `prevalence_lower, prevalence_upper` or `examined`."""

    design_effect: float = Field(2.0, ge=1)
    """What the number examined is divided by, as clusters say less than a random sample. Bounds replace it."""
    assumed_examined: Positive = 300.0
    """The number examined behind a rate that has neither bounds nor a sample size."""
    standard: Standardisation = Standardisation()


class LearnersSettings(Block):
    """Covariates of the disaggregation that are learned from the surveys."""

    keep: int = Field(5, ge=1, le=6)
    """How many of the six learners become covariates."""
    folds: int = Field(5, ge=2, le=20)
    """Folds of the search that tunes each learner."""
    with_covariates: bool = False
    """Keep the run's own covariates in the disaggregation, beside the learned ones."""


class VivaxRefitSettings(TableFile):
    """Matched P. vivax data, from which the run refits the slopes of prevalence on incidence."""

    match_surveys: bool = True
    """Also match each P. vivax survey of `[surveys]` to the run's case counts, as a second source."""
