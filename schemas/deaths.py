"""Settings of deaths."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from malariacube.schemas.ages import AgeShares
from malariacube.schemas.base import Block, Positive, Share, rising
from malariacube.schemas.files import TableFile
from malariacube.schemas.geofiles import RasterFile

FATALITY = {"pf": 0.00256, "pv": 0.000375}
"""WHO's deaths per case, for places that have no better figure."""
FATALITY_SPREAD = 3

AgeFatality = tuple[tuple[Share, Positive, Positive], ...]
AGE_FATALITY: AgeFatality = ((0.01, 3, 1), (0.05, 8, 1), (0.2, 13, 1), (0.5, 16, 1))
"""An input, set so that under-fives have about WHO's 76% of Africa's deaths in 2023."""


def fatality_layer(name: str) -> str:
    return f"deaths.covariates.{name}"


class DeathsSettings(Block):
    """P. falciparum deaths."""

    totals: TableFile | None = None
    """What the deaths are raked to: `unit_id, year, deaths`, and optionally `deaths_lower, deaths_upper`."""
    conditions: TableFile | None = None
    """What the models need to know of each country or finer unit, such as its care-seeking and drugs."""
    missing_conditions: Literal["refuse", "median"] = "refuse"
    """For a top-level unit that lacks a condition: stop, or warn and take the median of the others in that year."""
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
    fatality: Share = FATALITY["pf"]
    """Deaths per case where there is neither a model nor a total. It is an assumption."""
    untreated_fatality: Share | None = None
    """Deaths per case without effective treatment. It stands in for `sites`, and needs `conditions`."""
    fatality_spread: float = Field(FATALITY_SPREAD, ge=1)
    """The 95% limits of either fatality are this many times lower and higher. It is an assumption."""
    age_shares: AgeShares | None = None
    """The age bins' fixed shares of deaths, in place of `age_fatality`."""
    age_fatality: AgeFatality | None = Field(None, min_length=1)
    """Rows of a prevalence, and how many times more fatal a case is there under 5 and at 5–14 than from 15. By
    default the first rises from 3 to 16, and under `published` both are 1. The model of `sites` learns its own."""
    plausible_fatality: Annotated[tuple[Share, Share], AfterValidator(rising)] = (5e-5, 0.02)
    """Units whose deaths per case lie outside this range are flagged."""
    unplaced: Literal["refuse", "list"] = "refuse"
    """What becomes of deaths beyond a unit's cases. `list` warns, and keeps them in the table `death_totals`."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        has_model = self.sites or self.training or self.untreated_fatality is not None
        if has_model and not self.conditions:
            raise ValueError("`untreated_fatality`, `sites` and `training` need `conditions`, to predict for the units")
        if (self.covariates and not self.sites) or (self.conditions and not has_model):
            models = "`sites`, `training` or `untreated_fatality`"
            raise ValueError(f"`covariates` serve only `sites`, and `conditions` only {models}")
        if self.sites and self.untreated_fatality is not None:
            raise ValueError("`untreated_fatality` stands in for `sites`, so give only one")
        if self.age_shares and self.age_fatality:
            raise ValueError("`age_shares` and `age_fatality` both split deaths by age, so give only one")
        rising(tuple(row[0] for row in self.age_fatality or ()))
        return self

    def fatality_by_age(self, preset: str) -> AgeFatality:
        """Empty if a case is as fatal at any age."""
        return self.age_fatality or (() if preset == "published" else AGE_FATALITY)

    def is_stacked(self, preset: str) -> bool:
        return self.weighting == "stacking" if self.weighting else preset != "published"

    def is_anchored(self, preset: str) -> bool:
        return preset != "published" if self.anchor is None else self.anchor

    def rasters(self) -> dict[str, tuple[str, RasterFile]]:
        return {fatality_layer(name): ("values", file) for name, file in self.covariates.items()}
