"""The model beside past cases: which years are hidden, and how near its fit and its forecasts come."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr

from malariacube.features.transmission.metcap.compartments import SPECIES
from malariacube.features.transmission.metcap.outcomes import STATISTICS
from malariacube.features.transmission.metcap.outlook import report_variance
from malariacube.features.transmission.metcap.study import Study
from malariacube.schemas.scenario import CalibrationSettings

FEWEST_YEARS = 4
"""That a backtest fits to, unless the settings ask for one with fewer."""
_HIDDEN_YEARS = 3
_BACKTESTS = 5


def hidden_years(cases: np.ndarray, settings: CalibrationSettings, transmission_drifts: bool) -> list[range]:
    """The positions of the years that each backtest forecasts from all before them, the earliest first."""
    first_counts = np.argmax(~np.isnan(cases), axis=0)
    fewest = max(FEWEST_YEARS, first_counts.max() + 1)
    hidden = min(_HIDDEN_YEARS, len(cases) - fewest) if settings.holdout_years is None else settings.holdout_years
    if hidden <= 0:
        return []
    last = len(cases) - hidden
    most = settings.backtests or (_BACKTESTS if transmission_drifts else 1)
    return [range(seen, seen + hidden) for seen in range(min(max(last - most + 1, fewest), last), last + 1)]


def beside_cases(
    study: Study, patches: Sequence[str], runs: np.ndarray, seen: int, overdispersed: bool
) -> pd.DataFrame:
    """Runs × years × species × patches of modelled counts beside the past's, for a fit to the first `seen` years.

    A fit to all years gives the runs from the first year on. A forecast gives those after `seen`.
    """
    assert study.cases is not None
    is_forecast = seen < study.past_years
    positions = np.arange(runs.shape[1]) + seen * is_forecast
    value, lower, upper = np.quantile(runs, list(STATISTICS.values()), axis=0, method="weibull")
    if overdispersed:
        lower, upper = (_report_quantile(runs, STATISTICS[name], study.calibration) for name in ("lower", "upper"))
    last_seen = pd.DataFrame(study.cases[:seen].reshape(seen, -1)).ffill().to_numpy()[-1].reshape(runs.shape[2:])
    columns = {"value": value, "lower": lower, "upper": upper, "central": runs[0], "observed": study.cases[positions]}
    columns["no_change"] = np.broadcast_to(last_seen if is_forecast else np.nan, value.shape)
    labels = {"patch": list(patches), "species": list(SPECIES), "year": study.world.first_year + positions}
    index = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
    table = pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index).dropna(subset="observed")
    return table.reset_index().assign(
        kind="forecast" if is_forecast else "fit", origin=study.world.first_year + seen - 1
    )


def _report_quantile(runs: np.ndarray, chance: float, settings: CalibrationSettings) -> np.ndarray:
    """Of a report, which scatters about its run's cases. Found by bisection."""
    cases = runs[1:] if len(runs) > 1 else runs
    logs = np.log1p(cases)
    sd = np.sqrt(report_variance(cases, settings))
    low, high = np.zeros(runs.shape[1:]), (logs + 4 * sd).max(axis=0)
    for _ in range(30):
        middle = (low + high) / 2
        is_below = ndtr((middle - logs) / sd).mean(axis=0) < chance
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return np.expm1(low)


def skill_table(fit: pd.DataFrame) -> pd.DataFrame:
    """The errors of the fit, of all forecasts together, and of "no change" in the forecasts' years."""
    rows = []
    for (species, kind), part in fit.groupby(["species", "kind"]):
        about = {"species": species, "kind": kind, "first_year": part["year"].min(), "last_year": part["year"].max()}
        about["origins"] = part["origin"].nunique()
        rows.append(about | skill(part, "value", bounds=True))
        if kind == "forecast":
            rows.append(about | {"kind": "no change"} | skill(part, "no_change", bounds=False))
    return pd.DataFrame(rows)


def skill_by_origin(fit: pd.DataFrame) -> pd.DataFrame:
    """A row for each species and backtest."""
    rows = [
        {"species": species, "origin": origin}
        | skill(part, "value", bounds=True)
        | {"log_rmse_no_change": skill(part, "no_change", bounds=False)["log_rmse"]}
        for (species, origin), part in fit[fit["kind"] == "forecast"].groupby(["species", "origin"])
    ]
    return pd.DataFrame(rows)


def skill(table: pd.DataFrame, column: str, bounds: bool) -> dict[str, float]:
    """How near a column comes to `observed`, over patch-years."""
    observed = table["observed"]
    predicted = table[column]
    inside = (np.floor(table["lower"]) <= observed) & (observed <= np.ceil(table["upper"]))
    return {
        "patch_years": len(table),
        "log_rmse": float(np.sqrt(np.mean((np.log1p(predicted) - np.log1p(observed)) ** 2))),
        "relative_error": float((predicted - observed).abs().sum() / max(observed.sum(), 1)),
        "coverage": float(inside.mean()) if bounds else np.nan,
    }
