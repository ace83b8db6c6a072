"""Small synthetic tables for the steps from reports to series."""

import numpy as np
import pandas as pd

import malariacube

YEARS = np.arange(2000, 2024)
"""Series in tests span the same years, so that JAX compiles the model once for each size of group."""
ALL_SEEN = {"completeness": 1, "seek_public_lower": 1, "seek_public_upper": 1, "seek_any_lower": 1}


def adjust(folder, *rows, base=ALL_SEEN, **overrides):
    """By default a row is of unit A in 2015, where all seek public care and all clinics report."""
    pd.DataFrame([{"unit_id": "A", "year": 2015} | base | row for row in rows]).to_csv(folder / "in.csv", index=False)
    return malariacube.adjust(folder / "in.csv", overrides={"species": ["pf"]} | dotted(overrides))


def dotted(overrides):
    return {name.replace("__", "."): value for name, value in overrides.items()}


def counts(unit_id, cases, spread=1.1, **columns):
    cases = np.broadcast_to(np.asarray(cases, float), YEARS.shape)
    bounds = {"cases": cases, "cases_lower": cases / spread, "cases_upper": cases * spread}
    return pd.DataFrame({"unit_id": unit_id, "year": YEARS, "species": "pf", "population": 1e7} | bounds | columns)


def series(folder, *tables, **overrides):
    pd.concat(tables).to_csv(folder / "in.csv", index=False)
    return malariacube.series(folder / "in.csv", overrides={"series.draws": 200} | dotted(overrides), draws=True)


def of(made, unit_id):
    return made.table[made.table["unit_id"] == unit_id].set_index("year")


def draws_of(made, unit_id):
    """Years × draws."""
    draws = made.others["draws"]
    return draws[draws["unit_id"] == unit_id].filter(like="draw_").to_numpy()
