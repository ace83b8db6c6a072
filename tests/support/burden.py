"""Synthetic tables for the models of deaths."""

import numpy as np
import pandas as pd
from scipy.special import expit

AGES = ("under5", "5to14", "15plus")
AGE_LOGITS = (-4.5, -5.5, -6.0)


def write_table(project, name, rows, columns=None):
    project.folder.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(rows, columns=columns and columns.split()).to_csv(project.folder / f"{name}.csv", index=False)
    return f"{name}.csv"


def synthetic_sites(rng, count=120):
    """Studies abroad, whose logit fatality rises by 0.5 for each unit of `lights`."""
    age, country, lights = np.arange(count) % 3, np.arange(count) // 3 % 8, rng.normal(size=count)
    logit = np.take(AGE_LOGITS, age) + 0.5 * lights + rng.normal(0, 0.1, 8)[country] + rng.normal(0, 0.1, count)
    return pd.DataFrame(
        {
            "site_id": [f"s{k}" for k in range(count)],
            "country_id": [f"c{k}" for k in country],
            "year": 2010,
            "age": np.take(AGES, age),
            "deaths_all": 500,
            "cause_fraction": expit(logit) * 0.1 / 0.02,
            "mortality": 0.02,
            "all_cause_mortality": rng.uniform(0.005, 0.02, count),
            "untreated_incidence": 0.1,
            "lights": lights,
        }
    )


def synthetic_countries(rng, count=30, years=3):
    """Fatality is 0.01 × exp(−3 × drug access), times a little noise."""
    rows = pd.DataFrame({"unit_id": np.repeat([f"c{k}" for k in range(count)], years), "population": 1e7})
    rows["year"] = 2010 + np.arange(len(rows)) % years
    for name in ("education", "drug_access", "health_access"):
        rows[name] = np.repeat(rng.uniform(0.05, 0.95, count), years)
    rows["cases"] = np.round(10 ** rng.uniform(4.5, 6.5, len(rows)))
    noise = np.repeat(rng.normal(0, 0.1, count), years)
    return rows.assign(deaths=rng.poisson(rows["cases"] * 0.01 * np.exp(-3 * rows["drug_access"] + noise)))
