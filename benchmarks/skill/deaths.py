"""The [ensemble of deaths](deaths.md#the-ensemble) predicts the deaths of 2010–2020 in countries that it has not seen,
in five folds, and the rival is all deaths over all cases. In the anchored rows, a country's deaths up to 2017 are known
and its last three years are hidden. The score is of log(deaths + ½). The defaults were chosen on WHO's estimates for
every other country in the order of their codes, and the rest are scored. WHO's estimates come from models, and for many
countries are a fixed fatality times the cases, so the reported deaths per confirmed case are scored as well.
"""

import runpy
import tempfile
from collections.abc import Iterator

import numpy as np
import pandas as pd

import malariacube
from malariacube.features.deaths.ensemble_model import log_error
from skill import DATA, ROOT, Row

EXAMPLE = runpy.run_path(str(ROOT / "examples/who_deaths/prepare.py"))
MANY_DEATHS = 100


def with_reports(table: pd.DataFrame) -> pd.DataFrame:
    """Reported deaths and confirmed cases in place of the estimates."""
    deaths = EXAMPLE["annex"]("wmr2021j_reported_deaths.csv").dropna(subset="unit_id").set_index("unit_id")
    deaths = deaths.filter(regex=r"^20").rename(columns=int).stack().astype(str).str.replace(" ", "")
    cases = pd.read_csv(DATA / "world/national/MALARIA_CONF_CASES.csv")
    cases = cases.set_index(["SpatialDimensionValueCode", "TimeDim"])["NumericValue"]
    keys = pd.MultiIndex.from_frame(table[["unit_id", "year"]])
    return table.assign(
        deaths=pd.to_numeric(deaths, errors="coerce").reindex(keys).to_numpy(),
        cases=cases.reindex(keys).to_numpy() * (1 - table["vivax_share"]),
    )


def predictions(table: pd.DataFrame, scored_units: np.ndarray, preset: str = "calibrated") -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        table[EXAMPLE["is_usable"](table)].to_csv(f"{folder}/training.csv", index=False)
        rows = malariacube.score_deaths(f"{folder}/training.csv", preset=preset).predictions
    return rows[rows["unit_id"].isin(scored_units)]


def scored(data: str, table: pd.DataFrame, model: str, rival: str, rival_name: str) -> Row:
    table = table.dropna(subset=f"deaths_{model}")
    errors = [
        float(log_error(table[f"deaths_{name}"].to_numpy(), table["deaths"].to_numpy())) for name in (model, rival)
    ]
    inside = table["deaths"].between(table[f"deaths_{model}_lower"], table[f"deaths_{model}_upper"])
    return Row(data, "log RMSE", errors[0], rival_name, errors[1], float(inside.mean()), len(table))


def rows() -> Iterator[Row]:
    estimates = EXAMPLE["joined"]()
    estimates = estimates[EXAMPLE["is_usable"](estimates)]
    units = np.unique(estimates["unit_id"])[1::2]
    constant = ("pooled", "constant fatality")
    for source, table in (("WHO's estimates", estimates), ("Reported deaths", with_reports(estimates))):
        held_out = predictions(table, units)
        yield scored(f"{source}, whole countries", held_out, "ensemble", *constant)
        large = held_out[held_out["deaths_pooled"] >= MANY_DEATHS]
        yield scored(f"{source}, whole countries, {MANY_DEATHS} or more expected", large, "ensemble", *constant)
        published = predictions(table, units, "published")
        yield scored(f"{source}, whole countries, `published`", published, "ensemble", *constant)
        yield scored(f"{source}, last three years, anchored", held_out, "anchored", *constant)
        yield scored(f"{source}, last three years, anchored", held_out, "anchored", "last_fatality", "last fatality")
