"""Replay the table month by month, so that each month is compared with a forecast that had not seen it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from malariacube.features.months.model import Prediction, fit, refined
from malariacube.features.months.panel import Panel
from malariacube.features.months.posterior import UNSEEN, Observations
from malariacube.features.months.screen import zeros_after_large_counts

MONTHS_AHEAD = 3
_MEMORY = 60  # months
_LEAST_OF_TABLE = 12
_LEAST_OF_UNIT = 6


@dataclass(frozen=True)
class Replay:
    ahead: list[Prediction]
    """The forecasts of each month that were made 1, 2 and 3 months before it. NaN where too little had been seen."""

    def threshold(self, level: float) -> np.ndarray:
        """Units × months: the count that a whole month would stay under with this probability."""
        forecast = self.ahead[0]
        sd = np.sqrt(forecast.variance + 1 / (1 + forecast.cases))
        return (forecast.cases + 0.5) * np.exp(ndtri(level) * sd) - 0.5


def replay(panel: Panel) -> Replay:
    """Nothing in a forecast depends on its month or a later one: not the variances, nor which counts are wild."""
    panel = panel.without(zeros_after_large_counts(panel.cases))
    units = len(panel.cases)
    mean, variance = np.full((2, MONTHS_AHEAD, units, panel.months + MONTHS_AHEAD), np.nan)
    first_origin = int(panel.reported.any(axis=0).argmax()) + _LEAST_OF_TABLE
    seen = Observations(np.zeros(mean.shape[1:]), np.full(mean.shape[1:], UNSEEN))
    fitted = None
    for origin in range(first_origin, panel.months):
        start = max(origin - _MEMORY, 0)
        window = np.s_[:, start : origin + MONTHS_AHEAD]
        past = panel.between(start, origin).between(0, origin - start + MONTHS_AHEAD)
        if fitted is None:
            fitted = fit(past)
        else:
            fitted = refined(past, Observations(seen.value[window], seen.variance[window]), fitted.variances)
        known = past.reported.sum(axis=1) >= _LEAST_OF_UNIT
        for lead in range(MONTHS_AHEAD):
            mean[lead, known, origin + lead] = fitted.left_out.mean[known, lead - MONTHS_AHEAD]
            variance[lead, known, origin + lead] = fitted.left_out.variance[known, lead - MONTHS_AHEAD]
        with_new_month = panel.between(start, origin + 1).between(0, past.months)
        updated = fitted.left_out.observations(with_new_month)
        seen.value[window] = updated.value
        seen.variance[window] = updated.variance
    months = np.s_[:, : panel.months]
    return Replay([Prediction(mean[lead][months], variance[lead][months]) for lead in range(MONTHS_AHEAD)])
