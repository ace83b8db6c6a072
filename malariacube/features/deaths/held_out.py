"""The ensemble of deaths on units that it has not seen, beside naive rules; and the choice between them."""

import numpy as np
import pandas as pd

from malariacube.features.deaths.anchor_model import Anchor, counting_variance
from malariacube.features.deaths.ensemble_model import DeathTraining, FatalityEnsemble, log_error
from malariacube.features.deaths.published_ensemble import fit_by_likelihood, regress
from malariacube.features.deaths.stacked_ensemble import fit_by_stacking

HeldOut = dict[str, np.ndarray]
"""Deaths for each row, by `ensemble`, `constant`, `pooled`, `anchored` and `last_fatality`; and the bounds of two."""

LEAST_GAIN = 0.1
"""The share of the better constant's error that the stacked ensemble must remove, or else a constant is used."""
HIDDEN_YEARS = 3
_Z95 = 1.959964


def held_out_deaths(data: DeathTraining, stacked: bool) -> HeldOut:
    """Each row's deaths, predicted with neither coefficients nor weights having seen its unit."""
    ensemble, constant, pooled, sd = np.empty((4, len(data.cases)))
    for fold in data.folds():
        rest = data[~fold]
        hidden = data[fold]
        fitted = fit_by_stacking(rest) if stacked else fit_by_likelihood(rest)
        ensemble[fold] = _fatality(fitted, hidden)
        sd[fold] = fitted.unit_sd
        if stacked:
            constant[fold] = _fatality(fit_by_stacking(rest, constant_only=True), hidden)
        else:
            constant[fold] = np.exp(regress(np.ones((len(rest.cases), 1)), rest, np.ones((1, 1), bool)).item())
        pooled[fold] = rest.deaths.sum() / rest.cases.sum()
    rivals = {"constant": data.cases * constant, "pooled": data.cases * pooled}
    return _with_bounds("ensemble", data.cases * ensemble, sd) | rivals | _from_earlier_years(data, ensemble)


def _fatality(ensemble: FatalityEnsemble, data: DeathTraining) -> np.ndarray:
    return np.exp(np.minimum(ensemble.log_fatality(data.covariates, data.region)[0], 0))


def _with_bounds(name: str, deaths: np.ndarray, sd: np.ndarray) -> HeldOut:
    """The 95% limits of a count."""
    factor = np.exp(_Z95 * np.sqrt(sd**2 + counting_variance(deaths)))
    lower, upper = np.maximum((deaths + 0.5) / factor - 0.5, 0), (deaths + 0.5) * factor - 0.5
    return {name: deaths, f"{name}_lower": lower, f"{name}_upper": upper}


def _from_earlier_years(data: DeathTraining, fatality: np.ndarray) -> HeldOut:
    """Each unit's last years from its earlier ones: by anchoring, and by its last fatality. Other rows are NaN."""
    anchored, anchored_sd, unchanged = np.full((3, len(data.cases)), np.nan)
    modelled = data.cases * fatality
    for unit in np.unique(data.unit):
        rows = np.flatnonzero(data.unit == unit)
        is_hidden = data.year[rows] > data.year[rows].max() - HIDDEN_YEARS
        known = rows[~is_hidden]
        hidden = rows[is_hidden]
        if len(known):
            anchor = Anchor.of(data.year[known], data.deaths[known], data.year[hidden])
            anchored[hidden] = modelled[hidden] * np.exp(anchor.departure(data.deaths[known], modelled[known]))
            anchored_sd[hidden] = anchor.sd
            last = known[data.year[known].argmax()]
            unchanged[hidden] = data.cases[hidden] * data.deaths[last] / data.cases[last]
    return _with_bounds("anchored", anchored, anchored_sd) | {"last_fatality": unchanged}


def gain(deaths: np.ndarray, held_out: HeldOut) -> float:
    """The share of the better constant's log error that the ensemble removes."""
    simple = min(float(log_error(held_out[name], deaths)) for name in ("constant", "pooled"))
    return 1 - float(log_error(held_out["ensemble"], deaths)) / max(simple, 1e-12)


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
