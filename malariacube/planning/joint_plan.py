"""The plan of a region and species that has one fit over all its years and all its evidence."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from malariacube.models.conversion import Link
from malariacube.models.joint.evidence import AREA, Prevalences
from malariacube.models.joint.unobserved import Leftovers
from malariacube.models.totals.nesting import REST
from malariacube.planning.yearly_plan import CountPlan
from malariacube.schemas.errors import Findings
from malariacube.tasks.estimate.fit import FitSpec
from malariacube.tasks.estimate.joint import JointSpec

SURVEY_COLUMNS = ["unit", "piece", "year", "examined", "pr_standard"]


def no_surveys() -> pd.DataFrame:
    return pd.DataFrame(columns=SURVEY_COLUMNS, dtype=float).astype({"unit": int, "piece": int, "year": int})


@dataclass(frozen=True)
class JointPlan(CountPlan):
    points: pd.DataFrame = field(default_factory=no_surveys)
    """Surveys by row number, with units numbered within the region."""
    areas: pd.DataFrame = field(default_factory=no_surveys)
    """Prevalence by area, likewise."""

    @cached_property
    def link(self) -> Link:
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
            prevalences=self.prevalences(pd.concat([self.points[SURVEY_COLUMNS], self.areas[SURVEY_COLUMNS]])),
            relapse=self.relapse,
            settings=self.model,
            leftovers=self._leftovers,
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
    def fits(self) -> dict[int | None, FitSpec]:
        return {None: self.spec}

    def prevalences(self, rows: pd.DataFrame) -> Prevalences:
        unit, piece, year, examined, prevalence = (rows[name].to_numpy() for name in SURVEY_COLUMNS)
        step = np.clip(year, *self.settings.years) - self.settings.years[0]
        everyone = self.region.units.tree.total(self.region.people["population"])[unit, step]
        at_risk = np.where(piece == AREA, self.within_limits[unit, step] / np.maximum(everyone, 1e-30), 1)
        return Prevalences(unit, piece, year, examined, prevalence, at_risk)

    @property
    def has_evidence(self) -> bool:
        return bool(self.observed or len(self.points) or len(self.areas))

    def review(self, findings: Findings) -> None:
        super().review(findings)
        if len(self.areas) and not self.observed and self.species == "pf" and (self.areas["pr_standard"] > 0.6).any():
            findings.warn(f"{self}: some areas have a prevalence above 0.616, the highest that this route can map.")
