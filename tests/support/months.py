"""Synthetic monthly counts with a known season."""

import numpy as np
import pandas as pd

SEASON = np.exp(1.2 * np.cos(2 * np.pi * (np.arange(12) - 0.4) / 12))
"""It peaks in January, and its best four months run from December to March."""
SEASON /= SEASON.sum()


def monthly_cases(units=12, years=4, seed=0):
    """Units × months, with anomalies that the units share and their own."""
    rng = np.random.default_rng(seed)
    shocks = rng.normal(0, 0.1, (units, 12 * years)) + rng.normal(0, 0.08, 12 * years)
    for month in range(1, 12 * years):
        shocks[:, month] += 0.6 * shocks[:, month - 1]
    return rng.poisson(rng.uniform(4000, 20_000, (units, 1)) * np.tile(SEASON, years) * np.exp(shocks)).astype(float)


def as_table(cases, ids=None, first_year=2020):
    """Units U0, U1 and so on, in parents P0, P1 of six each. A NaN has no row."""
    unit, month = np.indices(cases.shape).reshape(2, -1)
    ids = np.array(ids or [f"U{one}" for one in range(len(cases))])
    keys = {"unit_id": ids[unit], "parent_id": [f"P{one // 6}" for one in unit], "year": first_year + month // 12}
    return pd.DataFrame(keys | {"month": month % 12 + 1, "species": "pf", "cases": cases.ravel()}).dropna()
