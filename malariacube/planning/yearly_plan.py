"""The plan of a region and species that is mapped from case counts, with a fit for each year."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from malariacube.models.conversion import Link
from malariacube.planning.plan import Plan, covariate_layers
from malariacube.planning.plan_review import review_plan
from malariacube.schemas.errors import Findings
from malariacube.tasks.estimate.fit import FitSpec
from malariacube.tasks.estimate.yearly import YearSpec


@dataclass(frozen=True)
class CountPlan(Plan):
    covariates: tuple[str, ...] = ()
    """Layers that replace the run's covariates."""

    @property
    def layers(self) -> list[str]:
        return list(self.covariates or covariate_layers(self.settings))

    @property
    def has_evidence(self) -> bool:
        return bool(self.observed) or self.has_surveys

    @property
    def fits(self) -> dict[int | None, FitSpec]:
        return {
            year: YearSpec(self.region.checkpoint, self.link, year, self.layers, self.observed[year], self.model)
            for year in self.fitted_years
        }

    @cached_property
    def fitted_years(self) -> list[int]:
        years = list(self.observed)
        if self.model.fitted_years != "data":
            return sorted({min(years, key=lambda year: abs(year - asked)) for asked in self.model.fitted_years})
        with_finer_counts = [
            year
            for year, counts in self.observed.items()
            if (~counts.raked & self.under_total(counts)[counts.unit]).any()
        ]
        return with_finer_counts or years

    @cached_property
    def link(self) -> Link:
        has_ceiling = self.model.link == "bounded" or (self.species == "pv" and self.model.pv_max_incidence)
        return self.bounded_link if has_ceiling else Link.logarithmic(self.species)

    @property
    def bounded_link(self) -> Link:
        if self.species == "pf":
            return Link.falciparum()
        rates = [
            np.maximum(counts.cases, 0.5 * (not counts.cases.any())) / self.people_in(year)[counts.unit]
            for year, counts in self.observed.items()
        ]
        reported = [rate for rate, counts in zip(rates, self.observed.values(), strict=True) if counts.cases.any()]
        highest = max((float(rate.max()) for rate in reported or rates), default=1.0)
        return Link.vivax(self.model.pv_max_incidence or min(1.0, 2 * highest))

    def review(self, findings: Findings) -> None:
        if self.anyone_at_risk and not self.has_evidence:
            remedy = "Add rows for these years, or remove the region's units or the species"
            findings.problem(str(self), "has people at risk but no case count in the run's years", remedy)
        review_plan(self, findings)
