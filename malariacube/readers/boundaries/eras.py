"""Tie a table's rows to the units that there were in each row's year."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from malariacube.readers.boundaries.former_units import span
from malariacube.readers.boundaries.units import Era, Units
from malariacube.readers.tables.spelling import plain, rows_named
from malariacube.schemas.errors import Findings, some

Matcher = Callable[[pd.DataFrame, Units, Findings], pd.DataFrame]
"""Gives the rows that it can match, with `unit`, and reports the others."""
COUNTS = ["cases", "cases_lower", "cases_upper"]
_LABELS = {"unit_id", "level", "year", "month", "species", "where"}


def match_in_each_year(
    table: pd.DataFrame, units: Units, path: str, findings: Findings, match: Matcher
) -> pd.DataFrame:
    """Rows with no year are of the newest units.

    A count of cases whose unit has no one place among the run's units becomes a row for each of its parts, which
    share it by area until their people are known.
    """
    if not units.eras:
        return match(_with_outlines(table, units, units.shapeless, path, findings), units, findings)
    everyone = pd.concat([units.shapeless, *(era.units.table[["unit_id", "name"]] for era in units.eras)])
    matched = []
    for era, rows in _by_era(table, units):
        faults = copy(findings)  # which shares all but the problems
        faults.problems = []
        rows = match(_with_outlines(rows, era.units, everyone, path, faults), era.units, faults)
        when = "" if era is units.newest else f" among the boundaries of the years {span(era.first, era.last)}"
        findings.problems += [replace(problem, cause=problem.cause + when) for problem in faults.problems]
        matched.append(_in_places(rows, era, units, path, findings))
    return pd.concat(matched).sort_index(kind="stable")


def finest_in_years(units: Units, years: tuple[int, ...]) -> pd.DataFrame:
    """The `unit` and `year` of every place that stood for a finest unit in that year."""
    rows = []
    for year in years:
        finest = np.flatnonzero(units.tree.is_finest).tolist()
        if units.eras:
            era = units.era_of(year)
            finest = [place for unit in np.flatnonzero(era.units.tree.is_finest) for place in era.places[unit]]
        rows.append(pd.DataFrame({"unit": np.array(finest, int), "year": year}))
    return pd.concat(rows, ignore_index=True)


def _by_era(table: pd.DataFrame, units: Units) -> Iterator[tuple[Era, pd.DataFrame]]:
    assert units.newest
    year = pd.to_numeric(table["year"]).astype(float) if "year" in table else pd.Series(np.nan, table.index)
    yield units.newest, table[year.isna().to_numpy()]
    for era in units.eras:
        if len(rows := table[year.between(era.first, era.last).to_numpy()]):
            yield era, rows


def _with_outlines(
    table: pd.DataFrame, units: Units, known: pd.DataFrame, path: str, findings: Findings
) -> pd.DataFrame:
    """The rows, without those of `known` units that have no outline here. Such a row may only be blank or zero."""
    absent = _keys(known) - _keys(units.table) if len(known) else set()
    if not absent:
        return table
    homeless = table["unit_id"].map({text: plain(str(text)) in absent for text in table["unit_id"].unique()})
    homeless = homeless.to_numpy(bool)
    amounts = table[COUNTS[:1]] if COUNTS[0] in table else table.drop(columns=list(_LABELS), errors="ignore")
    is_empty = (amounts.select_dtypes("number").fillna(0) == 0).all(axis=1).to_numpy()
    if len(ids := table["unit_id"][homeless & is_empty].unique()):
        findings.warn(f"{path}: blank or zero rows of {some(ids)} are left out where those units have no polygon.")
    for unit_id, rows in table[homeless & ~is_empty].groupby("unit_id"):
        remedy = "Give it a polygon for those years, or move its figures to the unit that it lies in"
        findings.problem(f"{path}, {rows_named(rows.index)}", f"unit {unit_id} has no polygon", remedy)
    return table[~homeless]


def _keys(units: pd.DataFrame) -> set[str]:
    return {plain(text) or text for text in (*units["unit_id"], *units["name"])}


def _in_places(rows: pd.DataFrame, era: Era, units: Units, path: str, findings: Findings) -> pd.DataFrame:
    places = [era.places[unit] for unit in rows["unit"]]
    sizes = np.array(list(map(len, places)), int)
    place = np.array([part for parts in places for part in parts], int)
    divided = rows["unit_id"][sizes > 1].unique()
    rows = rows.iloc[np.repeat(np.arange(len(rows)), sizes)].assign(unit=place)
    rows["unit_id"] = pd.array(units.table["unit_id"].to_numpy()[place], dtype="str")
    if len(divided) and set(COUNTS) <= set(rows):
        row = np.repeat(np.arange(len(sizes)), sizes)
        area = shapely.area(units.table.geometry.to_numpy()[place])
        rows[COUNTS] = rows[COUNTS].mul(area / np.bincount(row, area)[row], axis=0)
    elif len(divided):
        cause = f"units {some(divided)} of the years {span(era.first, era.last)} now lie in parts of several units"
        findings.problem(path, cause + ", and only cases can be shared among those", "Give it for a coarser level")
        rows = rows[np.repeat(sizes == 1, sizes)]
    return rows
