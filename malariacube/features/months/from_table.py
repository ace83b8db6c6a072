"""The model of the months on a table by itself, with no boundaries, server or cluster."""

import os
from dataclasses import dataclass

import pandas as pd

from malariacube.features.months.estimates import TABLES, MonthsEstimates
from malariacube.features.months.reading import read_table_counts
from malariacube.features.months.report import page_sections
from malariacube.features.months.review import forecast_warnings, rain_notes, suspect_warnings
from malariacube.report.page import page_html
from malariacube.schemas.base import resolve
from malariacube.schemas.errors import Findings
from malariacube.schemas.months import MonthsCommandSettings
from malariacube.store.folder import Folder
from malariacube.store.tables import as_csv, as_parquet


@dataclass(frozen=True)
class MonthlyTables:
    """What `months` gives. Counts are cases, shares lie between 0 and 1, and bounds are those of 95% intervals.

    Attributes:
        months: Each place's months: what was reported, the estimate, its status, and whether it raised an alert.
        years: Each year's total, and how many reported months it rests on.
        season: Each month's share of a year's cases, and of its rain.
        peaks: The three, four and five months in a row with the largest share.
        warnings: What is suspect in the counts or the forecasts.
        notes: Whether rain was used, and why.
        source: The path of the table that was read.

    Example:
        >>> periods = pd.period_range("2018-01", "2020-12", freq="M").astype(str)
        >>> counts = pd.DataFrame({"unit_id": "A", "month": periods, "species": "pf", "cases": [900, 400, 200] * 12})
        >>> tables = malariacube.months(counts)
        >>> Path(tables.write("by-month")[-1]).name
        'months.html'
    """

    months: pd.DataFrame
    years: pd.DataFrame
    season: pd.DataFrame
    peaks: pd.DataFrame
    warnings: list[str]
    notes: list[str]
    source: str

    def write(self, out: str | os.PathLike[str]) -> list[str]:
        """Write each table as Parquet and CSV, and the page `months.html`.

        Args:
            out: A folder or a URL.

        Returns:
            The paths of the files.
        """
        url = resolve(os.fspath(out))
        tables = {name: getattr(self, name) for name in TABLES}
        files = {f"{name}.parquet": as_parquet(table) for name, table in tables.items()}
        files |= {f"{name}.csv": as_csv(table) for name, table in tables.items()}
        folder, _, file_name = self.source.rpartition("/")
        warnings = [warning.removeprefix(f"{folder}/") for warning in self.warnings]  # a page is passed on
        page = page_html("Cases by month", file_name, page_sections(tables, self.notes, warnings))
        files["months.html"] = page.encode()
        for name, content in files.items():
            Folder(url).write(name, content)
        return [f"{url}/{name}" for name in files]


def monthly_tables(settings: MonthsCommandSettings) -> MonthlyTables:
    assert settings.cases is not None
    findings = Findings()
    every = [
        MonthsEstimates(counts, settings, settings.seed, settings.cases.missing_months)
        for counts in read_table_counts(settings, findings)
    ]
    for estimates in every:
        for warning in suspect_warnings(estimates, "suspect") + forecast_warnings(estimates):
            findings.warn(f"{settings.cases.path}: {warning}")
    tables = {name: pd.concat([getattr(one, name) for one in every], ignore_index=True) for name in TABLES}
    notes = [note for estimates in every for note in rain_notes(estimates)]
    return MonthlyTables(**tables, warnings=findings.warnings, notes=notes, source=settings.cases.path)
