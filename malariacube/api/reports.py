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
from malariacube.store.tables import as_csv, as_parquet

Path = str | os.PathLike[str]
_PLAIN = ("confirmed", "unconfirmed", "positivity", "completeness", *SEEKING)
_ABOUT_UNITS = ("unit_id", "level", "parent_id", "region", "name", "year", "species", "source")


@dataclass(frozen=True)
class Tables:
    """What a step gives."""

    table: pd.DataFrame
    others: dict[str, pd.DataFrame]
    """Further tables by name, such as `audit`."""
    warnings: list[str]

    def write(self, out: Path) -> list[str]:
        """Write the table as CSV, or Parquet by the name's ending, and each other beside it. Returns their paths."""
        folder, name = _split(resolve(os.fspath(out)))
        stem, ending = os.path.splitext(name)  # noqa: PTH122
        tables = {name: self.table} | {f"{stem}-{other}{ending}": table for other, table in self.others.items()}
        for file_name, table in tables.items():
            Folder(folder).write(file_name, (as_parquet if ending.lower() == ".parquet" else as_csv)(table))
        return [f"{folder}/{file_name}" for file_name in tables]


def _split(url: str) -> tuple[str, str]:
    folder, name = url.rsplit("/", 1) if "://" in url else os.path.split(url)
    return folder, name


def adjust(reports: Table, *, settings: Path | None = None, overrides: Mapping[str, Any] | None = None) -> Tables:
    """Estimates of cases from a table of raw reports, with the `audit` of every row. Bad input raises `InputError`."""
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
    """Shares who seek public and any care, with 95% bounds, for each country that is surveyed or has a region."""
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
    """A series with 95% bounds for every unit and year of a table of cases. `draws` adds a table of them all."""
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
