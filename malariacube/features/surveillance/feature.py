"""`[reports]`, `[care_seeking]` and `[series]` in a run: from raw reports to the counts that the maps take."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from malariacube.features.base import Checkpoints, Feature, Reading, Rendered, notable_rows
from malariacube.features.surveillance.reading import read_report_inputs
from malariacube.features.surveillance.report import audit_section, series_section
from malariacube.features.surveillance.reports.places import ReportingPlaces
from malariacube.features.surveillance.series.urban_rural import urban_rural
from malariacube.features.surveillance.stages import adjusted, fit_all
from malariacube.features.surveillance.steps import (
    CASE_KEYS,
    as_case_rows,
    published_audit,
    series_of,
    with_estimates,
    with_names,
    with_series,
)
from malariacube.models.maps.mask import is_pattern
from malariacube.planning.keys import PlanKey
from malariacube.planning.plan import Plans
from malariacube.planning.region import Regions
from malariacube.planning.runner import Runner
from malariacube.schemas.errors import some
from malariacube.schemas.report_tables import COUNTS
from malariacube.schemas.reports import SeriesSettings
from malariacube.tasks.publish.unit_table import Additions, Estimates, RowFlag

_BELOW = "below_confirmed"


@dataclass(frozen=True)
class BelowConfirmed(RowFlag):
    confirmed: np.ndarray
    """Units × years."""

    def where(self, estimates: Estimates) -> np.ndarray:
        """By more than the count's own Poisson error, within which a fit may shrink a count that has no bounds."""
        return estimates["cases"][0] < self.confirmed - 2 * np.sqrt(self.confirmed)


class Surveillance(Feature):
    blocks = ("reports", "care_seeking", "series")

    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        blocks = self.settings.reports, self.settings.care_seeking, self.settings.series
        self.tables = read_report_inputs(*blocks, reading.units, reading.findings)
        reading.checksums |= self.tables.checksums
        self.confirmed = pd.DataFrame(columns=[*CASE_KEYS, "confirmed"]).astype({"unit": int, "year": int})
        """The cases of the reports that are used as totals, once they are adjusted."""

    def known_cases(self) -> list[pd.DataFrame]:
        reports = self.tables.reports
        return [] if reports is None else [_largest_counts(reports, species) for species in self.settings.species]

    def counts(self, run: Runner, regions: Regions, cases: pd.DataFrame, hidden: pd.DataFrame | None) -> pd.DataFrame:
        """With the adjusted reports, and with series in place of the counts that they smooth."""
        settings = self.settings
        if settings.care_seeking and not settings.reports:
            run.findings.warn(
                "`[care_seeking]` adjusts raw reports, and the run has no `[reports]`, so it is not used."
            )
        if not settings.reports and not settings.series:
            return cases
        run.findings.stop_on_problems()
        places = self._places(regions, cases)
        audit = None
        if settings.reports and self.tables.reports is not None:
            audit = adjusted(run, settings, self.tables, places)
            estimates = as_case_rows(audit, self.tables.reports, settings.reports)
            self.confirmed = estimates[estimates["year"].between(*settings.years) & ~is_pattern(estimates)]
            cases = with_estimates(run.findings, cases, estimates)
            run.findings.stop_on_problems()
        if hidden is not None:
            cases = cases[~pd.MultiIndex.from_frame(cases[CASE_KEYS]).isin(pd.MultiIndex.from_frame(hidden[CASE_KEYS]))]
        mask = settings.model.zero_mask_after, settings.model.mask_isolated_zeros
        masks: dict[str, np.ndarray] = {species: places.masked(cases, species, *mask) for species in settings.species}
        if audit is not None:
            run.tables["audit"] = published_audit(audit, places, masks)
            run.sections.append(audit_section(run.tables["audit"]))
        return self._with_series(run, settings.series, places, cases, masks) if settings.series else cases

    def additions(self, run: Runner, plans: Plans, shards: Rendered) -> Mapping[PlanKey, Additions]:
        additions = {}
        for key, plan in plans.items() if len(self.confirmed) else ():
            rows = plan.region.rows_of(self.confirmed[self.confirmed["species"] == key.species])
            confirmed = np.zeros(plan.masked.shape)
            confirmed[rows["unit"], rows["year"] - self.settings.years[0]] = rows["confirmed"]
            additions[key] = Additions([BelowConfirmed(_BELOW, confirmed, metrics=("cases",), is_notable=True)])
        return additions

    def describe(self, run: Runner, plans: Plans, consolidated: Checkpoints) -> None:
        rows = notable_rows(consolidated)
        if len(below := rows[rows["flag"].str.contains(_BELOW)]):
            named = some(f"{row.name} in {row.year} ({row.species})" for row in below.itertuples())
            run.findings.warn(
                f"Fewer cases are mapped than were confirmed in {named}, which are flagged `{_BELOW}`. "
                "Check the total of the unit that holds them, which stands, and whether their patients come from afar."
            )

    def _places(self, regions: Regions, cases: pd.DataFrame) -> ReportingPlaces:
        """Outside the run's years, people are those of its nearest year."""
        first, last = self.settings.years
        tables = [cases, self.tables.reports]
        seen = np.concatenate([[first, last], *(table["year"] for table in tables if table is not None)])
        years = np.arange(int(seen.min()), int(seen.max()) + 1)

        def people(key: str) -> np.ndarray:
            ordered = sorted(regions.values(), key=lambda region: region.first_unit)
            on_own_land = np.concatenate([region.people[key] for region in ordered])
            return self.units.tree.total(on_own_land.astype(float))[:, years.clip(first, last) - first]

        table = pd.DataFrame(self.units.table[["unit_id", "level", "name", "region", "parent"]])
        at_risk: dict[str, np.ndarray] = {species: people(species) for species in self.settings.species}
        return ReportingPlaces(table, years, people("population"), at_risk)

    def _with_series(
        self,
        run: Runner,
        block: SeriesSettings,
        places: ReportingPlaces,
        cases: pd.DataFrame,
        masks: dict[str, np.ndarray],
    ) -> pd.DataFrame:
        settings = self.settings
        if block.draws < settings.replicates:
            cause = f"is {block.draws}, but each of {settings.replicates} replicates needs its own draw"
            run.findings.problem("setting `series.draws`", cause, "Raise it")
        for species, rows in cases[cases["cases"] > 0].groupby("species"):
            cause = f"has {species} cases, but nobody is at risk"
            for where in rows["where"][places.at_risk[str(species)][places.at(rows)] == 0]:
                run.findings.problem(where, cause, "Check the limits and population")
        series = fit_all(run, series_of(run.findings, settings, block, self.tables, places, cases, masks))
        if series.empty:
            return cases
        series = with_names(series, places)
        shown = series[series["year"].between(*settings.years)].drop(columns=["unit", "rakes", "series"])
        run.tables["series"] = shown
        run.sections.append(series_section(shown, block.draws))
        if block.urban_rural and self.tables.urban_rural is not None:
            run.tables["urban_rural"] = urban_rural(shown, self.tables.urban_rural, block.urban_rural, run.findings)
            run.assumptions.append("The curve of incidence against population density is the run's own.")
        return with_series(cases, series)


def _largest_counts(reports: pd.DataFrame, species: str) -> pd.DataFrame:
    """Each report's largest count that may be of the species. A rate above zero stands for one case."""
    rows = reports[reports["species"].isna() | (reports["species"] == species)]
    of_any_species = [name for name in COUNTS if name != "api" and not name.startswith("confirmed_")]
    largest = np.fmax(rows[of_any_species].max(axis=1), np.sign(rows["api"]))
    cases = rows[f"confirmed_{species}"].fillna(largest * rows[f"share_{species}"].fillna(1))
    return rows[["unit", "year"]].assign(species=species, cases=cases)
