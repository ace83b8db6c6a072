"""`adjust`, `care_seeking` and `series`, as functions that give tables. They start no server or cluster."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from malariacube.flows.context import Observer, Run
from malariacube.flows.report_steps import adjusted, modelled_care, published_audit, series_of, with_names
from malariacube.flows.series import fit_all, urban_rural
from malariacube.models.reports.places import Places
from malariacube.readers.places import places_of
from malariacube.readers.reports import read_report_inputs, read_series_table
from malariacube.readers.settings import load
from malariacube.schemas.base import resolve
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
        for own, table in tables.items():
            Folder(folder).write(own, (as_parquet if ending.lower() == ".parquet" else as_csv)(table))
        return [f"{folder}/{own}" for own in tables]


def _split(url: str) -> tuple[str, str]:
    folder, name = url.rsplit("/", 1) if "://" in url else os.path.split(url)
    return folder, name


def adjust(reports: Path, *, settings: Path | None = None, overrides: Mapping[str, Any] | None = None) -> Tables:
    """Estimates of cases from a table of raw reports, with the `audit` of every row. Bad input raises `InputError`."""
    own = _settings(settings, overrides, "reports.path", reports)
    with _scratch() as run:
        read = read_report_inputs(own.reports, own.care_seeking, None, None, run.findings)
        if read.reports is None or read.reports.empty:
            run.findings.stop_on_problems()
        assert read.reports is not None
        read.reports, places = places_of(read.reports, own.years, os.fspath(reports), run.findings)
        audit = adjusted(run, own, read, places)
        run.findings.stop_on_problems()
    masks = _masks(own, places, audit[audit["status"] == "used"])
    others = {"audit": published_audit(audit, places, masks)} | run.tables
    return Tables(
        _estimates(read.reports, audit[audit["species"].isin(own.species)], places), others, run.findings.warnings
    )


def _estimates(reports: pd.DataFrame, audit: pd.DataFrame, places: Places) -> pd.DataFrame:
    """A row for each unit, year and species. A table whose counts are by species keeps its own columns."""
    used = audit["status"] == "used"
    lines = pd.concat([audit[used], audit[~used]]).drop_duplicates(["unit", "year", "species"]).sort_index()
    rows = reports.loc[lines["report"]].set_axis(lines.index)
    rows = rows.drop(columns=["where", "row", "date", "contradiction", "unit", *ESTIMATE], errors="ignore")
    plain = reports["species"].notna().all()
    rows = rows.drop(columns=[name for name in ("indigenous", "elimination") if not rows[name].any()])
    if not plain:
        rows = rows[[name for name in _ABOUT_UNITS if name in rows]].assign(
            species=lines["species"], population=places.population[places.at(lines)]
        )
        if reports["population_at_risk"].notna().any():
            pf, pv = (places.at_risk[species][places.at(lines)] for species in ("pf", "pv"))
            rows["population_at_risk"] = np.where(lines["species"] == "pf", pf, pv)
    rows = rows[[name for name in rows if rows[name].notna().any() or (plain and name in _PLAIN)]]
    return rows.join(lines[list(ESTIMATE)].where(used)).reset_index(drop=True)


def care_seeking(surveys: Path, *, settings: Path | None = None, overrides: Mapping[str, Any] | None = None) -> Tables:
    """Shares who seek public and any care, with 95% bounds, for each country that is surveyed or has a region."""
    own = _settings(settings, overrides, "care_seeking.surveys.path", surveys)
    with _scratch() as run:
        care = read_report_inputs(None, own.care_seeking, None, None, run.findings).care
        run.findings.stop_on_problems()
        assert care is not None and own.care_seeking is not None
        span = own.years or (int(care.surveys["year"].min()), int(care.surveys["year"].max()))
        table = modelled_care(run, care, list(care.regions), span, own.care_seeking.draws, own.seed)
    return Tables(table, {}, run.findings.warnings)


def series(
    cases: Path,
    *,
    settings: Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    draws: bool = False,
    progress: Observer | None = None,
) -> Tables:
    """A series with 95% bounds for every unit and year of a table of cases. `draws` adds a table of them all."""
    own = _settings(settings, overrides, "cases.path", cases)
    assert own.cases is not None
    with _scratch(progress) as run:
        read = read_report_inputs(None, None, own.series, None, run.findings)
        table = read_series_table(own.cases, run.findings)
        run.findings.stop_on_problems()
        if others := int((~table["species"].isin(own.species)).sum()):
            run.findings.warn(f"{own.cases.path}: {others} rows are of a species that is not wanted.")
        table, places = places_of(table, own.years, own.cases.path, run.findings)
        table = table[table["species"].isin(own.species)]
        for where in table["where"][np.isnan(places.population[table["unit"], 0])].groupby(table["unit"]).first():
            run.findings.problem(where, "the unit has no population in any year", "Give at least one")
        known = table[table["cases"].notna()]
        if known.empty:
            run.findings.problem(own.cases.path, "has no count of a wanted species", "Give at least one")
        run.findings.stop_on_problems()
        fitted = fit_all(run, series_of(run, own, own.series, read, places, known, _masks(own, places, known)))
    rows = _every_year(table, fitted, places, run)
    rows = rows[rows["year"].between(*own.years)].reset_index(drop=True) if own.years else rows
    keys = ["unit_id", *["level"] * bool(table["level"].notna().any()), "year", "species"]
    extra = {}
    if own.series.urban_rural and read.urban_rural is not None:
        extra["urban_rural"] = urban_rural(rows, read.urban_rural, own.series.urban_rural, run.findings)
        run.findings.stop_on_problems()
    if draws:
        drawn = rows.dropna(subset="cases").reset_index(drop=True)
        names = [f"draw_{k + 1}" for k in range(own.series.draws)]
        extra["draws"] = drawn[keys].join(pd.DataFrame(list(drawn["series"]), columns=names))
    return Tables(rows[[*keys, "population", *ESTIMATE, "reported", "model"]], extra, run.findings.warnings)


def _every_year(table: pd.DataFrame, fitted: pd.DataFrame, places: Places, run: Run) -> pd.DataFrame:
    """Units with no count at all stay blank."""
    pairs = pd.concat([table[["unit", "species"]], fitted[["unit", "species"]]]).drop_duplicates()
    rows = pairs.merge(pd.DataFrame({"year": places.years}), how="cross").merge(fitted, how="left")
    given = rows[["unit", "year", "species"]].merge(table[["unit", "year", "species", "population"]], how="left")
    rows["population"] = given["population"].fillna(pd.Series(places.population[places.at(rows)]))
    rows = with_names(rows, places)
    for (unit_id, species), _ in rows[rows["cases"].isna()].groupby(["unit_id", "species"]):
        run.findings.warn(f"Unit {unit_id} has no {species} count in any year, so its series is blank.")
    return rows


def _settings(path: Path | None, overrides: Mapping[str, Any] | None, key: str, table: Path) -> StepSettings:
    return load(StepSettings, path or StepSettings(), {key: resolve(os.fspath(table))} | dict(overrides or {}))


def _masks(settings: StepSettings, places: Places, counts: pd.DataFrame) -> dict[str, np.ndarray]:
    needed = settings.zero_mask_after
    if needed is None:
        needed = ModelSettings(**PRESETS[settings.preset]).zero_mask_after
    present = [species for species in settings.species if (counts["species"] == species).any()]
    return {species: places.masked(counts, species, needed) for species in present}


@contextmanager
def _scratch(progress: Observer | None = None) -> Iterator[Run]:
    with tempfile.TemporaryDirectory(prefix="malariacube-") as folder:
        yield Run(Folder(folder), observers=[progress] if progress else [])
