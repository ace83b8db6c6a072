"""Plans of the regions that are mapped from surveys."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from malariacube.inference.prior import knot_years
from malariacube.models.cartographic.model import LINK
from malariacube.models.conversion import Link
from malariacube.models.maps.pieces import DENSITY
from malariacube.models.surveys.sites import Sites
from malariacube.planning.keys import PlanKey
from malariacube.planning.plan import Plan, covariate_layers, no_surveys
from malariacube.planning.plan_review import review_plan
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.settings import RunSettings
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.estimate.cartographic import SurveySpec, derive_vivax
from malariacube.tasks.estimate.fit import FitSpec, Sampling
from malariacube.tasks.job import Job

FEWEST_SURVEYS = 10


def sites_of(surveys: pd.DataFrame) -> Sites:
    return Sites(*(surveys[column].to_numpy() for column in ("piece", "year", "examined", "pr_standard")))


def survey_layers(settings: RunSettings) -> list[str]:
    """The rasters that the cartographic model regresses on."""
    interventions = settings.surveys.rasters() if settings.surveys else {}
    names = [*covariate_layers(settings), *interventions]
    return names + [DENSITY] * settings.model.population_density


@dataclass(frozen=True)
class SurveyPlan(Plan):
    """Case rows, if there are any, only rake and mask."""

    def review(self, findings: Findings) -> None:
        if any(len(counts) for counts in self.counts.values()):
            review_plan(self, findings)
        if unused := sum(int((~counts.raked).sum()) for counts in self.counts.values()):
            findings.warn(
                f"{self} is mapped from surveys, so its {unused} counts below the raking totals are not fitted."
            )


@dataclass(frozen=True)
class FalciparumPlan(SurveyPlan):
    surveys: pd.DataFrame
    """By row number, each with its `piece`."""
    knots: np.ndarray | None = None
    """Those of a fold of validation, which keeps the whole plan's and is never sampled by NUTS."""
    areas: pd.DataFrame = field(default_factory=no_surveys)
    """Prevalence by area, by row number, with units numbered within the region."""

    @cached_property
    def link(self) -> Link:
        return LINK

    @cached_property
    def spec(self) -> SurveySpec:
        assert self.settings.surveys is not None
        model = self.settings.surveys.model
        effect = model.intervention_effect
        years = [*self.settings.years, *self.surveys["year"], *self.areas["year"]]
        return SurveySpec(
            region=self.region.checkpoint,
            years=self.settings.all_years,
            covariates=survey_layers(self.settings),
            curvature=model.curvature,
            knots=knot_years(min(years), max(years), model.knots) if self.knots is None else self.knots,
            sites=sites_of(self.surveys),
            max_iterations=self.model.max_iterations,
            areas=self.prevalences(self.areas),
            effects=dict.fromkeys(self.settings.surveys.rasters(), effect) if effect else {},
            averaged=self.settings.preset != "published",
        )

    @property
    def fits(self) -> dict[int | None, FitSpec]:
        return {None: self.spec}

    @property
    def fitted_surveys(self) -> pd.DataFrame:
        points = self.region.rows_of(self.surveys) if len(self.surveys) else no_surveys()
        return pd.concat([points, self.areas])

    @property
    def sampling(self) -> Sampling | None:
        return super().sampling if self.knots is None else None

    def review(self, findings: Findings) -> None:
        super().review(findings)
        if not self.anyone_at_risk:
            return
        if len(self.surveys) < FEWEST_SURVEYS:
            cause = f"is mapped from surveys, but has {len(self.surveys)} that can be used and needs {FEWEST_SURVEYS}"
            findings.problem(str(self), cause, 'Add surveys, join it to another region, or set its `route = "cases"`')
            return
        surveys = self.fitted_surveys
        tree = self.region.units.tree
        surveyed = tree.total(np.bincount(surveys["unit"], minlength=len(tree)).astype(float)) > 0
        at_risk = tree.total(self.standing.at_risk).any(axis=1)
        is_country = self.region.units.table["level"].to_numpy() == 0
        if len(unsurveyed := self.region.units.table["unit_id"][is_country & at_risk & ~surveyed]):
            named = some(unsurveyed, 30)
            findings.warn(f"{self}: no survey is of {named}, whose maps come from their neighbours and the covariates.")
        first, last = surveys["year"].min(), surveys["year"].max()
        if beyond := [year for year in self.settings.all_years if not first <= year <= last]:
            findings.warn(f"{self}: its surveys date from {first} to {last}, so {some(beyond)} are extrapolated.")


@dataclass(frozen=True)
class VivaxPlan(SurveyPlan):
    """P. vivax incidence is P. falciparum's times a ratio (Battle et al. 2019, 1.2.6)."""

    shares: pd.DataFrame
    """`unit, year, pv_share`, with units numbered within the region."""
    falciparum: Plan | None

    @cached_property
    def link(self) -> Link:
        return Link.vivax(self.model.pv_max_incidence or 1.0)

    @property
    def fits(self) -> dict[int | None, FitSpec]:
        return {}

    def derivation(self, ensembles: Mapping[PlanKey, Checkpoint]) -> Job:
        arguments = {
            "region": self.region.checkpoint,
            "falciparum": ensembles[PlanKey(self.region.name, "pf")],
            "ratios": np.nan_to_num(self.ratios),
            "totals": self.totals,
            "relapse": self.relapse,
        }
        return Job(str(self), derive_vivax, arguments)

    @cached_property
    def ratios(self) -> np.ndarray:
        """Units × years of P. vivax cases for each of P. falciparum, or NaN where nothing says.

        Shares are linear between their years and flat outside them, and the finest unit's hold. Land
        without a share under a total gets the mean ratio there, as raking will set its level.
        """
        tree = self.region.units.tree
        years = self.settings.all_years
        shares = np.full((len(tree), len(years)), np.nan)
        for unit, rows in self.shares.sort_values("year").groupby("unit"):  # parents come before their children
            shares[tree.holds[[unit]].indices] = np.interp(years, rows["year"], rows["pv_share"])
        ratios = shares / (1 - shares)
        for column, total in enumerate(self.totals.values()):
            head = total.groups(tree)
            typical = pd.Series(ratios[:, column]).groupby(head).transform("mean").fillna(1).to_numpy()
            ratios[:, column] = np.where(np.isnan(ratios[:, column]) & (head >= 0), typical, ratios[:, column])
        return ratios

    def review(self, findings: Findings) -> None:
        super().review(findings)
        if not self.anyone_at_risk:
            return
        if self.falciparum is None or not self.falciparum.anyone_at_risk:
            cause = "is mapped from surveys, which gives P. vivax as a ratio to P. falciparum, but there is none"
            findings.problem(str(self), cause, 'Add "pf" to `species`, and check its limits')
            return
        tree = self.region.units.tree
        ids = self.region.units.table["unit_id"]
        unknown = (np.isnan(self.ratios) & (self.standing.at_risk > 0)).any(axis=1)
        if unknown.any():
            roots = (tree.parent < 0) & (tree.total(unknown.astype(float)) > 0)
            remedy = "Add rows to `surveys.pv_shares`, or give P. vivax totals for every year"
            findings.problem(f"{self}, units {some(ids[roots])}", "have no P. vivax share", remedy)
        for column, (year, total) in enumerate(self.totals.items()):
            source = self.falciparum.totals[year].counts
            free = tree.group(source.unit[source.cases == 0]) >= 0
            possible = (self.falciparum.standing.at_risk[:, column] > 0) & ~free & (self.ratios[:, column] > 0)
            reached = tree.total(self.standing.at_risk[:, column] * possible)[total.counts.unit] > 0
            for unit in total.counts.unit[~reached & (total.counts.cases > 0)]:
                cause = f"has P. vivax cases in {year}, but no P. falciparum, or a share of 0, to spread them by"
                remedy = 'Correct the share or the totals, or set the region\'s `route = "cases"`'
                findings.problem(f"{self}, {self.region.units.label(unit)}", cause, remedy)
