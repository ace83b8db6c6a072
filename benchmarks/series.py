"""The speed of the series model. Its skill is a subject of the scorecard.

python benchmarks/series.py [--set KEY=VALUE]...
"""

import argparse
import time

import numpy as np
import pandas as pd

import malariacube
from malariacube.readers.settings import parse_overrides


def synthetic(countries: int = 100, years: int = 24) -> pd.DataFrame:
    """A fifth of the countries are sparse, and share their region's trend. A tenth fall to zero."""
    rng = np.random.default_rng(0)
    frames = []
    for country in range(countries):
        slope = -0.6 if country % 10 == 1 else rng.normal(-0.05, 0.08)
        cases = np.floor(np.exp(rng.uniform(7, 12) + np.cumsum(rng.normal(slope, 0.2, years))))
        cases[rng.random(years) < (0.65 if country % 5 == 0 else 0.1)] = np.nan
        place = {"unit_id": f"C{country}", "region": f"R{country % 6}", "species": "pf", "population": 2e7}
        counts = {"cases": cases, "cases_lower": 0.7 * cases, "cases_upper": 1.3 * cases}
        frames.append(pd.DataFrame(place | {"year": 2000 + np.arange(years)} | counts))
    return pd.concat(frames)


def speed(overrides: dict) -> None:
    table = synthetic()
    wall = time.perf_counter()
    cpu = time.process_time()
    rows = malariacube.series(table, overrides=overrides).table
    wall = time.perf_counter() - wall
    cpu = time.process_time() - cpu
    print(f"{rows['unit_id'].nunique()} synthetic countries × 24 years: {wall:.0f} s, {cpu:.0f} CPU s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", action="append", default=[])
    speed(parse_overrides(parser.parse_args().set))
