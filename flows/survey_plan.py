"""Plans of the regions that are mapped from surveys."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np
import pandas as pd

from malariacube.flows.context import Run
from malariacube.flows.estimate import keyed_stage
from malariacube.flows.plan import Plan
from malariacube.models.conversion import Link
from malariacube.models.maps.pieces import DENSITY, covariate_layer
from malariacube.models.surveys.cartographic import LINK
from malariacube.models.surveys.sites import Sites
from malariacube.models.surveys.spacetime import knot_years
from malariacube.readers.inputs import Inputs
from malariacube.readers.layers import EVERY_YEAR
from malariacube.readers.surveys import warn_of
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.settings import RunSettings
from malariacube.tasks.cartographic import SurveySpec, place
from malariacube.tasks.job import Job

FEWEST_SURVEYS = 10


def sites_of(surveys: pd.DataFrame) -> Sites:
    return Sites(*(surveys[column].to_numpy() for column in ("piece", "year", "examined", "pr_standard")))


def survey_layers(settings: RunSettings) -> list[str]:
    """The rasters that the cartographic model regresses on."""
    interventions = settings.surveys.rasters() if settings.surveys else {}
    names = [*map(covariate_layer, settings.covariates), *interventions]
    return names + [DENSITY] * settings.model.population_density


@dataclass(frozen=True)
class SurveyPlan(Plan):
    """Case rows, if there are any, only rake and mask."""

    def review(self, findings: Findings) -> None:
        if any(len(own) for own in self.counts.values()):
            super().review(findings)
        if unused := sum(int((~own.raked).sum()) for own in self.counts.values()):
            findings.warn(
                f"{self} is mapped from surveys, so its {unused} counts below the raking totals are not fitted."
            )


@dataclass(frozen=True)
class FalciparumPlan(SurveyPlan):
    surveys: pd.DataFrame = field(default_factory=pd.DataFrame)
    """By row number, each with its `piece`."""

    @cached_property
    def link(self) -> Link:
        return LINK

    @cached_property
    def spec(self) -> SurveySpec:
        assert self.settings.surveys is not None
        own, years = self.settings.surveys.model, [*self.settings.years, *self.surveys["year"]]
        return SurveySpec(
            self.region.checkpoint, self.settings.all_years, survey_layers(self.settings), own.curvature,
            knot_years(min(years), max(years), own.knots), sites_of(self.surveys), self.model.max_iterations,
        )  # fmt: skip

    def review(self, findings: Findings) -> None:
        super().review(findings)
        if not self.anyone_at_risk:
            return
        if len(self.surveys) < FEWEST_SURVEYS:
            cause = f"is mapped from surveys, but has {len(self.surveys)} that can be used and needs {FEWEST_SURVEYS}"
            findings.problem(str(self), cause, 'Add surveys, join it to another region, or set its `route = "cases"`')
            return
        first, last = self.surveys["year"].min(), self.surveys["year"].max()
        if beyond := [year for year in self.settings.all_years if not first <= year <= last]:
            findings.warn(f"{self}: its surveys date from {first} to {last}, so {some(beyond)} are extrapolated.")


@dataclass(frozen=True)
class VivaxPlan(SurveyPlan):
    """P. vivax incidence is P. falciparum's times a ratio (Battle et al. 2019, 1.2.6)."""

    shares: pd.DataFrame = field(default_factory=pd.DataFrame)
    """`unit, year, pv_share`, with units numbered within the region."""
    falciparum: Plan | None = None

    @cached_property
    def link(self) -> Link:
        return Link.vivax(self.model.pv_max_incidence or 1.0)

    @cached_property
    def ratios(self) -> np.ndarray:
        """Units × years of P. vivax cases for each of P. falciparum, or NaN where nothing says.

        Shares are linear between their years and flat outside them, and the finest unit's hold. Land
        without a share under a total gets the mean ratio there, as raking will set its level.
        """
        tree, years = self.region.units.tree, self.settings.all_years
        shares = np.full((len(tree), len(years)), np.nan)
        for unit, rows in self.shares.sort_values("year").groupby("unit"):  # parents come before their children
            shares[tree.holds[[unit]].indices] = np.interp(years, rows["year"], rows["pv_share"])
        ratios = shares / (1 - shares)
        for at, own in enumerate(self.totals.values()):
            head = tree.group(own.counts.unit)
            typical = pd.Series(ratios[:, at]).groupby(head).transform("mean").fillna(1).to_numpy()
            ratios[:, at] = np.where(np.isnan(ratios[:, at]) & (head >= 0), typical, ratios[:, at])
        return ratios

    def review(self, findings: Findings) -> None:
        super().review(findings)
        if not self.anyone_at_risk:
            return
        if self.falciparum is None or not self.falciparum.anyone_at_risk:
            cause = "is mapped from surveys, which gives P. vivax as a ratio to P. falciparum, but there is none"
            findings.problem(str(self), cause, 'Add "pf" to `species`, and check its limits')
            return
        tree, ids = self.region.units.tree, self.region.units.table["unit_id"]
        unknown = (np.isnan(self.ratios) & (self.standing.at_risk > 0)).any(axis=1)
        if unknown.any():
            roots = (tree.parent < 0) & (tree.total(unknown.astype(float)) > 0)
            remedy = "Add rows to `surveys.pv_shares`, or give P. vivax totals for every year"
            findings.problem(f"{self}, units {some(ids[roots])}", "have no P. vivax share", remedy)
        for at, (year, own) in enumerate(self.totals.items()):
            source = self.falciparum.totals[year].counts
            free = tree.group(source.unit[source.cases == 0]) >= 0
            possible = (self.falciparum.standing.at_risk[:, at] > 0) & ~free & (self.ratios[:, at] > 0)
            reached = tree.total(self.standing.at_risk[:, at] * possible)[own.counts.unit] > 0
            for unit in own.counts.unit[~reached & (own.counts.cases > 0)]:
                cause = f"has P. vivax cases in {year}, but no P. falciparum, or a share of 0, to spread them by"
                remedy = 'Correct the share or the totals, or set the region\'s `route = "cases"`'
                findings.problem(f"{self}, {self.region.units.label(unit)}", cause, remedy)


def place_surveys(run: Run, inputs: Inputs, plans: Sequence[Plan], layers: Sequence[str]) -> list[pd.DataFrame]:
    """Each plan's surveys that lie on land at risk, in a year for which these layers have a value."""
    settings, table, file = inputs.settings, inputs.surveyed.surveys, inputs.settings.surveys
    if table is None or file is None:
        return [pd.DataFrame()] * len(plans)
    tables = [table[(table["region"] == plan.region.name) & (table["species"] == plan.species)] for plan in plans]
    jobs = {
        at: Job(str(plan), place, {
            "region": plan.region.checkpoint, "species": plan.species, "years": settings.all_years,
            "lon": tables[at]["longitude"].to_numpy(), "lat": tables[at]["latitude"].to_numpy(),
        })
        for at, plan in enumerate(plans)
        if plan.anyone_at_risk and len(tables[at])
    }  # fmt: skip
    yearly = [name for name in layers if name in inputs.layers and EVERY_YEAR not in inputs.layers[name].sources]
    placed = [own.head(0) for own in tables]
    for at, done in keyed_stage(run, "place", jobs).items():
        own = tables[at].assign(**done.checkpoint.folder.read_npz("places.npz"))
        far, undated = own["km"] > file.max_distance_km + 1e-6, ~own["year"].between(*settings.years) & bool(yearly)
        for rows, what in (
            (far, f"lie over {file.max_distance_km:g} km from anyone at risk"),
            (undated, f"lie outside the run's years, for which alone {some(yearly)} is read"),
        ):
            warn_of(own.index[rows], f"{what}, and are left out", file.path, run.findings)
        placed[at] = own[~far & ~undated]
    return placed


def choose_routes(run: Run, inputs: Inputs, plans: Sequence[Plan]) -> list[Plan]:
    """The same plans, with those of regions that are mapped from surveys replaced."""
    settings = inputs.settings
    chosen = [plan for plan in plans if settings.route_of(plan.region.name) == "surveys"]
    sources = [plan for plan in chosen if plan.species == "pf"]
    made: dict[tuple[str, str], Plan] = {}
    for plan, surveys in zip(sources, place_surveys(run, inputs, sources, survey_layers(settings)), strict=True):
        made[plan.region.name, "pf"] = FalciparumPlan(**_parts(plan), surveys=surveys)
    for plan in (plan for plan in chosen if plan.species == "pv"):
        shares, source = _own_shares(inputs, plan), made.get((plan.region.name, "pf"))
        made[plan.region.name, "pv"] = VivaxPlan(**_parts(plan), shares=shares, falciparum=source)
    return [made.get((plan.region.name, plan.species), plan) for plan in plans]


def _parts(plan: Plan) -> dict:
    return {part.name: getattr(plan, part.name) for part in fields(plan)}


def _own_shares(inputs: Inputs, plan: Plan) -> pd.DataFrame:
    shares = inputs.surveyed.pv_shares
    if shares is None:
        return pd.DataFrame(columns=["unit", "year", "pv_share"])
    shares = shares.assign(unit=shares["unit"] - plan.region.first_unit)
    return shares[shares["unit"].between(0, len(plan.region.units.table) - 1)]
