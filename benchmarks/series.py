"""The series model's speed, and its skill on years hidden from WHO's estimates.

python benchmarks/series.py speed [--set KEY=VALUE]...
python benchmarks/series.py skill [--set KEY=VALUE]...
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import malariacube
from malariacube.readers.settings import parse_overrides

DATA = Path(os.environ.get("MALARIACUBE_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
ESTIMATE = ["cases", "cases_lower", "cases_upper"]


def fitted(table: pd.DataFrame, overrides: dict) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(f"{folder}/cases.csv", index=False)
        return malariacube.series(f"{folder}/cases.csv", overrides=overrides).table


def synthetic(countries: int = 100, years: int = 24) -> pd.DataFrame:
    """A fifth of the countries are sparse, and share their region's trend. A tenth fall to zero."""
    rng, frames = np.random.default_rng(0), []
    for country in range(countries):
        slope = -0.6 if country % 10 == 1 else rng.normal(-0.05, 0.08)
        cases = np.floor(np.exp(rng.uniform(7, 12) + np.cumsum(rng.normal(slope, 0.2, years))))
        cases[rng.random(years) < (0.65 if country % 5 == 0 else 0.1)] = np.nan
        place = {"unit_id": f"C{country}", "region": f"R{country % 6}", "species": "pf", "population": 2e7}
        counts = {"cases": cases, "cases_lower": 0.7 * cases, "cases_upper": 1.3 * cases}
        frames.append(pd.DataFrame(place | {"year": 2000 + np.arange(years)} | counts))
    return pd.concat(frames)


def speed(overrides: dict) -> None:
    table, wall, cpu = synthetic(), time.perf_counter(), time.process_time()
    rows = fitted(table, overrides)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"{rows['unit_id'].nunique()} synthetic countries × 24 years: {wall:.0f} s, {cpu:.0f} CPU s")


def who_estimates(data: Path = DATA) -> pd.DataFrame:
    """The countries whose estimates and bounds are positive in every year."""
    table = pd.read_csv(data / "national/who_wmr/wmr2024f_estimates.csv").iloc[:, :7]
    table.columns = ["region", "unit_id", "year", "population", "cases_lower", "cases", "cases_upper"]
    return table[(table[ESTIMATE] > 0).all(axis=1).groupby(table["unit_id"]).transform("all")].assign(species="pf")


def scores(table: pd.DataFrame, first: int, overrides: dict) -> dict[str, float]:
    """Hide three years. The baseline is log-linear interpolation, which past the last count is no change."""
    hidden, shown = table["year"].between(first, first + 2), table.copy()
    shown.loc[hidden, ESTIMATE] = np.nan
    baseline = np.log(shown["cases"]).groupby(table["unit_id"]).transform(lambda own: own.interpolate())[hidden]
    truth = table["cases"][hidden].to_numpy()
    found = table[hidden][["unit_id", "year"]].merge(fitted(shown, overrides))
    return {
        "countries": table["unit_id"].nunique(),
        "log RMSE": np.sqrt(np.mean(np.log(found["cases"] / truth) ** 2)),
        "baseline": np.sqrt(np.mean((baseline - np.log(truth)) ** 2)),
        "coverage": np.mean((found["cases_lower"] <= truth) & (truth <= found["cases_upper"])),
        "upper / lower": np.median(found["cases_upper"] / found["cases_lower"]),
    }


def skill(overrides: dict) -> None:
    table = who_estimates()
    rows = {f"{first}–{first + 2}": scores(table, first, overrides) for first in (2008, 2014, 2021)}
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["speed", "skill"])
    parser.add_argument("--set", action="append", default=[])
    arguments = parser.parse_args()
    {"speed": speed, "skill": skill}[arguments.what](parse_overrides(arguments.set))
