"""The plan of a region and species that has one fit over all its years and all its evidence."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from malariacube.models.conversion import Link
from malariacube.models.joint.evidence import AREA
from malariacube.models.joint.unobserved import Leftovers
from malariacube.models.totals.nesting import REST
from malariacube.planning.curve_error import curves_before_surveys
from malariacube.planning.keys import PlanKey
from malariacube.planning.ledger import Ledger
from malariacube.planning.plan import no_surveys
from malariacube.planning.region import Prepared, Regions
from malariacube.planning.yearly_plan import CountPlan
from malariacube.readers.tables.surveys import warn_of
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.settings import RunSettings
from malariacube.tasks.estimate.fit import FitSpec
from malariacube.tasks.estimate.joint import JointSpec

_DRAWN_IN_A_JOB = 35e6
_MOST_DRAWING_JOBS = 16


@dataclass(frozen=True)
class JointPlan(CountPlan):
    points: pd.DataFrame = field(default_factory=no_surveys)
    """Surveys by row number, with units numbered within the region."""
    areas: pd.DataFrame = field(default_factory=no_surveys)
    """Prevalence by area, likewise."""

    @property
    def bounded_link(self) -> Link:
        """A ceiling taken from the units' rates would leave no room for the places in them that have most cases."""
        return Link.falciparum() if self.species == "pf" else Link.vivax(self.model.pv_max_incidence or 1.0)

    @cached_property
    def spec(self) -> JointSpec:
        return JointSpec(
            region=self.region.checkpoint,
            link=self.link,
            years=self.settings.all_years,
            covariates=self.layers,
            counts=self.observed,
            prevalences=self.prevalences(self.fitted_surveys),
            relapse=self.relapse,
            settings=self.model,
            leftovers=self._leftovers,
            curves=curves_before_surveys(self) if self.link.learns_prevalence else None,
        )

    @property
    def _leftovers(self) -> dict[int, Leftovers]:
        """Of the years in which a total leaves cases for several silent units to share."""
        leftovers = {}
        for year, totals in self.totals.items():
            if not totals.inner:
                continue
            nesting = totals.inner.nesting
            silent = (nesting.land >= 0) & (nesting.kind[nesting.land] == REST) & ~totals.masked
            if np.bincount(nesting.land[silent], minlength=1).max() > 1:
                left = nesting.shared_out(nesting.size[None])[0]
                leftovers[year] = Leftovers(np.where(silent, nesting.land, -1), left)
        return leftovers

    @property
    def maps_in_a_batch(self) -> int:
        """Drawing needs one. Only a bounded link is raked by batch."""
        return super().maps_in_a_batch if self.link.bounded else 1

    @property
    def drawing_jobs(self) -> int:
        """A job for every few seconds of work. A unit in a year costs about as much as ten pieces."""
        unit_years = len(self.region.units.table) * len(self.settings.all_years)
        work = (self.region.size + 10 * unit_years) * self.settings.replicates
        return int(np.clip(work // _DRAWN_IN_A_JOB, 1, _MOST_DRAWING_JOBS))

    @property
    def fits(self) -> dict[int | None, FitSpec]:
        return {None: self.spec}

    @cached_property
    def fitted_surveys(self) -> pd.DataFrame:
        return pd.concat([self.points, self.areas])

    @property
    def has_surveys(self) -> bool:
        return bool(len(self.points) or len(self.areas))

    def review(self, findings: Findings) -> None:
        super().review(findings)
        is_capped = self.species == "pf" and self.link.bounded
        if is_capped and not self.observed and (self.areas["pr_standard"] > 0.6).any():
            findings.warn(f"{self}: some areas have a prevalence above 0.616, the highest that its link can map.")


def recent_points(
    settings: RunSettings,
    regions: Regions,
    cases: pd.DataFrame,
    surveys: Mapping[PlanKey, pd.DataFrame],
    findings: Findings,
) -> dict[PlanKey, pd.DataFrame]:
    """Each plan's surveys, less those far from the run's years if it has counts too.

    Control moves malaria in whole areas at once, so much older surveys agree on a pattern that has gone.
    """
    file = settings.surveys
    first, last = settings.years
    fitted = dict(surveys)
    if file is None:
        return fitted
    left_out: list[int] = []
    for key, points in surveys.items():
        if len(points) and (regions[key.region].rows_of(cases)["species"] == key.species).any():
            recent = points["year"].between(first - file.max_gap_years, last + file.max_gap_years)
            fitted[key] = points[recent]
            left_out.extend(points.index[~recent])
    what = f"lie over {file.max_gap_years} years (`surveys.max_gap_years`) from the run's years, and are left out"
    warn_of(pd.Index(sorted(left_out)), f"{what} of the fit with the counts", file.path, findings)
    return fitted


def area_rows(
    ledger: Ledger, settings: RunSettings, table: pd.DataFrame | None, region: Prepared, species: str
) -> pd.DataFrame:
    """The prevalence of the region's units in which anyone is at risk."""
    file = settings.prevalence
    first, last = settings.years
    if table is None or file is None:
        return no_surveys()
    rows = region.rows_of(table[table["species"] == species])
    at_risk = region.units.tree.total(region.people[species])[rows["unit"], rows["year"].clip(first, last) - first] > 0
    if not at_risk.all():
        left_out = some(rows.index[~at_risk])
        ledger.findings.warn(f"{file.path}: rows {left_out} are of units where nobody is at risk, and are left out.")
    if rows["examined"][at_risk].isna().any():
        statement = f"A prevalence with neither bounds nor a sample size rests on {file.assumed_examined:g} people"
        ledger.assume("prevalence.assumed_examined", statement)
    examined = rows["examined"].fillna(file.assumed_examined / file.design_effect) / rows["tests"]
    return rows.assign(examined=examined, piece=AREA)[at_risk]
