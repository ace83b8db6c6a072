"""`severe`, `class_estimate`, `correlate` and `score_deaths`, as functions."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, get_args

import pandas as pd
from pandera.pandas import DataFrameSchema

from malariacube.features.deaths.held_out import anchored_scores, ensemble_scores, fallback_warning, held_out_deaths
from malariacube.features.deaths.reading import as_training, read_training
from malariacube.features.severe.from_table import SevereEstimates, correlations, estimate_severe
from malariacube.features.severe.reading import numbers
from malariacube.readers.settings import load
from malariacube.readers.tables.table import read_table
from malariacube.schemas.base import Table, resolve, table_path
from malariacube.schemas.burden import ClassSettings, DeathsSettings, SevereSettings
from malariacube.schemas.errors import Findings
from malariacube.schemas.files import TableFile
from malariacube.schemas.model import Preset
from malariacube.store.folder import Folder
from malariacube.store.tables import as_csv

if TYPE_CHECKING:
    from malariacube.readers.settings import Config
    from malariacube.runtime.run import Observer

Path = str | os.PathLike[str]


@dataclass(frozen=True)
class ClassEstimate:
    table: pd.DataFrame
    """A row for each unit, year and species."""
    assumptions: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class DeathScores:
    predictions: pd.DataFrame
    scores: pd.DataFrame
    """For units of which nothing was known."""
    warnings: list[str]
    anchored: pd.DataFrame = field(default_factory=pd.DataFrame)
    """For each unit's last three years, with its earlier deaths known."""


def severe(
    table: Table,
    *,
    out: Path | None = None,
    scale: float | None = None,
    odds_ratio: float | None = None,
    correlate: Sequence[str] = (),
) -> SevereEstimates:
    """Severe cases, the share admitted and deaths (Camponovo et al. 2017), from a table of units.

    `scale` fixes ρ. `correlate` names columns to compare the admitted shares with.
    """
    given = {name: value for name, value in (("scale", scale), ("odds_ratio", odds_ratio)) if value is not None}
    found = estimate_severe(_file(table), load(SevereSettings, SevereSettings(), given), correlate)
    save(found.table, out)
    return found


def correlate(table: Table, columns: Sequence[str], against: Sequence[str]) -> pd.DataFrame:
    """Pearson's r, R² and the concordance of each of `columns` with each of `against`."""
    findings = Findings()
    rows = read_table(_file(table), DataFrameSchema(numbers([*columns, *against])), findings)
    findings.stop_on_problems()
    return correlations(rows, columns, against)


def score_deaths(table: Table, *, out: Path | None = None, preset: Preset = "calibrated") -> DeathScores:
    """Predict held-out units of a training table by the ensemble of deaths, and by a constant fatality."""
    findings = Findings()
    if preset not in get_args(Preset):
        findings.problem("`preset`", f"is `{preset}`", f"Use {' or '.join(get_args(Preset))}")
    with findings.collecting():
        rows = read_training(_file(table), findings)
    findings.stop_on_problems()
    deaths = rows["deaths"].to_numpy()
    stacked = DeathsSettings().is_stacked(preset)
    held_out = held_out_deaths(as_training(rows), stacked)
    if stacked and (warning := fallback_warning(deaths, held_out)):
        findings.warn(warning)
    predictions = rows[["unit_id", "year", "cases", "deaths"]].assign(**{f"deaths_{k}": v for k, v in held_out.items()})
    save(predictions, out)
    return DeathScores(
        predictions, ensemble_scores(deaths, held_out), findings.warnings, anchored_scores(deaths, held_out)
    )


def class_estimate(
    config: "Config",
    *,
    out: Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: "Observer | None" = None,
) -> ClassEstimate:
    """Cases from endemicity classes (Korenromp et al. 2004). Nothing is published.

    With `classes.raster`, no cases are needed and the store is not touched. Without it, the maps
    are fitted, or taken from the store's checkpoints.
    """
    from malariacube.flows.classes import classes_from_maps, classes_from_raster
    from malariacube.readers.inputs import Inputs, read_inputs
    from malariacube.readers.settings import settings_of
    from malariacube.runtime.launch import launch
    from malariacube.runtime.run import Run

    def checked(run: Run) -> Inputs:
        inputs = read_inputs(settings, run.findings)
        run.findings.stop_on_problems()
        return inputs

    settings = settings_of(config, overrides=overrides)
    settings = settings.model_copy(update={"classes": settings.classes or ClassSettings()})
    if settings.classes and settings.classes.raster:
        with tempfile.TemporaryDirectory(prefix="malariacube-classes-") as scratch:
            run = Run(Folder(scratch), observers=[progress] if progress else [])
            inputs = checked(run)
            estimates = classes_from_raster(run, inputs)
    else:
        with launch(settings.store, settings.cluster, progress) as (run, in_flow):
            inputs = checked(run)
            estimates = in_flow("malariacube-classes", settings.name, lambda: classes_from_maps(run, inputs))
    table = pd.concat([estimate.table() for estimate in estimates.values()], ignore_index=True)
    save(table, out)
    return ClassEstimate(table, run.assumptions, run.findings.warnings)


def save(table: pd.DataFrame, out: Path | None) -> None:
    if out is not None:
        folder, name = resolve(os.fspath(out)).rsplit("/", 1)
        Folder(folder or "/").write(name, as_csv(table))


def _file(table: Table) -> TableFile:
    return TableFile(path=table_path(table))
