"""Turn cumulative counts into those of each period."""

from collections.abc import Mapping

import pandas as pd

from malariacube.readers.tables import layout
from malariacube.readers.tables.calendars import Step
from malariacube.readers.tables.captions import Caption, Place
from malariacube.readers.tables.layout import FIRST, LENGTH, ROW, STEP, STEPS, groups
from malariacube.readers.tables.spelling import rows_named
from malariacube.readers.tables.sums import Sums

_LEAST_RISES = 10
_LEAST_PERIODS = 4
_RARE = 0.02
_COMMON = 0.2
"""Falls for each rise: as corrections leave in running totals, and as ordinary counts pass."""
_SETTLE = "If they are running totals, set `cumulative = true`, and otherwise `cumulative = false`"


def without_running_totals(rows: pd.DataFrame, sums: Sums, claims: Mapping[str, Caption | None]) -> pd.DataFrame:
    """`claims` has each column of counts, with any words that call it cumulative."""
    in_periods = rows[STEP] > Step.YEAR if len(rows) else pd.Series(dtype=bool)
    is_asked = sums.file.cumulative or any(claims.values())
    if sums.file.cumulative is False or "year" not in rows or not (in_periods.any() or is_asked):
        return rows
    ordered = (rows[in_periods] if in_periods.any() else rows).sort_values(["year", FIRST], kind="stable")
    series = groups(ordered, _series_keys(rows, sums))
    if ordered[["year", FIRST]].assign(series=series).duplicated().any():
        if sums.file.cumulative:
            cause = "has several rows for one unit and period, so its running totals cannot be followed"
            sums.findings.problem(sums.file.path, cause, "Name the columns that tell them apart in `add_up`")
        return rows
    series_year = groups(ordered[["year"]].assign(series=series), ["series", "year"])
    running = [name for name, claim in claims.items() if _is_running(ordered, name, series, series_year, claim, sums)]
    if not running:
        return rows
    rows = rows.copy()
    for name in (name for name in sums.counts if layout.value_of(name) in running):
        values = ordered[name].dropna()
        turns = values.groupby(series).diff()[~series_year[values.index].duplicated()].dropna()
        restarts = in_periods.any() and (turns < 0).sum() > _RARE * len(turns)
        rows.loc[values.index, name] = values.groupby(series_year if restarts else series).diff().fillna(values)
        if name in running:
            start = "since the start of each year" if restarts or turns.empty else "since the first row"
            sums.findings.note(f"{sums.file.path}: `{name}` is read as cumulative counts, {start}.")
    return _over_gaps(rows, ordered, series_year, running) if in_periods.any() else rows


def _series_keys(rows: pd.DataFrame, sums: Sums) -> list[str]:
    keys = [name for name in (*sums.keys, *sums.places, *sums.parts) if name != "year"]
    if sums.file.add_up is not True:
        return keys
    others = [name for name in layout.file_columns(rows) if name not in (*sums.schema.columns, *sums.dates, *keys)]
    return keys + [name for name in others if not layout.holds_numbers(rows[name].dropna())]


def _is_running(
    ordered: pd.DataFrame, name: str, series: pd.Series, series_year: pd.Series, claim: Caption | None, sums: Sums
) -> bool:
    """It is if the settings say so, or if both the words and the numbers do. One without the other is named."""
    if sums.file.cumulative:
        return True
    path = sums.file.path
    values = ordered[name].dropna()
    is_yearly = (ordered[STEP] == Step.YEAR).all()
    if not claim:  # a season's rise is no evidence
        covered = (ordered[LENGTH] / ordered[STEPS])[values.index].groupby(series_year)
        values = values[(covered.transform("size") >= _LEAST_PERIODS) & (covered.transform("sum") > 0.5)]
    changes = values.groupby(series if is_yearly else series_year).diff()
    rises = (changes > 0).sum()
    falls = (changes < 0).sum()
    if not claim:
        if rises >= _LEAST_RISES and falls <= _RARE * rises:
            seldom = "seldom" if falls else "never"
            sums.findings.doubt(f"{path}: `{name}` {seldom} falls within a year, as cumulative counts do. {_SETTLE}.")
        return False
    if falls > _COMMON * rises or (is_yearly and not rises):
        if falls and not is_yearly and claim.place == Place.HEADING:
            cause = f"{claim} speaks of cumulative counts, but they often fall, so they were added up"
            sums.findings.doubt(f"{path}: {cause}. {_SETTLE}.")
        return False
    if is_yearly:
        sums.findings.doubt(f"{path}: {claim} speaks of cumulative counts, and they rise over the years. {_SETTLE}.")
        return False
    if falls:
        where = f"{path}, {rows_named(ordered[ROW][changes.index[changes < 0]])}"
        sums.findings.problem(where, f"{claim} speaks of cumulative counts, but `{name}` falls here", _SETTLE)
        return False
    return claim.place == Place.HEADING or rises > 0


def _over_gaps(rows: pd.DataFrame, ordered: pd.DataFrame, series_year: pd.Series, names: list[str]) -> pd.DataFrame:
    """A running total covers all the time since the one before it, so a period between them is not missing."""
    has_value = ordered[names].notna().any(axis=1)
    ends = (ordered[FIRST] + ordered[LENGTH])[has_value]
    starts = ends.groupby(series_year).shift(fill_value=0)
    rows.loc[ends.index, FIRST] = starts
    rows.loc[ends.index, LENGTH] = ends - starts
    is_followed = has_value[::-1].groupby(series_year).cummax()[::-1]
    return rows.drop(index=ordered.index[is_followed & ~has_value])
