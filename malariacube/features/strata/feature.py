"""`[strata]` in a run: its checks, its stage, and its tables."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from malariacube.features.ages import Ages
from malariacube.features.base import Feature, Reading, Rendered
from malariacube.features.strata.estimates import TREND, UnitEstimates, years_needed
from malariacube.features.strata.jobs import MEMBERS, keep_members
from malariacube.features.strata.report import plan_sections
from malariacube.features.strata.rules import Qualification, read_own_columns
from malariacube.planning.plan import Plans
from malariacube.planning.runner import Runner
from malariacube.schemas.ages import AGE_BINS
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.metrics import METRICS
from malariacube.schemas.strata import FEWEST_TREND_YEARS, Rule, StrataSettings
from malariacube.tasks.job import Job
from malariacube.tasks.publish.figures import with_intervals
from malariacube.tasks.render.measures import Measure, quantities_of


class Strata(Feature):
    blocks = ("strata",)

    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        self.block = self.settings.strata or StrataSettings()
        self.own_columns = reading.table(self.block.table, partial(read_own_columns, self.block))
        self.ages = Ages.of(reading)
        first, last = self.settings.years
        for name, span in {"years": self.block.years, "trend_years": self.block.trend_years}.items():
            if span and not first <= span[0] <= span[1] <= last:
                remedy = f"Give two years from {first} to {last}, the earlier first"
                reading.findings.problem(f"setting `strata.{name}`", f"is {list(span)}", remedy)
        if "mortality" in self.block.by:
            self._check_metric("setting `strata.by`", "mortality", self.species[0], reading.findings)
        for rule in self.block.rules:
            self._check_rule(rule, reading.findings)

    @property
    def species(self) -> Sequence[str]:
        """Those that are classified. Only P. falciparum has deaths."""
        return ["pf"] if "mortality" in self.block.by else self.settings.species

    def tabulate(self, run: Runner, plans: Plans, shards: Rendered, measures: Sequence[Measure]) -> None:
        estimates = self._estimates(run, plans, shards, measures)
        tables = {"strata": pd.concat([each.strata_table() for each in estimates], ignore_index=True)}
        tables["strata_people"] = self._people_table(estimates)
        if self.block.trend_span(self.settings.years):
            tables["trend"] = pd.concat([each.trend_table() for each in estimates], ignore_index=True)
        if self.block.rules:
            tables |= self._rule_tables(run, estimates)
        run.tables |= tables
        run.sections += plan_sections(self.block, tables, self.units.table)

    def _species_of(self, rule: Rule) -> str:
        return rule.species or self.species[0]

    def _check_rule(self, rule: Rule, findings: Findings) -> None:
        where = f"the rule `{rule.name}`"
        species = self._species_of(rule)
        if species not in self.species:
            findings.problem(where, f"is about {species}, which has no strata in this run", "Correct its `species`")
        for criterion in (criterion for condition in rule.when for criterion in condition.criteria):
            if criterion.season and not self.settings.months:
                findings.problem(where, "tests the season, which the run does not estimate", "Add a `[months]` block")
            if criterion.metric:
                self._check_metric(where, criterion.metric, species, findings)

    def _check_metric(self, where: str, name: str, species: str, findings: Findings) -> None:
        """As far as can be known before the maps are made."""
        stem, _, age = name.rpartition("_")
        metric = stem if age in AGE_BINS else name
        if name == TREND:
            if not self.block.trend_span(self.settings.years):
                findings.problem(where, f"tests the trend, which needs {FEWEST_TREND_YEARS} years", "Map more years")
        elif metric not in METRICS and not metric.startswith(("population_", "incidence_above", "prevalence_above")):
            findings.problem(where, f"names `{name}`, which is no metric", f"Choose from {some([TREND, *METRICS], 9)}")
        elif age in AGE_BINS and not self.settings.ages:
            findings.problem(where, f"names `{name}`, but the run has no ages", "Add an `[ages]` block")
        elif metric in ("mortality", "deaths") and not (self.settings.deaths and species == "pf"):
            findings.problem(where, f"names `{name}`, but the run has no {species} deaths", "Add a `[deaths]` block")

    def _estimates(
        self, run: Runner, plans: Plans, shards: Rendered, measures: Sequence[Measure]
    ) -> list[UnitEstimates]:
        positions = [year - self.settings.years[0] for year in years_needed(self.block, self.settings.years)]
        jobs = {}
        for key, plan in plans.items():
            if key.species in self.species:
                arguments = {
                    "region": plan.region.checkpoint,
                    "parents": plan.region.units.tree.parent,
                    "species": key.species,
                    "shards": shards[key],
                    "quantities": quantities_of(measures, key.species),
                    "standing": plan.standing,
                    "names": self._metrics_of(key.species),
                    "positions": positions,
                }
                jobs[key] = Job(str(key), keep_members, arguments, len(plan.region.units.table))
        return [
            UnitEstimates(
                self.settings, self.block, plans[key].region, key.species, kept.checkpoint.folder.read_npz(MEMBERS)
            )
            for key, kept in run.stage("strata", jobs).items()
        ]

    def _metrics_of(self, species: str) -> list[str]:
        conditions = [each for rule in self.block.rules if self._species_of(rule) == species for each in rule.when]
        tested = {criterion.metric for condition in conditions for criterion in condition.criteria if criterion.metric}
        return sorted({"cases", "population", *self.block.by, *tested} - {TREND})

    def _people_table(self, estimates: Sequence[UnitEstimates]) -> pd.DataFrame:
        frames = []
        for species in self.species:
            regions = [each for each in estimates if each.species == species]
            labels = pd.DataFrame({"species": species, "stratum": self.block.strata})
            frames.append(with_intervals(labels, np.sum([each.people_by_stratum() for each in regions], axis=0)))
        return pd.concat(frames, ignore_index=True)

    def _rule_tables(self, run: Runner, estimates: Sequence[UnitEstimates]) -> dict[str, pd.DataFrame]:
        children = {each.region.name: self._children(run, each) for each in estimates}
        by_district = []
        totals = []
        for rule in self.block.rules:
            regions = [
                Qualification(rule, each, children[each.region.name], self.own_columns, run.tables.get("peaks"))
                for each in estimates
                if each.species == self._species_of(rule)
            ]
            table = pd.concat([region.table() for region in regions])
            if len(undecided := table["name"][table["probability"].isna()]):
                run.findings.warn(
                    f"The rule `{rule.name}` cannot be decided for {some(undecided)}, which lack a season or a column "
                    "that it tests. They are not counted as covered."
                )
            by_district.append(table)
            labels = pd.DataFrame({"rule": rule.name, "metric": list(regions[0].needs)})
            members = np.sum([region.totals() for region in regions], axis=0)
            totals.append(with_intervals(labels, members).dropna(subset="value"))
        return {"rules": pd.concat(by_district, ignore_index=True), "rule_totals": pd.concat(totals, ignore_index=True)}

    def _children(self, run: Runner, estimates: UnitEstimates) -> np.ndarray:
        """Each unit's people under five, in the last of the averaged years."""
        region = estimates.region
        position = estimates.years[-1] - self.settings.years[0]
        shares = self.ages.split(run, region, risks=False).shares[position, 0]
        return region.units.tree.total(shares * region.people["population"][:, position].astype(float))
