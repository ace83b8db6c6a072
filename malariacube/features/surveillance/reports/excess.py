"""Warn where the adjustment goes further than the reports can bear."""

import numpy as np
import pandas as pd

from malariacube.models.conversion import MOST_PLAUSIBLE_INCIDENCE, PF_MAX_INCIDENCE
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.reports import ReportsSettings

_PAPERS_CEILINGS = {"pf": PF_MAX_INCIDENCE, "pv": 1.0}
_MOST_UNITS = 60
_ADVICE = 'Check its completeness and care-seeking, or map it from prevalence surveys (`route = "surveys"`).'


def warn_of_excess(used: pd.DataFrame, settings: ReportsSettings, published: bool, findings: Findings) -> None:
    """One warning for each unit of the audit's used lines, those with the most cases first."""
    limit = used["species"].map(_PAPERS_CEILINGS).astype(float) if published else MOST_PLAUSIBLE_INCIDENCE
    used = used.assign(
        limit=limit,
        multiplied=used["factor"] > settings.warn_factor,
        too_high=used["incidence"] > limit,
    )
    doubtful = used[used["multiplied"] | used["too_high"]]
    units = doubtful.groupby("unit")["cases"].max().sort_values(ascending=False, kind="stable").index
    for unit in units[:_MOST_UNITS]:
        lines = doubtful[doubtful["unit"] == unit]
        findings.warn(f"{settings.path}, unit {lines['unit_id'].iloc[0]}: the adjustment {_excess(lines)}. {_ADVICE}")
    if len(others := doubtful["unit_id"][doubtful["unit"].isin(units[_MOST_UNITS:])].unique()):
        findings.warn(
            f"{settings.path}: the adjustment is as doubtful for {some(others)}. "
            "See `factor` and `incidence` in the audit table."
        )


def _excess(lines: pd.DataFrame) -> str:
    faults = []
    if len(rows := lines[lines["multiplied"]]):
        faults.append(f"multiplies the count by up to {rows['factor'].max():.1f} in {_years(rows)}")
    if len(rows := lines[lines["too_high"]]):
        worst = rows.iloc[int(rows["incidence"].argmax())]
        faults.append(
            f"implies up to {worst['incidence']:.2f} {worst['species']} cases a person in {_years(rows)}, "
            f"above the plausible {worst['limit']:.2f}"
        )
    return ", and ".join(faults)


def _years(rows: pd.DataFrame) -> str:
    years = np.unique(rows["year"])
    return some(years) if len(years) < 4 else f"{len(years)} years from {years[0]} to {years[-1]}"
