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
    """Predict held-out units of a training table by the ensemble of deaths, and by a constant fatality."""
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
