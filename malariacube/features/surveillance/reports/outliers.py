"""Reports that are not believed: by the papers' limits (Weiss et al. 2019, 1.2.4), or by past and neighbours."""

import numpy as np
import pandas as pd

from malariacube.features.surveillance.reports.places import ReportingPlaces
from malariacube.schemas.reports import ReportsSettings

_PUBLISHED_LIMIT = 600
_PUBLISHED_LIMIT_FEW_AT_RISK = 100
_FEWEST_OTHER_YEARS = 2
_FEWEST_CASES = 100
_LOWEST_RATE = 0.25
"""Below these, real outbreaks make counts many times any other."""


def above_limit(lines: pd.DataFrame, few_at_risk: np.ndarray, settings: ReportsSettings, published: bool) -> pd.Series:
    """The reason for excluding each of an audit's lines whose API is above a fixed limit, and NaN for the others."""
    usual = settings.outlier_api or (_PUBLISHED_LIMIT if published else np.inf)
    lower = settings.outlier_api_few_at_risk or (_PUBLISHED_LIMIT_FEW_AT_RISK if published else usual)
    limits = np.where(few_at_risk, lower, usual)
    api = 1000 * lines["incidence"]
    reasons = {
        lines.index[row]: f"an outlier: API {api.iloc[row]:.0f} is above {limits[row]:g}"
        + (", with few at risk" if few_at_risk[row] else "")
        for row in np.flatnonzero(api > limits)
    }
    return pd.Series(reasons, lines.index, dtype="str")


def out_of_line(lines: pd.DataFrame, places: ReportingPlaces, ratio: float) -> pd.Series:
    """The reason for excluding each used line that dwarfs both its unit's other years and its neighbours, or NaN.

    A unit that always has much malaria is in line with its past, and one in an epidemic with its neighbours, which are
    the other units of its parent. A line that lacks either comparison stands.
    """
    rates = lines["incidence"]
    history = [lines["unit"], lines["species"]]
    neighbourhood = [pd.Series(places.tree.parent[lines["unit"]], lines.index), lines["year"], lines["species"]]
    in_other_years = _highest_other(rates, history)
    among_neighbours = _highest_other(rates, neighbourhood)
    has_past = rates.groupby(history).transform("count") > _FEWEST_OTHER_YEARS
    is_large = (lines["confirmed"] + lines["unconfirmed"] >= _FEWEST_CASES) & (rates >= _LOWEST_RATE)
    outlying = has_past & is_large & (rates > ratio * in_other_years) & (rates > ratio * among_neighbours)
    reasons = {
        line: f"an outlier: API {1000 * rates[line]:,.0f}, against at most {1000 * in_other_years[line]:,.0f} "
        f"in its other years and {1000 * among_neighbours[line]:,.0f} among its neighbours"
        for line in lines.index[outlying]
    }
    return pd.Series(reasons, lines.index, dtype="str")


def _highest_other(values: pd.Series, groups: list[pd.Series]) -> pd.Series:
    """For each value, the highest of the others in its group, or NaN if there is none."""
    is_highest = values.groupby(groups).rank(method="first", ascending=False) == 1
    second = values.mask(is_highest).groupby(groups).transform("max")
    return values.groupby(groups).transform("max").mask(is_highest, second)
