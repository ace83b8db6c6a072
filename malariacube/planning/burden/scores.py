"""How well held-out deaths were predicted."""

import numpy as np
import pandas as pd

from malariacube.models.burden.ensemble import log_error
from malariacube.models.burden.held_out import LEAST_GAIN, HeldOut, gain

_UNSEEN = {
    "ensemble": "ensemble",
    "constant": "constant fatality, fitted",
    "pooled": "constant fatality, all deaths / all cases",
}
_ANCHORED = {"anchored": "anchored to the unit's earlier deaths", "last_fatality": "the unit's last fatality"}


def ensemble_scores(deaths: np.ndarray, held_out: HeldOut) -> pd.DataFrame:
    """For units of which nothing was known."""
    return _scores(deaths, held_out, _UNSEEN)


def anchored_scores(deaths: np.ndarray, held_out: HeldOut) -> pd.DataFrame:
    """For the last years of units whose earlier deaths were known. It is empty if no unit has enough years."""
    rows = ~np.isnan(held_out["anchored"])
    names = _ANCHORED | _UNSEEN if rows.any() else {}
    return _scores(deaths[rows], {name: values[rows] for name, values in held_out.items()}, names)


def _scores(deaths: np.ndarray, held_out: HeldOut, names: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "model": label,
            "log_error": float(log_error(held_out[name], deaths)),
            "mean_absolute_error": np.abs(held_out[name] - deaths).mean(),
            "total_ratio": held_out[name].sum() / deaths.sum() if deaths.any() else np.nan,
            "coverage": _coverage(deaths, held_out, name),
        }
        for name, label in names.items()
    )


def _coverage(deaths: np.ndarray, held_out: HeldOut, name: str) -> float:
    if f"{name}_lower" not in held_out:
        return np.nan
    return float(np.mean((held_out[f"{name}_lower"] <= deaths) & (deaths <= held_out[f"{name}_upper"])))


def fallback_warning(deaths: np.ndarray, held_out: HeldOut) -> str | None:
    if (gained := gain(deaths, held_out)) >= LEAST_GAIN:
        return None
    return (
        f"On held-out units the ensemble of deaths has {1 - gained:.2f} times the error of a constant fatality. "
        f"That is not {LEAST_GAIN:.0%} better, so a constant is used in its place."
    )
