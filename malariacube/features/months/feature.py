"""The months of a run's case table: its screen, the error of its part-years, and `[months]`."""

import pandas as pd

from malariacube.features.base import Feature, Reading
from malariacube.features.months.counts import MonthlyCounts
from malariacube.features.months.estimates import TABLES, FilledYears, MonthsEstimates
from malariacube.features.months.jobs import TOTALS, MonthsRemarks, estimate_months
from malariacube.features.months.leaps import leap_warnings
from malariacube.features.months.reading import GIVE_MONTHS, read_run_counts, refuse_if_short
from malariacube.features.months.report import report_section
from malariacube.features.months.totals import with_filled_years
from malariacube.planning.region import Regions
from malariacube.planning.runner import Runner
from malariacube.readers.files import checksum
from malariacube.schemas.months import MonthsSettings
from malariacube.store.tables import read_parquet
from malariacube.tasks.job import Job

_OR_SCALE = ', or scale them with `missing_months = "scale"`'


class Months(Feature):
    """Every case table is screened, so this is part of any run that has one."""

    blocks = ("cases", "months")

    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        file = self.settings.cases
        block = self.settings.months
        findings = reading.findings
        self.monthly: list[MonthlyCounts] = []
        if findings.problems:  # faulty rows would be reported again, as missing months
            return
        if file:
            with findings.collecting():
                self.monthly = read_run_counts(file, self.settings, self.units, findings)
        if block and not self.monthly and not findings.problems:
            findings.problem("`[months]`", "needs a `[cases]` table of months or weeks", GIVE_MONTHS)
        if file and (block or file.missing_months == "model"):
            for counts in self.monthly:
                refuse_if_short(counts, file.path, findings, "" if block else _OR_SCALE)
        if block and block.rain and not findings.problems:
            reading.checksums[block.rain.path] = checksum(block.rain.path)

    def counts(self, run: Runner, regions: Regions, cases: pd.DataFrame, hidden: pd.DataFrame | None) -> pd.DataFrame:
        """With the totals of filled years, and their errors."""
        file = self.settings.cases
        if not file or run.findings.problems:
            return cases
        outcomes = list(run.stage("months", dict(enumerate(map(self._job, self.monthly)))).values())
        changes_totals = False
        for counts, outcome in zip(self.monthly, outcomes, strict=True):
            filled = FilledYears(**outcome.checkpoint.folder.read_npz(TOTALS))
            changes_totals |= bool((filled.replaced | (file.missing_months in ("model", "scale"))).any())
            cases = with_filled_years(cases, counts, filled, self.settings)
        warnings = [warning for outcome in outcomes for warning in outcome.result.of_counts]
        first_year, last_year = self.settings.years
        near_run = cases[cases["year"].between(first_year - 1, last_year + 1)]
        warnings += leap_warnings(near_run, self.units.table["name"].to_numpy(), has_months=bool(self.monthly))
        for warning in warnings:
            run.findings.warn(f"{file.path}: {warning}")
        if changes_totals:
            run.includes_error("The error of the months that were not reported, which units partly share.")
        for name in TABLES if self.settings.months else ["years"] * changes_totals:
            parts = [read_parquet(outcome.checkpoint.folder, f"{name}.parquet") for outcome in outcomes]
            run.tables[name] = pd.concat(parts, ignore_index=True)
        if self.settings.months:
            notes = [note for outcome in outcomes for note in outcome.result.of_rain]
            run.sections.append(report_section(run.tables, notes))
        return cases

    def _job(self, counts: MonthlyCounts) -> Job[MonthsRemarks]:
        settings = self.settings
        assert settings.cases is not None
        estimates = MonthsEstimates(
            counts,
            settings.months or MonthsSettings(),
            settings.seed,
            settings.cases.missing_months,
            replays=settings.months is not None,
            replicates=settings.replicates,
        )
        first_unit = self.units.table.iloc[counts.places.index[0]]
        label = f"region {first_unit['region']}, {counts.species}, the units of level {first_unit['level']}"
        return Job(f"{label} from {first_unit['unit_id']}", estimate_months, {"estimates": estimates}, counts.units)
