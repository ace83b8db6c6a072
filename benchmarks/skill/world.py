"""The world of `examples/world`. A hidden country keeps only its national totals, and the rival spreads them evenly
over its people. The rows against the Malaria Atlas Project (MAP) compare two models, and use the example's finished
release. No default was chosen on MAP's estimates. [The world](world.md) gives the method.

`python -m skill.world`, from `benchmarks/`, prints that page's other figures.
"""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import malariacube
from skill import Row
from skill._world_outside import (
    above_half,
    beside_surveys,
    beside_who,
    national,
    provincial,
    rank_correlation,
    within_countries,
)
from skill._world_runs import EXAMPLE, hidden_countries, national_totals_alone

STORE = os.environ.get("MALARIACUBE_WORLD", EXAMPLE / "out")
NAMES = {
    "BRA": "Brazil's Amazon states",
    "COL": "Colombia's departments",
    "ETH": "Ethiopia's regions",
    "IDN": "Indonesia's provinces",
    "IND": "India's states",
    "KEN": "Kenya's counties",
    "MOZ": "Mozambique's provinces",
    "NGA": "Nigeria's states",
    "PER": "Peru's departments",
}


def rows() -> Iterator[Row]:
    agreement = list(agreement_rows())  # first, so that a missing release is found before the long runs
    with tempfile.TemporaryDirectory() as store:
        yield from hidden_rows(pd.DataFrame(hidden_countries(Path(store))))
    yield from agreement


def hidden_rows(scores: pd.DataFrame) -> Iterator[Row]:
    score = "log RMSE of shares"
    for row in scores.itertuples():
        yield Row(f"{NAMES[row.country]}, Pf", score, row.model, "flat rate", row.flat, row.coverage, row.provinces)
    provinces = int(scores["provinces"].sum())
    coverage = float(scores["coverage"] @ scores["provinces"] / provinces)
    model, flat = scores[["model", "flat"]].mean()
    yield Row(f"The mean of those {len(scores)} countries", score, model, "flat rate", flat, coverage, provinces)


def agreement_rows() -> Iterator[Row]:
    release = malariacube.open_release(STORE)
    countries = national(release)
    provinces = provincial(release)
    within = within_countries(provinces)
    score = "rank correlation"
    yield Row(
        "MAP's national PfPR, 2000–2017",
        score,
        rank_correlation(countries),
        count=len(countries),
        higher_is_better=True,
    )
    ours = rank_correlation(provinces)
    flat = rank_correlation(provinces, "flat")
    yield Row("MAP's admin-1 PfPR, 2020", score, ours, "flat rate", flat, count=len(provinces), higher_is_better=True)
    data = "The same within each country"
    yield Row(data, f"median {score}", within.median(), "flat rate", 0.0, count=len(within), higher_is_better=True)


def main() -> None:
    release = malariacube.open_release(STORE)
    print(f"The largest relative gap from WHO's yearly totals: {beside_who(release)}\n")
    print(release.summary.query("kind == 'total' and year in (2017, 2023) and metric in ('cases', 'deaths')"))
    surveys = beside_surveys(release)
    print(f"\n{surveys.round(3).to_string()}\n{surveys['met'].sum()} of {len(surveys)} surveys are met.")
    for year in (2005, 2017):
        print(f"Africans above 50% prevalence in {year}: {above_half(release, year):.1%}")
    print(f"\nWithin countries:\n{within_countries(provincial(release)).sort_values().round(2).to_string()}")
    at_risk = national(release).xs(2017, level="year")[["our_at_risk", "their_at_risk"]].dropna()
    at_risk["gap"] = at_risk["our_at_risk"] - at_risk["their_at_risk"]
    print(f"\nThe share of people at risk of Pf in 2017:\n{at_risk.sort_values('gap').round(2).to_string()}")
    print(f"{(at_risk['gap'].abs() <= 0.12).sum()} of {len(at_risk)} are within 0.12.\n")
    with tempfile.TemporaryDirectory() as store:
        print(pd.Series(national_totals_alone(Path(store))).round(3).to_string())


if __name__ == "__main__":
    main()
