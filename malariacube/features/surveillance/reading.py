"""Read raw reports, care-seeking surveys, indicators and the tables of time series."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pandera.pandas as pa

from malariacube.features.surveillance.reports.sources import contradictions
from malariacube.readers.boundaries.units import Units
from malariacube.readers.files import checksum
from malariacube.readers.tables.basis import with_basis
from malariacube.readers.tables.cases import match_units, refuse_repeats
from malariacube.readers.tables.table import read_table
from malariacube.schemas import report_tables as tables
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import TableFile
from malariacube.schemas.reports import CareSeekingSettings, ReportsSettings, SeriesSettings

_YES = ("yes", "y", "true", "1", "1.0")
_NO = ("no", "n", "false", "0", "0.0", "na")


@dataclass(frozen=True)
class CareInputs:
    surveys: pd.DataFrame
    indicators: pd.DataFrame
    regions: dict[str, str]
    covariates: dict[str, tuple[str, ...]]
    """The indicators of the `public` and the `any` model."""


@dataclass
class ReportInputs:
    """The tables of the optional blocks. One is None if its block is absent, or if it could not be read."""

    reports: pd.DataFrame | None = None
    care: CareInputs | None = None
    indicators: pd.DataFrame | None = None
    urban_rural: pd.DataFrame | None = None
    checksums: dict[str, str] = field(default_factory=dict)


def read_report_inputs(
    reports: ReportsSettings | None,
    care: CareSeekingSettings | None,
    series: SeriesSettings | None,
    units: Units | None,
    findings: Findings,
) -> ReportInputs:
    """Every block is read, so that all their problems are heard at once."""
    read = ReportInputs()
    with findings.collecting():
        read.reports = read_reports(reports, units, findings) if reports else None
    with findings.collecting():
        read.care = read_care(care, findings) if care else None
    with findings.collecting():
        read.indicators = read_indicators(series.indicators, findings) if series else None
    if series and series.urban_rural:
        with findings.collecting():
            read.urban_rural = _read_unique(series.urban_rural, tables.URBAN_RURAL, ["unit_id"], findings)
    files: list[TableFile | None] = [reports]
    files += [care.surveys, care.indicators, care.regions] if care else []
    files += [series.indicators, series.urban_rural] if series else []
    if not findings.problems:
        read.checksums = {file.path: checksum(file.path) for file in files if file}
    return read


def read_located(file: TableFile, schema: pa.DataFrameSchema, findings: Findings) -> pd.DataFrame:
    """A table with each row's `where`, still indexed by row number."""
    before = len(findings.problems)
    table = read_table(file, schema, findings)
    if table.empty and len(findings.problems) == before:
        raise InputError(Problem(file.path, "has no rows", "Add the rows under the header"))
    places = zip(table.index, table["unit_id"], strict=True)
    return table.assign(where=[f"{file.path}, row {row} (unit {unit_id})" for row, unit_id in places])


def _read_unique(file: TableFile, schema: pa.DataFrameSchema, keys: list[str], findings: Findings) -> pd.DataFrame:
    table = read_located(file, schema, findings)
    refuse_repeats(table, keys, file.path, findings)
    return table


def read_reports(file: ReportsSettings, units: Units | None, findings: Findings) -> pd.DataFrame:
    """With `row`, `where`, `date`, `contradiction` and, given boundaries, `unit`."""
    table = read_located(file, tables.REPORTS, findings)
    if unknown := [name for name in table if name not in (*tables.REPORTS.columns, "where", "name")]:
        findings.warn(f"{file.path}: columns {some(unknown)} are not used. Map them with `columns` if they should be.")
    if len(table) and table[list(tables.COUNTS)].isna().all(axis=None):
        raise InputError(Problem(file.path, "has no counts", f"Give at least one of {', '.join(tables.COUNTS)}"))
    if units is not None:
        table = with_basis(match_units(table, units, file.path, findings), file, units, findings)
    keys = ["unit"] if units else ["unit_id", "level"]
    keys = [key for key in (*keys, "year", "species", "source", "published") if table[key].notna().any()]
    if keys:
        refuse_repeats(table[[*{*keys, "unit_id"}]].astype(object).fillna(""), keys, file.path, findings)
    table = table.assign(row=table.index).reset_index(drop=True)
    for name in ("indigenous", "elimination", "includes_private"):
        said = table[name].str.lower()
        _refuse(table, said.notna() & ~said.isin(_YES + _NO), name, "Write yes or no", findings)
        table[name] = said.isin(_YES)
    table["exclude"] = table["exclude"].mask(table["exclude"].str.lower().isin(_NO))
    published = table["published"].str.removesuffix(".0")
    table["date"] = pd.to_datetime(published, format="ISO8601", errors="coerce", utc=True).dt.tz_localize(None)
    _refuse(table, published.notna() & table["date"].isna(), "published", "Write 2021 or 2021-12-06", findings)
    table["contradiction"] = contradictions(table)
    for row in table[table["contradiction"].notna() & table["exclude"].isna()].to_dict("records"):
        if file.contradictions == "refuse":
            remedy = 'Correct the row, or set `reports.contradictions = "exclude"`'
            findings.problem(row["where"], row["contradiction"], remedy)
    return table


def _refuse(table: pd.DataFrame, wrong: pd.Series, name: str, remedy: str, findings: Findings) -> None:
    for where, text in zip(table["where"][wrong], table[name][wrong], strict=True):
        findings.problem(where, f"`{name}` is {text[:80]!r}", remedy)


def read_indicators(file: TableFile | None, findings: Findings) -> pd.DataFrame:
    columns = {"unit_id": str, "year": int, "indicator": str, "value": float}
    if file is None:
        return pd.DataFrame(columns=list(columns)).astype(columns)
    table = _read_unique(file, tables.INDICATORS, ["unit_id", "year", "indicator"], findings)
    return table[list(columns)].dropna(subset="value").reset_index(drop=True)


def read_care(settings: CareSeekingSettings, findings: Findings) -> CareInputs:
    surveys = read_located(settings.surveys, tables.CARE_SURVEYS, findings)
    indicators = read_indicators(settings.indicators, findings)
    covariates = {}
    known = tuple(sorted(indicators["indicator"].unique()))
    for kind, named in (("public", settings.public_covariates), ("any", settings.any_covariates)):
        lower, share, upper = (surveys[f"seek_{kind}{end}"] for end in ("_lower", "", "_upper"))
        for where in surveys["where"][(lower > share) | (share > upper) | (lower.isna() != upper.isna())]:
            findings.problem(where, f"`seek_{kind}` does not lie between two bounds", "Give both, in order, or neither")
        if share.isna().all():
            findings.problem(settings.surveys.path, f"has no value of `seek_{kind}`", "Add at least one")
        covariates[kind] = known if named is None else named
        for name in sorted(set(covariates[kind]) - set(known)):
            where = f"setting `care_seeking.{kind}_covariates`"
            findings.problem(where, f"{name} is no indicator", f"Add its rows, or choose among: {some(known, 20)}")
    for where in surveys["where"][surveys["seek_public"] > surveys["seek_any"]]:
        findings.problem(where, "more seek public care than any care", "Correct the shares; any care includes public")
    regions: dict[str, str] = {}
    if settings.regions:
        rows = _read_unique(settings.regions, tables.REGIONS, ["unit_id"], findings)
        regions = dict(zip(rows["unit_id"], rows["region"], strict=True))
        if lacking := sorted(set(surveys["unit_id"]) - set(regions)):
            findings.problem(settings.regions.path, f"has no region for {some(lacking)}", "Add their rows")
    return CareInputs(surveys[list(tables.CARE_SURVEYS.columns)], indicators, regions, covariates)


def read_series_table(file: TableFile, findings: Findings) -> pd.DataFrame:
    table = read_located(file, tables.SERIES_INPUT, findings)
    keys = ["unit_id", "year", "species"] + ["level"] * bool(table["level"].notna().any())
    refuse_repeats(table.assign(level=table["level"].fillna(-1)), keys, file.path, findings)
    table["basis"] = table["basis"].str.lower()
    lower, cases, upper = table["cases_lower"], table["cases"], table["cases_upper"]
    people = np.fmin(table["population_at_risk"], table["population"])
    has_parent = table["parent_id"].notna().groupby(table["unit_id"]).transform("any")
    faults = {
        ("has only one bound", "Give both bounds or neither"): lower.isna() != upper.isna(),
        ("has cases outside their bounds", "Correct the count or its bounds"): (lower > cases) | (cases > upper),
        ("has an unknown `basis`", "Write total or pattern"): ~table["basis"]
        .fillna("total")
        .isin(["total", "pattern"]),
        ("gives a pattern, but has no `parent_id`", "Add it"): table["basis"].eq("pattern") & ~has_parent,
        ("has cases but no people", "Correct the population"): (cases > 0) & (people == 0),
    }
    for fault, wrong in faults.items():
        for where in table["where"][wrong]:
            findings.problem(where, *fault)
    return table.reset_index(drop=True)
