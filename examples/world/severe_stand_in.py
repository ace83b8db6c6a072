"""Fit the stand-in for OpenMalaria's curve of severe incidence, and write `severe_stand_in.csv`.

    python examples/world/severe_stand_in.py examples/world/out/independent

The curve is `most × P / (P + half)` at prevalence P. It is fitted, in logs, to the prediction-biased severe incidence
of every other country in Table S3 of Camponovo et al. (2017), through a release's people by prevalence in 2014. Those
do not depend on the curve that the release was run with.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from preparation import DATA
from scipy.optimize import least_squares

import malariacube

YEAR = 2014
KNOTS = np.array([0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.75, 1])


def halves() -> tuple[pd.Series, pd.Series]:
    """Severe cases per 100,000, of the countries that are fitted and of those that are hidden."""
    paper = pd.read_csv(DATA / "reference/camponovo_table_s3.csv")
    severe = paper.set_index(paper["code"].str.upper())["severe_pb"].sort_index()
    return severe[::2], severe[1::2]


def curve(prevalence: np.ndarray, log_parameters: np.ndarray) -> np.ndarray:
    most, half = np.exp(log_parameters)
    return most * prevalence / (prevalence + half)


def main(store: str) -> None:
    units = malariacube.open_release(store).units
    rows = units[(units["level"] == 0) & (units["year"] == YEAR) & (units["species"] == "pf")]
    fitted, _ = halves()
    countries = rows.pivot(index="unit_id", columns="metric", values="value").loc[fitted.index]
    shares = countries.filter(like="population_pfpr_").div(countries["population"], axis=0)
    edges = [name.removeprefix("population_pfpr_").replace("p", ".").split("_") for name in shares]
    middles = np.array(edges, float).mean(axis=1)

    def misfit(log_parameters: np.ndarray) -> np.ndarray:
        return np.log(shares.to_numpy() @ curve(middles, log_parameters) / fitted.to_numpy())

    best = least_squares(misfit, np.log([500, 0.1]), loss="soft_l1", f_scale=0.3).x
    table = pd.DataFrame({"model": "stand-in", "prevalence": KNOTS, "severe": curve(KNOTS, best).round(1)})
    table.to_csv(Path(__file__).with_suffix(".csv"), index=False)
    print(table.to_string(index=False))


if __name__ == "__main__":
    main(sys.argv[1])
