"""Fill the gaps in national indicators by Gaussian-process regression on the year (Weiss et al. 2019, 1.2.3.1)."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from malariacube.models import random

MOST_MISSING = 0.9
"""A country that lacks more than this share of the years borrows from its region."""
_MARGIN = 5  # years of data on either side that inform the fit
_BORROWINGS = 5
_LENGTHS, _NOISES = (grid.reshape(-1, 1, 1) for grid in np.meshgrid([2.0, 5, 12, 30], [1e-3, 0.02, 0.2, 2]))


def _matern(a: np.ndarray, b: np.ndarray, length: np.ndarray) -> np.ndarray:
    reach = np.sqrt(3) * np.abs(a[:, None] - b) / length
    return (1 + reach) * np.exp(-reach)


def regress(x: np.ndarray, y: np.ndarray, years: np.ndarray, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """The predictive mean and covariance, with the length and noise of highest marginal likelihood.

    `spread` is a typical variance, which counts as one more observation, so that few points never mean certainty.
    """
    level = y.mean()
    covariances = _matern(x, x, _LENGTHS) + _NOISES * np.eye(len(x))
    inverses = np.linalg.inv(covariances)
    scales = ((y - level) @ inverses @ (y - level) + spread) / len(x)
    best = np.argmin(len(x) * np.log(scales) + np.linalg.slogdet(covariances)[1])
    across = _matern(years, x, _LENGTHS[best])
    prior = _matern(years, years, _LENGTHS[best]) + _NOISES[best] * np.eye(len(years))
    return level + across @ inverses[best] @ (y - level), scales[best] * (prior - across @ inverses[best] @ across.T)


def fill_indicator(
    rows: pd.DataFrame, units: Sequence[str], regions: Mapping[str, str], years: np.ndarray, draws: int, seed: int
) -> np.ndarray:
    """Draws × units × years of one indicator. Known values stay, and draws keep to the range of all known values."""
    rows = rows.dropna(subset="value").sort_values(["unit_id", "year"])
    near = rows[rows["year"].between(years[0] - _MARGIN, years[-1] + _MARGIN)]
    rows = near if len(near) else rows
    ids = rows["unit_id"].to_numpy(object)
    x = rows["year"].to_numpy(float)
    y = rows["value"].to_numpy(float)
    swing = y - rows.groupby("unit_id")["value"].transform("mean").to_numpy()
    spread = max(float(swing.var()) or float(y.var()), 1e-12)
    region = np.array([regions.get(unit, "") for unit in ids], object)
    filled = np.empty((draws, len(units), len(years)))
    for position, unit in enumerate(units):
        rng = np.random.default_rng(random.key(seed, "indicator", rows["indicator"].iloc[0], unit))
        of_unit = ids == unit
        samples = [(x[of_unit], y[of_unit])]
        if 1 - np.isin(years, x[of_unit]).mean() > MOST_MISSING and not of_unit.all():
            peers = ~of_unit & (region == regions.get(unit, ""))
            lent = swing + y[of_unit].mean() if of_unit.any() else y  # a country's own level stands, where it has one
            pool = np.flatnonzero(peers if peers.any() else ~of_unit)
            picks = [rng.choice(pool, min(len(pool), max(len(years), 10)), replace=False) for _ in range(_BORROWINGS)]
            samples = [(np.r_[x[of_unit], x[pick]], np.r_[y[of_unit], lent[pick]]) for pick in picks]
        for start, sample in enumerate(samples):
            mean, covariance = regress(*sample, years.astype(float), spread)
            part = filled[start :: len(samples), position]
            part[:] = mean + rng.standard_normal(part.shape) @ np.linalg.cholesky(covariance).T
        known = of_unit & np.isin(x, years)
        filled[:, position, x[known].astype(int) - years[0]] = y[known]
    return np.clip(filled, y.min(), y.max(), out=filled)
