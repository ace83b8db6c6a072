"""A forecast hides every country's years after an origin (2009, 2012, 2015 and 2018, and 2020 for WHO's estimates), and
scores the next three. A gap hides 2008–2010 and 2014–2016 together. Only positive counts are scored, beside a positive
last count, and a predicted zero counts as half a case. The defaults were chosen on every other country in the order of
their ISO codes, and these rows are of the rest.

`python -m skill.series [KEY=VALUE]...`, from `benchmarks/`, prints the same for the countries used for choosing.
"""

import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd

import malariacube
from malariacube.readers.settings import parse_overrides
from skill import Row, _who

ORIGINS = (2009, 2012, 2015, 2018, 2020)
GAPS = (2008, 2009, 2010, 2014, 2015, 2016)


def predictions(table: pd.DataFrame, hidden: pd.Series, overrides: dict) -> pd.DataFrame:
    """The hidden rows with the series, and the `rival`: log-linear interpolation, or else no change."""
    shown = table.assign(species="pf")
    shown.loc[hidden, shown.columns.str.startswith("cases")] = np.nan
    series = malariacube.series(shown, overrides=overrides).table[
        ["unit_id", "year", "cases", "cases_lower", "cases_upper"]
    ]
    known = shown.pivot(index="year", columns="unit_id", values="cases")
    rival = np.exp(np.log(known.clip(lower=0.5)).interpolate("index")).where(known.ffill() > 0)
    truth = table.loc[hidden & (table["cases"] > 0), ["unit_id", "year", "cases"]].rename(columns={"cases": "truth"})
    return truth.merge(rival.stack().dropna().rename("rival").reset_index()).merge(series)


def forecasts(table: pd.DataFrame, overrides: dict) -> pd.DataFrame:
    origins = [origin for origin in ORIGINS if origin + 3 <= table["year"].max()]
    found = (predictions(table, table["year"] > origin, overrides).assign(origin=origin) for origin in origins)
    return pd.concat(found).query("year <= origin + 3")


def scored(name: str, rival_name: str, found: pd.DataFrame) -> Row:
    model, rival = (np.sqrt(np.mean(np.log(found[one].clip(0.5) / found["truth"]) ** 2)) for one in ("cases", "rival"))
    coverage = found["truth"].between(found["cases_lower"], found["cases_upper"]).mean()
    return Row(name, "log RMSE", model, rival_name, rival, coverage, len(found))


def rows(overrides: dict | None = None, choosing: bool = False) -> Iterator[Row]:
    for name, table in (("WHO's estimates", _who.estimates()), ("Confirmed cases", _who.reported("CONF_CASES"))):
        for what, rival_name, found in (
            ("forecast 1–3 years", "no change", forecasts(table, overrides or {})),
            ("gaps of 3 years", "interpolation", predictions(table, table["year"].isin(GAPS), overrides or {})),
        ):
            found = found[found["unit_id"].isin(_who.used_for_choosing()) == choosing]
            yield scored(f"{name} of {found['unit_id'].nunique()} countries, {what}", rival_name, found)


if __name__ == "__main__":
    print(pd.DataFrame(rows(parse_overrides(sys.argv[1:]), choosing=True)).to_string())
