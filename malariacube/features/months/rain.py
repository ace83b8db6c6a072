"""Correct a forecast for the rain of the three months before it, if that would have helped in past years."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from malariacube.features.months.alerts import Replay
from malariacube.features.months.panel import Panel, padded, shifted

LEAST_GAIN = 0.02
_LAGS = 3
_LEAST_TO_LEARN_FROM = 12  # months of forecasts
_WILDEST_ERROR = 2.5  # standard deviations


@dataclass(frozen=True)
class RainEffect:
    gain: float
    """The share of the absolute error that rain took away, in years that its slopes had not seen. NaN if untested."""
    shift: np.ndarray
    """Units × the next three months, to add to the log mean. Zero unless the gain is `LEAST_GAIN` or more."""


def rain_effect(panel: Panel, rain: np.ndarray, replayed: Replay) -> RainEffect:
    """`rain` is units × months, like the counts."""
    months = np.arange(panel.months)
    anomalies = padded(_anomalies(rain), panel.months + len(replayed.ahead), 0.0)
    shift = np.zeros((len(rain), len(replayed.ahead)))
    error_with_rain = error_without = 0.0
    for lead, forecast in enumerate(replayed.ahead):
        lagged = np.stack([shifted(anomalies, lead + 1 + lag, 0.0) for lag in range(_LAGS)], axis=2)
        past = lagged[:, : panel.months]
        scored = (panel.covered == 1) & np.isfinite(forecast.mean)
        sd = np.sqrt(forecast.variance + 1 / (1 + forecast.cases))
        errors = (np.log((panel.cases + 0.5) / (forecast.cases + 0.5)) / sd).clip(-_WILDEST_ERROR, _WILDEST_ERROR)
        design = past / sd[..., None]
        for start in range(panel.months - 12, int(scored.any(axis=0).argmax()) + _LEAST_TO_LEARN_FROM - 1, -12):
            earlier = scored & (months < start - lead)
            tested = scored & (months >= start) & (months < start + 12)
            slopes = np.linalg.lstsq(design[earlier], errors[earlier])[0]
            corrected = forecast.cases[tested] * np.exp(past[tested] @ slopes)
            error_with_rain += np.abs(panel.cases[tested] - corrected).sum()
            error_without += np.abs(panel.cases - forecast.cases)[tested].sum()
        shift[:, lead] = lagged[:, panel.months + lead] @ np.linalg.lstsq(design[scored], errors[scored])[0]
    gain = 1 - error_with_rain / error_without if error_without else np.nan
    return RainEffect(float(gain), shift * (gain >= LEAST_GAIN))


def usual_rain(rain: np.ndarray) -> np.ndarray:
    """Units × 12: the mean of each month of the year, or NaN."""
    return pd.DataFrame(rain.T).groupby(np.arange(rain.shape[1]) % 12).mean().reindex(range(12)).to_numpy().T


def _anomalies(rain: np.ndarray) -> np.ndarray:
    """How much wetter than usual each month was, on a square-root scale and in the unit's standard deviations."""
    root = np.sqrt(rain)
    departures = np.nan_to_num(root - usual_rain(root)[:, np.arange(rain.shape[1]) % 12])
    sd = departures.std(axis=1, keepdims=True)
    return departures / np.where(sd > 0, sd, 1)
