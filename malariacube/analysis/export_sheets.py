"""The unit table as Excel and GeoPackage, with a column for each metric."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from malariacube.report.cells import cell_of
from malariacube.report.subset import Subset
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.metrics import describe
from malariacube.store.headline import roughness
from malariacube.store.release import Release

_EXCEL_ROWS = 1_048_575
_GEOPACKAGE_COLUMNS = 1990
_STATISTICS = {"value": "", "lower": "_lower", "upper": "_upper"}
_LABELS = ("unit_id", "name", "level", "year", "species", "flag", "evidence", "covered")
_REMARKS = ("flag", "evidence", "covered")
_NARROW = "Choose fewer years, metrics or units, or write Parquet"
_ABOUT_BOUNDS = ("_lower, _upper", "The 95% interval. Estimates of counts can be added up; their bounds cannot.")
_ABOUT_CHANGES = [
    (
        "value, lower, upper",
        "The later year over the earlier, and the 95% interval of that ratio. 0.8 is a fall of 20%.",
    ),
    ("probability_of_fall", "The share of the replicates in which the later year is the lower."),
]


def wide(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each unit, year and species, in the table's order, with `cases`, `cases_lower` and so on."""
    labels = [name for name in _LABELS if name in table]
    statistics = [name for name in _STATISTICS if name in table]
    row = table.groupby([name for name in labels if name not in _REMARKS], sort=False, dropna=False).ngroup()
    values = table.assign(row=row).pivot(index="row", columns="metric", values=statistics)
    described = table.loc[~row.duplicated(), labels].reset_index(drop=True)
    if "flag" in table:  # one metric may have a flag that the others lack, as deaths do
        flags = pd.DataFrame({"row": row.to_numpy(), "word": table["flag"].str.split().to_numpy()}).explode("word")
        joined = flags.dropna().drop_duplicates().groupby("row")["word"].agg(" ".join)
        described["flag"] = joined.reindex(described.index, fill_value="")
    metrics = sorted(map(describe, table["metric"].unique()), key=lambda metric: metric.rank)
    columns = {
        metric.name + _STATISTICS[statistic]: values[statistic, metric.name].to_numpy()
        for metric in metrics
        for statistic in statistics
        if metric.has_interval or statistic == statistics[0]
    }
    return pd.concat([described, pd.DataFrame(columns)], axis=1)


def write_excel(table: pd.DataFrame, release: Release, path: Path) -> None:
    """A sheet of estimates, and one that says what they are."""
    is_change = "from_year" in table
    rows = table.replace(float("inf"), "from zero") if is_change else wide(table)
    if len(rows) > _EXCEL_ROWS:
        raise InputError(Problem(path.name, f"would have {len(rows):,} rows, more than Excel holds", _NARROW))
    book = Workbook(write_only=True)
    sheet = book.create_sheet("Estimates")
    sheet.freeze_panes = "C2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(rows.shape[1])}{len(rows) + 1}"
    _fill(sheet, [max(len(name) + 4, 24 if name == "name" else 12) for name in rows], rows.columns, rows.to_numpy())

    manifest = release.manifest
    rough = roughness(manifest.settings["replicates"])
    notes = [
        ("Release", release.id),
        *(_ABOUT_CHANGES if is_change else [_ABOUT_BOUNDS]),
        *((name, _meaning(name)) for name in table["metric"].unique() if not is_change),
        *(("Warning", text) for text in [*table.attrs.get("warnings", []), *manifest.warnings, *rough]),
        *(("Assumption", text) for text in manifest.assumptions),
    ]
    _fill(book.create_sheet("About"), [28, 120], ["Name", manifest.name], notes)
    book.save(path)


def _meaning(name: str) -> str:
    metric = describe(name)
    if metric.scale == 1:
        return f"{metric.label}: {metric.unit}".removesuffix(": ")
    return f"{metric.label}: multiply by {metric.scale:,.0f} for {metric.unit}"


def _fill(sheet: Any, widths: Sequence[int], header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    for column, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(column)].width = width
    titles = [cell_of(sheet, name) for name in header]
    for title in titles:
        title.font = Font(bold=True)
    sheet.append(titles)
    for row in rows:
        sheet.append([cell_of(sheet, v) if isinstance(v, str) else None if pd.isna(v) else v for v in row])


def write_geopackage(subset: Subset, path: Path) -> None:
    """A layer for each level and a feature for each unit, with fields such as `pf_cases_2016_lower`."""
    for level, rows in wide(subset.table).groupby("level"):
        units = subset.units[subset.units["level"] == level].set_index("unit_id")
        fields = {}
        for (species, year), yearly in rows.set_index("unit_id").groupby(["species", "year"]):
            for column in yearly.columns.drop(["name", "level", "year", "species"]):
                ending = next((end for end in ("_lower", "_upper") if column.endswith(end)), "")
                fields[f"{species}_{column.removesuffix(ending)}_{year}{ending}"] = yearly[column]
        if len(fields) > _GEOPACKAGE_COLUMNS:
            cause = f"would have {len(fields):,} fields, more than a GeoPackage holds"
            raise InputError(Problem(path.name, cause, _NARROW))
        features = units[["name", "level", "parent_id", "geometry"]].join(pd.DataFrame(fields)).reset_index()
        about = {"title": subset.release.manifest.name, "release": subset.release.id}
        features.to_file(path, driver="GPKG", layer=f"level_{level}", layer_metadata=about, promote_to_multi=True)
