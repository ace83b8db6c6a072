"""Tables whose rows describe a unit and all that it holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pandera.pandas as pa

from malariacube.geo.tree import Tree
from malariacube.readers.boundaries.units import Units
from malariacube.readers.tables.cases import match_units, refuse_repeats
from malariacube.readers.tables.table import read_table
from malariacube.schemas.errors import Findings
from malariacube.schemas.files import TableFile
from malariacube.schemas.tables import CASES, YEAR, count, text

ANY_YEAR = pa.Column("Int64", YEAR.checks, required=False, nullable=True)


def amount(*, required: bool = True, blank: bool = False) -> pa.Column:
    """A rate or an index: not negative, and averaged over monthly rows where a count would be added up."""
    return pa.Column(float, count().checks, required=required, nullable=blank)


def positive(*, required: bool = True, most: float = np.inf) -> pa.Column:
    """A number above zero. Where the column is optional, so are its cells."""
    error = "must be above 0" + (f" and at most {most:g}" if most < np.inf else "")
    check = pa.Check.in_range(0, most, include_min=False, error=error)
    return pa.Column(float, check, required=required, nullable=not required)


def read_rows(
    file: TableFile, columns: Mapping[str, pa.Column], findings: Findings, key: str = "unit_id"
) -> pd.DataFrame:
    """The table, with each row's origin in `where`."""
    table = read_table(file, pa.DataFrameSchema({key: text(), **columns}), findings)
    what = key.removesuffix("_id")
    return table.assign(where=[f"{file.path}, row {row} ({what} {name})" for row, name in table[key].items()])


def read_unit_rows(file: TableFile, columns: Mapping[str, pa.Column], units: Units, findings: Findings) -> pd.DataFrame:
    """Rows with their `unit`, each of one year or, without one, of all years."""
    table = read_rows(file, {"level": CASES.columns["level"], "year": ANY_YEAR, **columns}, findings)
    table = match_units(table, units, file.path, findings)
    dated = table["year"].notna()
    refuse_repeats(table[dated], ["unit", "year"], file.path, findings)
    refuse_repeats(table[table["unit"].isin(table["unit"][~dated])], ["unit"], file.path, findings)
    return table


def refuse(rows: pd.DataFrame, cause: str, remedy: str, findings: Findings) -> None:
    """Report each row. `cause` may name its columns in braces."""
    for row in rows.to_dict("records"):
        findings.problem(row["where"], cause.format_map(row), remedy)


def nearest(tree: Tree, chosen: np.ndarray) -> np.ndarray:
    """For each unit, the finest of the chosen units that is it or holds it, or -1."""
    found = np.full(len(tree), -1)
    found[chosen] = chosen
    above = tree.parent
    while (open_ := (found < 0) & (above >= 0)).any():
        found[open_] = found[above[open_]]
        above = np.where(above >= 0, tree.parent[above], -1)
    return found


@dataclass(frozen=True)
class Spread:
    """A column on every unit. A unit without a value has that of the finest unit above it."""

    values: np.ndarray
    """Years × units, NaN where there is none. Values are linear between a unit's years, and flat outside them."""
    source: np.ndarray
    """The unit that each one's values come from, or -1."""

    @classmethod
    def of(cls, rows: pd.DataFrame | None, column: str, tree: Tree, years: Sequence[int]) -> "Spread":
        values = np.full((len(years), len(tree) + 1), np.nan)
        given = []
        if rows is not None:
            for unit, series in rows[rows[column].notna()].sort_values("year").groupby("unit"):
                values[:, unit] = np.interp(years, series["year"].fillna(0).to_numpy(float), series[column])
                given.append(unit)
        source = nearest(tree, np.array(given, int))
        return cls(values[:, source], source)

    def filled(self, default: float) -> np.ndarray:
        return np.where(np.isnan(self.values), default, self.values)
