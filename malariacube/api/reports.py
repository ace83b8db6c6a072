"""`adjust`, `care_seeking` and `series`, as functions that give tables. They start no server or cluster."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from malariacube.features.surveillance.read_places import places_of
from malariacube.features.surveillance.reading import read_report_inputs, read_series_table
from malariacube.features.surveillance.reports.places import ReportingPlaces
from malariacube.features.surveillance.series.urban_rural import urban_rural
from malariacube.features.surveillance.stages import adjusted, fit_all, modelled_care
from malariacube.features.surveillance.steps import published_audit, series_of, with_names
from malariacube.readers.settings import load
from malariacube.runtime.run import Observer, Run
from malariacube.schemas.base import Table, resolve, table_path
from malariacube.schemas.model import PRESETS, ModelSettings
from malariacube.schemas.report_tables import ESTIMATE, SEEKING
from malariacube.schemas.reports import StepSettings
from malariacube.store.folder import Folder
from malariacube.store.outputs import write_output
from malariacube.store.tables import as_csv, as_parquet

Path = str | os.PathLike[str]
_PLAIN = ("confirmed", "unconfirmed", "positivity", "completeness", *SEEKING)
_ABOUT_UNITS = ("unit_id", "level", "parent_id", "region", "name", "year", "species", "source")


@dataclass(frozen=True)
class Tables:
    """What `adjust`, `care_seeking` and `series` give.

    Attributes:
        table: The estimates.
        others: Further tables by name, such as `audit`.
        warnings: What was left out, filled or assumed.

    Example:
        >>> tables = malariacube.Tables(pd.DataFrame({"cases": [10]}), {"audit": pd.DataFrame({"row": [2]})}, [])
        >>> [Path(path).name for path in tables.write("estimates.csv")]
        ['estimates.csv', 'estimates-audit.csv']
    """

    table: pd.DataFrame
    others: dict[str, pd.DataFrame]
    """Further tables by name, such as `audit`."""
    warnings: list[str]

    def write(self, out: Path) -> list[str]:
        """Write the table, and each of the others beside it.

        Args:
            out: A CSV file, or a Parquet file if its name ends so.

        Returns:
            The paths written.
        """
        folder, name = _split(resolve(os.fspath(out)))
        stem, ending = os.path.splitext(name)  # noqa: PTH122
        tables = {name: self.table} | {f"{stem}-{other}{ending}": table for other, table in self.others.items()}
        for file_name, table in tables.items():
            write_output(f"{folder}/{file_name}", (as_parquet if ending.lower() == ".parquet" else as_csv)(table))
        return [f"{folder}/{file_name}" for file_name in tables]


def _split(url: str) -> tuple[str, str]:
    folder, name = url.rsplit("/", 1) if "://" in url else os.path.split(url)
    return folder, name


def adjust(reports: Table, *, settings: Path | None = None, overrides: Mapping[str, Any] | None = None) -> Tables:
    """Choose among raw reports, and adjust them for the cases that surveillance misses.

    Args:
        reports: A table of reports, as a path or a DataFrame. Shares lie between 0 and 1.
        settings: A TOML file with the blocks `[reports]`, `[care_seeking]` and `[series]` of a run, and optionally
            `years`, `species`, `seed` and `preset`.
        overrides: Settings to change, by dotted name.

    Returns:
        A `table` of `cases`, `cases_lower` and `cases_upper` for each unit, year and species, and in `others` the
        `audit` of every row. A table whose counts are already by species keeps its own columns.

    Example:
        >>> counts = {"unit_id": "A", "year": 2015, "species": "pf", "confirmed": 1000, "unconfirmed": 500}
        >>> shares = {"positivity": 0.2, "completeness": 0.8}
        >>> seeking = {"seek_public_lower": 0.4, "seek_public_upper": 0.6, "seek_any_lower": 0.7}
        >>> estimates = malariacube.adjust(pd.DataFrame([counts | shares | seeking])).table
        >>> estimates[["cases", "cases_lower", "cases_upper"]].round()
            cases  cases_lower  cases_upper
        0  2521.0       1604.0       3438.0
    """
    step = _settings(settings, overrides, "reports.path", reports)
    assert step.reports is not None
    with _scratch() as run:
        read = read_report_inputs(step.reports, step.care_seeking, None, None, run.findings)
        if read.reports is None or read.reports.empty:
            run.findings.stop_on_problems()
        assert read.reports is not None
        read.reports, places = places_of(read.reports, step.years, step.reports.path, run.findings)
        audit = adjusted(run, step, read, places)
        run.findings.stop_on_problems()
    masks = _masks(step, places, audit[audit["status"] == "used"])
    others = {"audit": published_audit(audit, places, masks)} | run.tables
    return Tables(
        _estimates(read.reports, audit[audit["species"].isin(step.species)], places), others, run.findings.warnings
    )


def _estimates(reports: pd.DataFrame, audit: pd.DataFrame, places: ReportingPlaces) -> pd.DataFrame:
    """A row for each unit, year and species. A table whose counts are by species keeps its own columns."""
    used = audit["status"] == "used"
    lines = pd.concat([audit[used], audit[~used]]).drop_duplicates(["unit", "year", "species"]).sort_index()
    rows = reports.loc[lines["report"]].set_axis(lines.index)
    rows = rows.drop(columns=["where", "row", "date", "contradiction", "unit", *ESTIMATE], errors="ignore")
    plain = reports["species"].notna().all()
    rows = rows.drop(
        columns=[name for name in ("indigenous", "elimination", "includes_private") if not rows[name].any()]
    )
    if not plain:
        rows = rows[[name for name in _ABOUT_UNITS if name in rows]].assign(
            species=lines["species"], population=places.population[places.at(lines)]
        )
        if reports["population_at_risk"].notna().any():
            pf, pv = (places.at_risk[species][places.at(lines)] for species in ("pf", "pv"))
            rows["population_at_risk"] = np.where(lines["species"] == "pf", pf, pv)
    rows = rows[[name for name in rows if rows[name].notna().any() or (plain and name in _PLAIN)]]
    return rows.join(lines[list(ESTIMATE)].where(used)).reset_index(drop=True)


def care_seeking(surveys: Table, *, settings: Path | None = None, overrides: Mapping[str, Any] | None = None) -> Tables:
    """Model the shares of children with fever who are taken to public care, and to any care.

    Args:
        surveys: A table of `unit_id, year, seek_public, seek_any`, as shares from 0 to 1, each with an optional
            `_lower` and `_upper`.
        settings: A TOML file with the blocks `[reports]`, `[care_seeking]` and `[series]` of a run, and optionally
            `years`, `species`, `seed` and `preset`.
        overrides: Settings to change, by dotted name.

    Returns:
        A `table` of both shares with their 95% bounds, for every year of each country that is surveyed or has a region.

    Example:
        >>> surveys = pd.DataFrame({"unit_id": list("AABBCC"), "year": [2010, 2014] * 3})
        >>> surveys["seek_public"] = [0.30, 0.35, 0.50, 0.52, 0.41, 0.47]
        >>> surveys["seek_any"] = [0.55, 0.62, 0.70, 0.71, 0.60, 0.68]
        >>> shares = malariacube.care_seeking(surveys, overrides={"care_seeking.draws": 100}).table
        >>> shares.query("unit_id == 'A'")["year"].tolist()
        [2010, 2011, 2012, 2013, 2014]
    """
    step = _settings(settings, overrides, "care_seeking.surveys.path", surveys)
    with _scratch() as run:
        care = read_report_inputs(None, step.care_seeking, None, None, run.findings).care
        run.findings.stop_on_problems()
        assert care is not None and step.care_seeking is not None
        span = step.years or (int(care.surveys["year"].min()), int(care.surveys["year"].max()))
        table = modelled_care(run, care, list(care.regions), span, step.care_seeking.draws, step.seed)
    return Tables(table, {}, run.findings.warnings)


def series(
    cases: Table,
    *,
    settings: Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    draws: bool = False,
    progress: Observer | None = None,
) -> Tables:
    """Fit time series of cases, and fill the missing years.

    Args:
        cases: A table of `unit_id, year, species, population, cases, cases_lower, cases_upper`, in which a blank count
            is unknown. `region`, `parent_id`, `level` and `population_at_risk` are optional.
        settings: A TOML file with the blocks `[reports]`, `[care_seeking]` and `[series]` of a run, and optionally
            `years`, `species`, `seed` and `preset`.
        overrides: Settings to change, by dotted name.
        draws: Also give the table `draws`, with every draw of every series.
        progress: A function that is told `(stage, done, total)` as jobs end.

    Returns:
        A `table` with those seven columns for every unit and year, where the bounds are a 95% interval, and with the
        `reported` count and the `model`. A country with no count at all stays blank, with a warning.

    Example:
        >>> counts = pd.DataFrame({"unit_id": "A", "year": range(2010, 2016), "species": "pf", "population": 1e6})
        >>> counts["cases"] = [9000, 8000, None, 6000, 5000, 4000]
        >>> filled = malariacube.series(counts).table.set_index("year")
        >>> bool(6000 < filled.loc[2012, "cases"] < 8000)
        True
    """
    step = _settings(settings, overrides, "cases.path", cases)
    assert step.cases is not None
    with _scratch(progress) as run:
        read = read_report_inputs(None, None, step.series, None, run.findings)
        table = read_series_table(step.cases, run.findings)
        run.findings.stop_on_problems()
        if others := int((~table["species"].isin(step.species)).sum()):
            run.findings.warn(f"{step.cases.path}: {others} rows are of a species that is not wanted.")
        table, places = places_of(table, step.years, step.cases.path, run.findings)
        table = table[table["species"].isin(step.species)]
        for where in table["where"][np.isnan(places.population[table["unit"], 0])].groupby(table["unit"]).first():
            run.findings.problem(where, "the unit has no population in any year", "Give at least one")
        known = table[table["cases"].notna()]
        if known.empty:
            run.findings.problem(step.cases.path, "has no count of a wanted species", "Give at least one")
        run.findings.stop_on_problems()
        fitted = fit_all(
            run, series_of(run.findings, step, step.series, read, places, known, _masks(step, places, known))
        )
    rows = _every_year(table, fitted, places, run)
    rows = rows[rows["year"].between(*step.years)].reset_index(drop=True) if step.years else rows
    keys = ["unit_id", *["level"] * bool(table["level"].notna().any()), "year", "species"]
    extra = {}
    if step.series.urban_rural and read.urban_rural is not None:
        extra["urban_rural"] = urban_rural(rows, read.urban_rural, step.series.urban_rural, run.findings)
        run.findings.stop_on_problems()
    if draws:
        drawn = rows.dropna(subset="cases").reset_index(drop=True)
        names = [f"draw_{k + 1}" for k in range(step.series.draws)]
        extra["draws"] = drawn[keys].join(pd.DataFrame(list(drawn["series"]), columns=names))
    return Tables(rows[[*keys, "population", *ESTIMATE, "reported", "model"]], extra, run.findings.warnings)


def _every_year(table: pd.DataFrame, fitted: pd.DataFrame, places: ReportingPlaces, run: Run) -> pd.DataFrame:
    """Units with no count at all stay blank."""
    pairs = pd.concat([table[["unit", "species"]], fitted[["unit", "species"]]]).drop_duplicates()
    rows = pairs.merge(pd.DataFrame({"year": places.years}), how="cross").merge(fitted, how="left")
    given = rows[["unit", "year", "species"]].merge(table[["unit", "year", "species", "population"]], how="left")
    rows["population"] = given["population"].fillna(pd.Series(places.population[places.at(rows)]))
    rows = with_names(rows, places)
    blank = rows["cases"].isna().groupby([rows["unit_id"], rows["species"]]).transform("all")
    for (unit_id, species), _ in rows[blank].groupby(["unit_id", "species"]):
        run.findings.warn(f"Unit {unit_id} has no {species} count in any year, so its series is blank.")
    return rows


def _settings(path: Path | None, overrides: Mapping[str, Any] | None, key: str, table: Table) -> StepSettings:
    return load(StepSettings, path or StepSettings(), {key: table_path(table, key)} | dict(overrides or {}))


def _masks(settings: StepSettings, places: ReportingPlaces, counts: pd.DataFrame) -> dict[str, np.ndarray]:
    needed = settings.zero_mask_after
    if needed is None:
        needed = ModelSettings(**PRESETS[settings.preset]).zero_mask_after
    present = [species for species in settings.species if (counts["species"] == species).any()]
    return {species: places.masked(counts, species, needed) for species in present}


@contextmanager
def _scratch(progress: Observer | None = None) -> Iterator[Run]:
    with tempfile.TemporaryDirectory(prefix="malariacube-") as folder:
        yield Run(Folder(folder), observers=[progress] if progress else [])
