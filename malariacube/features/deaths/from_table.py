"""Score the ensemble of deaths from a table alone."""

import os
from dataclasses import dataclass, field
from typing import get_args

import pandas as pd

from malariacube.features.deaths.held_out import anchored_scores, ensemble_scores, fallback_warning, held_out_deaths
from malariacube.features.deaths.reading import as_training, read_training
from malariacube.schemas.base import Table, table_path
from malariacube.schemas.deaths import DeathsSettings
from malariacube.schemas.errors import Findings
from malariacube.schemas.files import TableFile
from malariacube.schemas.model import Preset
from malariacube.store.tables import save_csv


@dataclass(frozen=True)
class DeathScores:
    predictions: pd.DataFrame
    scores: pd.DataFrame
    """For units of which nothing was known."""
    warnings: list[str]
    anchored: pd.DataFrame = field(default_factory=pd.DataFrame)
    """For each unit's last three years, with its earlier deaths known."""


def score_deaths(
    table: Table, *, out: str | os.PathLike[str] | None = None, preset: Preset = "calibrated"
) -> DeathScores:
    """Predict the deaths of held-out units by the ensemble of deaths, and by a constant fatality.

    Args:
        table: At least ten units' `unit_id, year, population, cases, deaths, education, drug_access, health_access`.
            `drug_access` is a share from 0 to 1.
        out: A CSV file for the predictions.
        preset: Whose ensemble to score: `calibrated` or `published`.

    Returns:
        The `predictions` of deaths for each row, and the `warnings`. `scores` has each model's `log_error`,
        `mean_absolute_error`, `total_ratio` and `coverage` for units of which nothing was known, and `anchored` the
        same for each unit's last three years, given its earlier deaths.

    Example:
        >>> table = pd.DataFrame({"unit_id": list("ABCDEFGHIJ"), "year": 2020, "population": 1e6, "cases": 1e5})
        >>> table["deaths"] = [210, 260, 240, 300, 190, 280, 250, 230, 270, 220]
        >>> table = table.assign(education=range(10), drug_access=0.5, health_access=0.6)
        >>> malariacube.score_deaths(table).scores["total_ratio"].round(1).tolist()
        [1.0, ...]
    """
    findings = Findings()
    if preset not in get_args(Preset):
        findings.problem("`preset`", f"is `{preset}`", f"Use {' or '.join(get_args(Preset))}")
    with findings.collecting():
        rows = read_training(TableFile(path=table_path(table)), findings)
    findings.stop_on_problems()
    deaths = rows["deaths"].to_numpy()
    stacked = DeathsSettings().is_stacked(preset)
    held_out = held_out_deaths(as_training(rows), stacked)
    if stacked and (warning := fallback_warning(deaths, held_out)):
        findings.warn(warning)
    predictions = rows[["unit_id", "year", "cases", "deaths"]].assign(**{f"deaths_{k}": v for k, v in held_out.items()})
    save_csv(predictions, out)
    return DeathScores(
        predictions, ensemble_scores(deaths, held_out), findings.warnings, anchored_scores(deaths, held_out)
    )
