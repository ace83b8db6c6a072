"""The steps from reports to series that a run and the table commands have in common."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from malariacube.features.surveillance.reading import ReportInputs
from malariacube.features.surveillance.reports import uncertainty
from malariacube.features.surveillance.reports.adjust import AUDIT
from malariacube.features.surveillance.reports.places import ReportingPlaces
from malariacube.features.surveillance.series.counts import SeriesCounts
from malariacube.features.surveillance.series.groups import SpeciesSeries
from malariacube.readers.tables.cases import COLUMNS
from malariacube.schemas.counts import RakingSettings
from malariacube.schemas.errors import Findings
from malariacube.schemas.reports import ReportsSettings, SeriesSettings, StepSettings
from malariacube.schemas.settings import RunSettings

CASE_KEYS = ["unit", "year", "species"]


def published_audit(audit: pd.DataFrame, places: ReportingPlaces, masks: Mapping[str, np.ndarray]) -> pd.DataFrame:
    masked = np.zeros(len(audit), bool)
    for species, mask in masks.items():
        masked |= (audit["species"] == species).to_numpy() & mask[places.at(audit)]
    return audit[AUDIT].assign(masked=masked)


def series_of(
    findings: Findings,
    settings: RunSettings | StepSettings,
    series_settings: SeriesSettings,
    read: ReportInputs,
    places: ReportingPlaces,
    cases: pd.DataFrame,
    masks: Mapping[str, np.ndarray],
) -> list[SpeciesSeries]:
    """A run gives series to the finer units that it names, and the `series` command to all."""
    assert read.indicators is not None
    nested = (settings.raking if isinstance(settings, RunSettings) else RakingSettings()).is_nested(settings.preset)
    return [
        SpeciesSeries(
            places=places,
            species=species,
            counts=SeriesCounts(
                places, cases[cases["species"] == species], np.nan_to_num(places.at_risk[species]), nested
            ),
            masked=masked,
            settings=series_settings,
            indicators=read.indicators,
            published=settings.preset == "published",
            seed=settings.seed,
            findings=findings,
            every_level=isinstance(settings, StepSettings),
        )
        for species, masked in masks.items()
    ]


def with_names(rows: pd.DataFrame, places: ReportingPlaces) -> pd.DataFrame:
    names = places.table[["unit_id", "level", "name"]].iloc[rows["unit"]].set_axis(rows.index)
    return pd.concat([names, rows], axis=1)


def as_case_rows(audit: pd.DataFrame, reports: pd.DataFrame, settings: ReportsSettings) -> pd.DataFrame:
    """The audit's used lines as rows of the case table, with the measurements that their errors come from."""
    used = audit[audit["status"] == "used"]
    rows = used[[*COLUMNS, "confirmed"]].assign(basis=reports["basis"][used["report"]].to_numpy())
    return rows.join(uncertainty.error_sources(used, settings))


def with_series(cases: pd.DataFrame, series: pd.DataFrame) -> pd.DataFrame:
    """Series in place of the counts that they smooth. Each year keeps the errors of the unit's nearest count."""
    inherited = ["unbounded", *(name for name in uncertainty.COLUMNS if name in cases)]
    counts = cases.assign(unbounded=cases["cases_lower"].isna().astype(float))[[*CASE_KEYS, *inherited]]
    modelled = series.assign(where="the series of unit " + series["unit_id"])[[*COLUMNS, "reported", "rakes", "series"]]
    by_year = (
        table.astype({"unit": int, "year": int, "species": "str"}).sort_values("year") for table in (modelled, counts)
    )
    modelled = pd.merge_asof(*by_year, on="year", by=["unit", "species"], direction="nearest")
    replaced = pd.MultiIndex.from_frame(cases[CASE_KEYS]).isin(pd.MultiIndex.from_frame(series[CASE_KEYS]))
    rest = cases[~replaced].assign(reported=lambda rows: rows["cases"], rakes=True)
    return pd.concat([modelled, rest], ignore_index=True)


def with_estimates(findings: Findings, cases: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    """A report replaces a zero that only stood for a missing row. Against a real row, neither can win."""
    both = pd.concat([estimates, cases], ignore_index=True)
    both = both[~(both.duplicated(CASE_KEYS) & both["where"].str.endswith(", no row"))]
    for (_, year, species), rows in both[both.duplicated(CASE_KEYS, keep=False)].groupby(CASE_KEYS):
        cause = f"{species} cases in {year} are also given by {rows['where'].iloc[1]}"
        findings.problem(rows["where"].iloc[0], cause, "Keep the raw report or the finished count")
    return both.sort_values(["species", "year", "unit"], ignore_index=True)
