"""Share the weeks, months and other periods of a table's rows among the months of their years."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from malariacube.readers.tables.calendars import Step
from malariacube.readers.tables.layout import FIRST, LENGTH, MIXED, SIGN, SPAN, STEP, STEPS

CASES = [f"cases {month}" for month in range(12)]
COVERED = [f"covered {month}" for month in range(12)]
_MONTH_STARTS = np.cumsum([0, 31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]) / 365.25


def by_month(rows: pd.DataFrame, keys: Sequence[str], parts: Sequence[str]) -> pd.DataFrame:
    """A row for each of `keys`, which include the year, with its `CASES` and the shares of its months `COVERED`.

    Where a month lacks one of the `parts` that are added up, it is covered by the others' usual share of the cases.
    """
    counted = rows["cases"].notna().to_numpy()[:, None]
    shares, covered = _overlaps(rows)
    sign = rows.get(SIGN, pd.Series(1.0, rows.index)).astype(float)
    values = np.hstack([shares * (sign * rows["cases"].fillna(0)).to_numpy()[:, None], covered * counted])
    labels = [rows[name] for name in (*keys, *parts)]
    of_parts = pd.DataFrame(values, rows.index, CASES + COVERED).groupby(labels, dropna=False).sum()

    def by_key(values: pd.DataFrame | pd.Series) -> pd.api.typing.DataFrameGroupBy:
        return values.groupby(level=list(range(len(keys))), dropna=False)  # type: ignore[return-value]

    size = (of_parts[CASES].sum(axis=1).abs() + 0.01) / of_parts[COVERED].sum(axis=1).where(lambda months: months > 0)
    size = size.fillna(by_key(size).transform("mean"))
    if MIXED in parts:  # mixed infections are rare, so their rows come and go
        size = size.mask(of_parts.index.get_level_values(MIXED).astype(bool), 0)
    cases = by_key(of_parts[CASES]).sum().clip(lower=0)
    share = by_key(of_parts[COVERED].clip(upper=1).mul(size, axis=0)).sum().div(by_key(size).sum(), axis=0)
    share = share.fillna(0).round(6)
    share = share.mask((share == 0) & (cases.to_numpy() > 0), 1.0)
    if (sign < 0).any():  # a difference of counts needs them all
        share = share.where(share == 1, 0.0)
    return cases.where(share.to_numpy() > 0).join(share).reset_index()


def _overlaps(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Rows × 12: the share of the row that lies in each month, and the share of each month that the row covers.

    A year's weeks are stretched over its days, so that its months add up to the same as its weeks.
    """
    spans = rows[SPAN].astype(int)
    ends = np.column_stack([spans[FIRST], spans[FIRST] + spans[LENGTH]])
    by_days = np.interp(ends / spans[[STEPS]].to_numpy(), _MONTH_STARTS, np.arange(13))
    start, stop = np.where(spans[[STEP]] == Step.MONTH, ends, by_days).T[..., None]
    months = np.arange(12)
    covered = (np.minimum(stop, months + 1) - np.maximum(start, months)).clip(0)
    shares = np.where(stop > start, covered / (stop - start).clip(1e-9), months == start)  # Pagume has no length
    return shares, covered


def as_months(years: pd.DataFrame, unit: np.ndarray, first_year: int, shape: tuple[int, int]) -> tuple[np.ndarray, ...]:
    """From rows of `by_month` to units × months of cases, and of the shares covered. Other years are left out."""
    whole_years = -(-shape[1] // 12)
    year = years["year"].to_numpy(int) - first_year
    inside = (year >= 0) & (year < whole_years) & (unit >= 0)
    arrays = []
    for columns, blank in ((CASES, np.nan), (COVERED, 0.0)):
        values = np.full((shape[0], whole_years, 12), blank)
        values[unit[inside], year[inside]] = years[columns].to_numpy()[inside]
        arrays.append(values.reshape(shape[0], -1)[:, : shape[1]])
    return tuple(arrays)
