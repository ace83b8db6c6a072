"""Severe malaria from a table alone."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandera.pandas import DataFrameSchema

from malariacube.features.severe.model import Hospitals, community_fatality, severe_ratio
from malariacube.features.severe.reading import numbers, read_countries
from malariacube.readers.settings import load
from malariacube.readers.tables.table import read_table
from malariacube.schemas.base import Table, table_path
from malariacube.schemas.errors import Findings, InputError, Problem
from malariacube.schemas.files import TableFile
from malariacube.schemas.severe import SevereSettings
from malariacube.store.tables import save_csv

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
    by_ratio = {ratio: _estimates(rows, ratio, settings.scale, file.path) for ratio in ratios}
    main = by_ratio[settings.odds_ratio]
    if rows["admitted_all"].notna().any():
        main = main.assign(
            severe_ratio=severe_ratio(rows["severe_admitted"].to_numpy(), rows["admitted_all"].to_numpy())
        )
    given = [name for name in rows if name not in (*main, "where") and (name in correlate or rows[name].notna().any())]
    table = rows[given].join(main)
    labels = rows[[name for name in ("unit_id", "year") if name in given]]
    sensitivity = pd.concat(
        [labels.assign(odds_ratio=ratio).join(estimates) for ratio, estimates in by_ratio.items()], ignore_index=True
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


def severe(
    table: Table,
    *,
    out: str | os.PathLike[str] | None = None,
    scale: float | None = None,
    odds_ratio: float | None = None,
    correlate: Sequence[str] = (),
) -> SevereEstimates:
    """Estimate severe cases, the share admitted, and the deaths that admitting all would avert (Camponovo et al. 2017).

    All rates are per 100,000 a year. The estimates are prediction-biased (`pb`) and deaths-adjusted (`da`):

    - `fatality_community` is Qc = φ Qh ÷ (1 + φ Qh − Qh).
    - `severe_pb` is ρ S. `severe_da` is Sh + (D − Qh Sh) ÷ Qc, and at least Sh.
    - `admitted_share_pb` and `_da` are μ = Sh ÷ severe, and at most 1.
    - `deaths_pb` and `_da` are ρ S (μ Qh + (1 − μ) Qc).
    - `avertable_pb` and `_da` are ρ S (1 − μ)(Qc − Qh). The paper prints the opposite sign.
    - `scale` is the ρ at which Σ N × `deaths_pb` = Σ N D in each year. The paper's iteration can cycle at a high φ, so
      a step that stalls is replaced by a bisection.

    In-patient deaths above all deaths, and severe admissions above all admissions, get only a warning, as the paper's
    own table has both.

    Args:
        table: The columns `unit_id`, `population` (N), `deaths_reported` (D), `severe_modelled` (S), `severe_admitted`
            (Sh) and the share `fatality_inpatient` (Qh). `deaths_inpatient` ÷ Qh may stand for Sh. `year` is optional,
            and so is `admitted_all`, all malaria admissions, which gives `severe_ratio`.
        out: A CSV file for the table.
        scale: A fixed ρ.
        odds_ratio: φ, the odds that a severe case dies outside hospital over the odds inside; by default, 2.09.
        correlate: Columns to compare the admitted shares with, as `correlate` does.

    Returns:
        The input's `table` in order with the estimates added, their `sensitivity` at φ = 1.31 and 7.63 too, the
        `correlations` and the `warnings`.

    Example:
        >>> country = {"unit_id": "A", "population": 1e7, "deaths_reported": 50, "severe_modelled": 400}
        >>> hospitals = {"severe_admitted": 200, "fatality_inpatient": 0.08}
        >>> estimates = malariacube.severe(pd.DataFrame([country | hospitals])).table
        >>> estimates[["severe_da", "admitted_share_da"]].round(2).to_dict("records")
        [{'severe_da': 421.08, 'admitted_share_da': 0.47}]
    """
    given = {name: value for name, value in (("scale", scale), ("odds_ratio", odds_ratio)) if value is not None}
    estimates = estimate_severe(
        TableFile(path=table_path(table)), load(SevereSettings, SevereSettings(), given), correlate
    )
    save_csv(estimates.table, out)
    return estimates


def correlate(table: Table, columns: Sequence[str], against: Sequence[str]) -> pd.DataFrame:
    """Say how closely some columns of a table follow others.

    Args:
        table: A path or a DataFrame.
        columns: The columns to judge, such as estimates.
        against: The columns to set each of them beside, such as indicators.

    Returns:
        A row for each `column` and `against`, with the number of `pairs`, Pearson's `r` with its 95% `lower` and
        `upper` limits, `r2`, `p` and Lin's `concordance`. They are NaN for fewer than four pairs.

    Example:
        >>> table = pd.DataFrame({"incidence": [0.1, 0.2, 0.3, 0.4], "outpatients": [12, 19, 33, 38]})
        >>> malariacube.correlate(table, ["incidence"], ["outpatients"])["r"].round(2).tolist()
        [0.98]
    """
    findings = Findings()
    rows = read_table(TableFile(path=table_path(table)), DataFrameSchema(numbers([*columns, *against])), findings)
    findings.stop_on_problems()
    return correlations(rows, columns, against)


def agreement(first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    """Pearson's r with its 95% limits, R², and Lin's concordance, over the pairs that have both values.

    They are NaN for fewer than four pairs, or for a column that does not vary.
    """
    from scipy.stats import pearsonr  # slow to import, and no run needs it

    both = np.isfinite(first) & np.isfinite(second)
    x, y = first[both], second[both]
    values = [math.nan] * 6
    if len(x) >= 4 and np.ptp(x) > 0 and np.ptp(y) > 0:
        pearson = pearsonr(x, y)
        r = float(pearson.statistic)
        concordance = 2 * r * x.std() * y.std() / (x.var() + y.var() + (x.mean() - y.mean()) ** 2)
        values = [r, *pearson.confidence_interval(), r * r, pearson.pvalue, concordance]
    return {"pairs": len(x)} | dict(zip(("r", "lower", "upper", "r2", "p", "concordance"), values, strict=True))
