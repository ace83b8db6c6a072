"""Find the counts that look wrong, and tell them from outbreaks."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from malariacube.features.months.model import MonthsFit, Prediction, fit
from malariacube.features.months.panel import Panel, shifted

_SUSPECT_SURPRISE = 3.0
_SUSPECT_RATIO = 3.5
_LEAST_DIFFERENCE = 10
_LARGE_COUNT = 20
# A month beside a suspect one, or a neighbour, bears it out if it departs the same way by this much.
_ECHO_SURPRISE = 2.0
_ECHO_SHARE = 0.35  # of the suspect month's log ratio
_SHARED_SURPRISE = 2.5
_SHARED_RATIO = 2.0
_LEAST_ECHO_RATE = 0.005
_SHARED_CHANCE = 0.03
_INCOMPLETE_RATIO = 0.5


class Reason(IntEnum):
    """Why a count is suspect."""

    NONE = 0
    SPIKE = 1
    DIP = 2
    LAPSE = 3
    """Zeros straight after large counts."""
    INCOMPLETE = 4
    """The table's last month, which had barely begun."""


@dataclass(frozen=True)
class Screened:
    reason: np.ndarray
    """Units × months of `Reason`."""
    fit: MonthsFit


def screen(panel: Panel) -> Screened:
    """The panel ends with the last month that any unit reported."""
    is_last = np.arange(panel.months) == panel.months - 1
    has_past = panel.reported[:, :-1].any(axis=1, keepdims=True)
    lapsed = zeros_after_large_counts(panel.cases)
    unopened = zeros_after_large_counts(panel.cases[:, ::-1])[:, ::-1] & (np.nancumsum(panel.cases, axis=1) == 0)
    first = fit(panel.without(lapsed | unopened | (is_last & has_past)))
    lapsed &= _from_start_of_run(lapsed, first.left_out.surprise(panel) < -_SUSPECT_SURPRISE)
    incomplete = _barely_begun(panel, first.left_out) & is_last & has_past & ~shifted(lapsed, 1, False)
    trusted = panel.without(lapsed | unopened | incomplete)
    fitted = fit(trusted, first)
    spikes, dips = (_lone(trusted, fitted.left_out, direction) for direction in (1, -1))
    reasons = [Reason.INCOMPLETE, Reason.LAPSE, Reason.SPIKE, Reason.DIP]
    return Screened(np.select([incomplete, lapsed, spikes, dips], reasons, Reason.NONE), fitted)


def zeros_after_large_counts(cases: np.ndarray) -> np.ndarray:
    """Each run of zeros before which the unit's months were large. It depends on no later month."""
    counts = pd.DataFrame(cases.T)
    recent = counts.ffill().rolling(3, min_periods=1).median()
    before_run = recent.where(counts > 0).ffill()
    return ((counts == 0) & (before_run >= _LARGE_COUNT)).to_numpy().T.copy()


def _from_start_of_run(runs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """In each run of marked months, the truth value of its first."""
    starts = runs & ~shifted(runs, 1, False)
    latest_start = np.maximum.accumulate(starts * np.arange(runs.shape[1]), axis=1)
    return np.take_along_axis(values, latest_start, axis=1)


def _log_ratio(panel: Panel, prediction: Prediction) -> np.ndarray:
    """Of each count to what was expected of it, or zero without a count."""
    return np.nan_to_num(np.log((panel.cases + 0.5) / (panel.covered * prediction.cases + 0.5)))


def _barely_begun(panel: Panel, forecast: Prediction) -> np.ndarray:
    """Counts far below their forecast or, where the last month as a whole is, all that are below it."""
    surprise = forecast.surprise(panel)
    log_ratio = _log_ratio(panel, forecast)
    is_low = log_ratio < np.log(_INCOMPLETE_RATIO)
    telling = panel.reported[:, -1] & (forecast.cases[:, -1] >= _LARGE_COUNT)
    low_last = (is_low & (surprise < -_ECHO_SURPRISE))[telling, -1]
    if len(low_last) > 2 and low_last.mean() > 0.5:
        return log_ratio < 0
    return is_low & (surprise < -_SUSPECT_SURPRISE)


def _lone(panel: Panel, prediction: Prediction, direction: int) -> np.ndarray:
    """Counts far above (1) or below (-1) their prediction, unless the months beside or the neighbours are too."""
    surprise = direction * prediction.surprise(panel)
    log_ratio = direction * _log_ratio(panel, prediction)
    difference = np.abs(panel.cases - panel.covered * prediction.cases)
    far = (surprise > _SUSPECT_SURPRISE) & (log_ratio > np.log(_SUSPECT_RATIO)) & (difference >= _LEAST_DIFFERENCE)
    echo = np.where(surprise > _ECHO_SURPRISE, log_ratio, 0)
    lasts = np.maximum(shifted(echo, 1, 0), shifted(echo, -1, 0)) > _ECHO_SHARE * log_ratio
    marked = (surprise > _SHARED_SURPRISE) & (log_ratio > np.log(_SHARED_RATIO))
    usual_rate = max(marked.sum() / max(panel.reported.sum(), 1), _LEAST_ECHO_RATE)
    sharing = panel.sum_of_neighbours(marked)
    chance = bdtrc(sharing - 1, panel.sum_of_neighbours(panel.reported).astype(int), usual_rate)
    neighbours_echo = panel.sum_of_neighbours(marked * log_ratio) / sharing.clip(1)
    is_shared = (chance < _SHARED_CHANCE) & (neighbours_echo > _ECHO_SHARE * log_ratio)
    return far & ~lasts & ~is_shared
