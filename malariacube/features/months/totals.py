"""Put the totals of filled years into a run's case table, with their error."""

import numpy as np
import pandas as pd

from malariacube.features.months.counts import MonthlyCounts
from malariacube.features.months.estimates import FilledYears
from malariacube.planning.count_errors import FILL_FACTORS
from malariacube.readers.boundaries.eras import COUNTS
from malariacube.readers.tables.species import BOTH
from malariacube.schemas.settings import RunSettings

_Z95 = 1.959964


def with_filled_years(
    cases: pd.DataFrame, counts: MonthlyCounts, filled: FilledYears, settings: RunSettings
) -> pd.DataFrame:
    """Each row of such a year gains `FILL_FACTORS`. It takes the model's total too, unless it is to be scaled flat."""
    assert settings.cases is not None
    keys = pd.MultiIndex.from_arrays([counts.places.index[filled.unit], filled.year])
    year = keys.get_indexer(pd.MultiIndex.from_frame(cases[["unit", "year"]]))
    is_filled = (year >= 0) & ((cases["species"] == counts.species) | (counts.species == BOTH)).to_numpy()
    year = year[is_filled]
    rows = cases[is_filled].copy()
    total = filled.total[year]
    takes_model = filled.replaced[year] | (settings.cases.missing_months == "model")
    if settings.cases.missing_months not in ("model", "scale"):  # the gaps are zeros, and the model leaves them so
        rows, year, total, takes_model = (values[takes_model] for values in (rows, year, total, takes_model))
    read = filled.scaled_flat[year] if counts.species == BOTH else rows["cases"].to_numpy()
    ratio = np.divide(total, read, out=np.ones(len(rows)), where=takes_model & (read > 0))
    rows[COUNTS] = rows[COUNTS].mul(ratio, axis=0)
    if counts.species != BOTH:
        rows["cases"] = np.where(takes_model & rows["cases_lower"].isna(), total, rows["cases"])
    factors = _factors(filled, year, np.where(takes_model, total, read), takes_model)
    if settings.series:
        rows = _with_bounds(rows, factors, settings)
    else:
        rows[FILL_FACTORS] = pd.Series(list(factors), rows.index, dtype=object)
    return pd.concat([cases.drop(rows.index), rows]).sort_index()


def _factors(filled: FilledYears, year: np.ndarray, central: np.ndarray, takes_model: np.ndarray) -> np.ndarray:
    """Rows × replicates of multiples of the central total.

    The model's draws need not lie about a total that was scaled flat. Every other one is then mirrored in that total,
    so that the interval has it inside and spans its error.
    """
    draws = filled.draws[year]
    factors = np.divide(draws, central[:, None], out=np.ones(draws.shape), where=central[:, None] > 0)
    least = np.divide(filled.counted[year], central, out=np.zeros(len(year)), where=central > 0).clip(max=1)
    mirrored = np.maximum(1 / factors.clip(0.01), least[:, None])
    in_turn = np.arange(draws.shape[1]) % 4 >= 2  # the draws come in pairs already
    return np.where(~takes_model[:, None] & in_turn, mirrored, factors)


def _with_bounds(rows: pd.DataFrame, factors: np.ndarray, settings: RunSettings) -> pd.DataFrame:
    """A time series takes a count's error from its bounds, which then stand for `cases.error` too."""
    assert settings.cases is not None
    error = settings.cases.error
    stated = np.log(rows["cases_upper"].clip(lower=0.5) / rows["cases_lower"].clip(lower=0.5)) / (2 * _Z95)
    variance = (stated**2).fillna(error.shared**2 + error.independent**2 + 1 / (rows["cases"] + 1))
    reach = np.exp(_Z95 * np.sqrt(variance + np.mean(np.log(factors.clip(0.01)) ** 2, axis=1)))
    return rows.assign(cases_lower=rows["cases"] / reach, cases_upper=rows["cases"] * reach)
