"""Severe malaria from a table alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from malariacube.analysis.correlation import agreement
from malariacube.features.severe.model import Hospitals, community_fatality, severe_ratio
from malariacube.features.severe.reading import read_countries
from malariacube.schemas.burden import SevereSettings
from malariacube.schemas.errors import Findings, InputError, Problem
from malariacube.schemas.files import TableFile

_INPUTS = ("population", "deaths_reported", "severe_modelled", "severe_admitted", "fatality_inpatient")
_SHARES = ("admitted_share_pb", "admitted_share_da")
_ESTIMATES = (*_SHARES, *(f"{name}_{kind}" for name in ("severe", "deaths", "avertable") for kind in ("pb", "da")))


@dataclass(frozen=True)
class SevereEstimates:
    """Rates are per 100,000 a year."""

    table: pd.DataFrame
    """The input's rows in order, with the estimates and ρ (`scale`)."""
    sensitivity: pd.DataFrame
    """The estimates at each `odds_ratio`."""
    correlations: pd.DataFrame
    warnings: list[str]


def estimate_severe(file: TableFile, settings: SevereSettings, correlate: Sequence[str]) -> SevereEstimates:
    findings = Findings()
    rows = read_countries(file, [name for name in correlate if name not in _ESTIMATES], findings)
    findings.stop_on_problems()
    warn_of_excess(rows, findings)
    ratios = sorted({settings.odds_ratio, *settings.sensitivity})
    found = {ratio: _estimates(rows, ratio, settings.scale, file.path) for ratio in ratios}
    main = found[settings.odds_ratio]
    if rows["admitted_all"].notna().any():
        main = main.assign(
            severe_ratio=severe_ratio(rows["severe_admitted"].to_numpy(), rows["admitted_all"].to_numpy())
        )
    given = [name for name in rows if name not in (*main, "where") and (name in correlate or rows[name].notna().any())]
    table = rows[given].join(main)
    labels = rows[[name for name in ("unit_id", "year") if name in given]]
    sensitivity = pd.concat(
        [labels.assign(odds_ratio=ratio).join(estimates) for ratio, estimates in found.items()], ignore_index=True
    )
    return SevereEstimates(table, sensitivity, correlations(table, _SHARES, correlate), findings.warnings)


def _estimates(rows: pd.DataFrame, odds_ratio: float, fixed: float | None, path: str) -> pd.DataFrame:
    """Each year has its own ρ."""
    frames = []
    for _, year_rows in rows.groupby("year", dropna=False):
        hospitals = Hospitals(*(year_rows[name].to_numpy(float) for name in _INPUTS))
        if not (scale := fixed or hospitals.solve_scale(odds_ratio)):
            raise InputError(Problem(path, "has no deaths or no modelled severe cases to solve for ρ", "Fix the scale"))
        extra = {"fatality_community": community_fatality(hospitals.fatality, odds_ratio), "scale": scale}
        frames.append(pd.DataFrame(hospitals.estimates(odds_ratio, scale) | extra, year_rows.index))
    return pd.concat(frames).sort_index()


def warn_of_excess(rows: pd.DataFrame, findings: Findings) -> None:
    """The paper's own table has such countries, so they are not refused."""
    died = rows["severe_admitted"] * rows["fatality_inpatient"]
    for row in np.flatnonzero(died > rows["deaths_reported"] * (1 + 1e-9)):
        findings.warn(
            f"{rows['where'].iloc[row]}: in-patient deaths, {died.iloc[row]:.3g} per 100,000, exceed all deaths, "
            f"{rows['deaths_reported'].iloc[row]:.3g}. "
            "The deaths-adjusted estimate takes every severe case as admitted."
        )


def correlations(table: pd.DataFrame, columns: Sequence[str], others: Sequence[str]) -> pd.DataFrame:
    """Each of `columns` against each of `others`, over the rows that have both."""
    values = {name: table[name].to_numpy(float, na_value=np.nan) for name in (*columns, *others)}
    return pd.DataFrame({"column": a, "against": b} | agreement(values[a], values[b]) for b in others for a in columns)
