"""`[deaths]` in a run: its tables, its measure, its flags in the unit table and its section of the report."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from malariacube.features.ages import Ages
from malariacube.features.base import Checkpoints, Feature, Reading, Rendered, falciparum_maps, notable_rows
from malariacube.features.deaths.measure import Deaths
from malariacube.features.deaths.plan import DeathsPlan
from malariacube.features.deaths.reading import DeathTables
from malariacube.features.deaths.stages import deaths_measure
from malariacube.planning.keys import PlanKey
from malariacube.planning.plan import Plans
from malariacube.planning.runner import Runner
from malariacube.report.section import Section
from malariacube.schemas.ages import AGE_BINS
from malariacube.schemas.deaths import DeathsSettings
from malariacube.schemas.errors import some
from malariacube.tasks.publish.unit_table import Additions, Estimates, Marked, RowFlag
from malariacube.tasks.render.measures import Measure

_IMPLAUSIBLE = "implausible_fatality"
_METRICS = tuple(name + age for name in ("deaths", "mortality") for age in ("", *(f"_{age}" for age in AGE_BINS)))
_SURPRISING = 3  # deaths: with this many expected, finding none has a chance of 5%
_KEYS = ["unit_id", "level", "year"]


@dataclass(frozen=True)
class ImplausibleFatality(RowFlag):
    limits: tuple[float, float]

    def where(self, estimates: Estimates) -> np.ndarray:
        lowest, highest = self.limits
        cases = estimates["cases"][0]
        fatality = np.divide(estimates["deaths"][0], cases, out=np.full(cases.shape, np.nan), where=cases > 0)
        return (fatality > highest) | ((fatality < lowest) & (cases * lowest >= _SURPRISING))


class MalariaDeaths(Feature):
    blocks = ("deaths",)
    stored_kinds = {"deaths": Deaths}
    errors = {"In deaths, the error of the cases that they are derived from.": True}

    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        reading.require_falciparum("deaths")
        self.block = self.settings.deaths or DeathsSettings()
        self.tables = DeathTables.read(reading, self.block)
        self.ages = Ages.of(reading)

    def review(self, run: Runner, plans: Plans) -> None:
        for deaths_plan in self._plans(plans).values():
            deaths_plan.review(run.findings)

    def measures(self, run: Runner, plans: Plans, ensembles: Checkpoints) -> list[Measure]:
        return [deaths_measure(run, self._plans(plans), falciparum_maps(ensembles))]

    def additions(self, run: Runner, plans: Plans, shards: Rendered) -> Mapping[PlanKey, Additions]:
        additions = {}
        limits = self.block.plausible_fatality
        for deaths_plan in self._plans(plans).values():
            flags: list[RowFlag] = [ImplausibleFatality(_IMPLAUSIBLE, limits, metrics=_METRICS, is_notable=True)]
            if deaths_plan.model in ("constant", "untreated"):
                flags.append(Marked("assumed_fatality", deaths_plan.unraked, metrics=_METRICS))
            additions[deaths_plan.plan.key] = Additions(flags)
        return additions

    def describe(self, run: Runner, plans: Plans, consolidated: Checkpoints) -> None:
        low, high = self.block.plausible_fatality
        rows = notable_rows(consolidated).query("species == 'pf'")
        deaths = rows[rows["metric"] == "deaths"][[*_KEYS, "name", "value", "lower", "upper", "flag"]]
        cases = rows[rows["metric"] == "cases"][[*_KEYS, "value"]]
        table = deaths.rename(columns={"value": "deaths"}).merge(cases.rename(columns={"value": "cases"}))
        table["fatality"] = table["deaths"] / table["cases"].where(table["cases"] > 0)
        shown = [pd.DataFrame(table.merge(self.units.table.query("parent < 0")[_KEYS[:2]]))]
        paragraph = "P. falciparum deaths of the top-level units"
        implausible = table[table["flag"].str.contains(_IMPLAUSIBLE)].sort_values("level", kind="stable")
        if len(implausible):
            names = some(f"{row.unit_id} in {row.year}" for row in implausible.itertuples())
            run.findings.warn(f"Deaths per case lie outside {low:g} to {high:g} in {names}, which are flagged.")
            shown.append(implausible.head(200))
            paragraph += ", then of those with an implausible fatality"
        run.assume("deaths.plausible_fatality", f"From {low:g} to {high:g} deaths per case are plausible")
        columns = ["name", "level", "year", "deaths", "lower", "upper", "cases", "fatality"]
        run.sections.append(Section("Deaths", [f"{paragraph}."], tables=[part[columns] for part in shown]))

    def _plans(self, plans: Plans) -> dict[str, DeathsPlan]:
        falciparum = (plan for plan in plans.values() if plan.species == "pf")
        return {plan.region.name: DeathsPlan(self.block, self.tables, self.ages, plan) for plan in falciparum}
