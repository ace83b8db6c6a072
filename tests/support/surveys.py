"""Synthetic surveys for the small project."""

import numpy as np
import pandas as pd
from scipy.special import expit

from support.project import GRID


def survey_rows(lon, lat, year, examined, positive, species="P. falciparum", ages=(2, 10)):
    columns = {"latitude": lat, "longitude": lon, "year_start": year, "lower_age": ages[0], "upper_age": ages[1]}
    return pd.DataFrame(columns | {"examined": examined, "positive": positive, "species": species}).assign(
        method="Microscopy"
    )


def add_surveys(project, logits=None, count=300, site_sd=0.3, **options):
    """Survey random pixels of years × rows × columns of logit prevalence, and return the rows."""
    rng, (first, last) = np.random.default_rng(1), project.settings["years"]
    logits = np.broadcast_to(
        -2 + 0.8 * project.rasters["rain"] if logits is None else logits, (last - first + 1, *GRID.shape)
    )
    year, y, x = (rng.integers(size, size=count) for size in logits.shape)
    positive = rng.binomial(200, expit(logits[year, y, x] + rng.normal(0, site_sd, count)))
    rows = survey_rows(GRID.lon[x], GRID.lat[y], first + year, 200, positive, **options)
    write_surveys(project, rows)
    return rows


def write_surveys(project, rows):
    rows.to_csv(project.folder / "surveys.csv", index=False)
    project.settings.setdefault("surveys", {"path": "surveys.csv", "model": {"mesh_nodes": 50, "knots": 3}})


def add_areas(project, rates, species="pf", **columns):
    """A `[prevalence]` table of the last year, from 2,000 people in each of these units."""
    ages = {"lower_age": 2, "upper_age": 10} if species == "pf" else {"lower_age": 1, "upper_age": 99}
    rows = pd.DataFrame({"unit_id": list(rates), "year": project.settings["years"][1], "species": species} | ages)
    rows = rows.assign(method="Microscopy", **({"prevalence": list(rates.values()), "examined": 2000} | columns))
    rows.to_csv(project.folder / "areas.csv", index=False)
    project.settings["prevalence"] = {"path": "areas.csv"}
