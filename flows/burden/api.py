"""`severe`, `class_estimate`, `correlate` and `score_deaths`, as functions."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
from pandera.pandas import DataFrameSchema

from malariacube.flows.burden.admissions import SevereEstimates, correlations, estimate_severe
from malariacube.flows.burden.scores import ensemble_scores
from malariacube.models.burden.ensemble import held_out_deaths
from malariacube.readers.burden.deaths import as_training, read_training
from malariacube.readers.burden.severe import numbers
from malariacube.readers.settings import load
from malariacube.readers.tables import read_table
from malariacube.schemas.base import resolve
from malariacube.schemas.burden import ClassSettings, SevereSettings
from malariacube.schemas.errors import Findings
from malariacube.schemas.files import TableFile
from malariacube.store.folder import Folder
from malariacube.store.tables import as_csv

if TYPE_CHECKING:
    from malariacube.flows.api import Config
    from malariacube.flows.context import Observer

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
    warnings: list[str]


def severe(
    table: Path,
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


def correlate(table: Path, columns: Sequence[str], against: Sequence[str]) -> pd.DataFrame:
    """Pearson's r, R² and the concordance of each of `columns` with each of `against`."""
    findings = Findings()
    rows = read_table(_file(table), DataFrameSchema(numbers([*columns, *against])), findings)
    findings.stop_on_problems()
    return correlations(rows, columns, against)


def score_deaths(table: Path, *, out: Path | None = None) -> DeathScores:
    """Predict held-out units of a training table by the ensemble of deaths, and by a constant fatality."""
    findings = Findings()
    with findings.collecting():
        rows = read_training(_file(table), findings)
    findings.stop_on_problems()
    held_out = held_out_deaths(as_training(rows))
    predictions = rows[["unit_id", "year", "cases", "deaths"]].assign(**{f"deaths_{k}": v for k, v in held_out.items()})
    save(predictions, out)
    return DeathScores(predictions, ensemble_scores(rows["deaths"].to_numpy(), held_out), findings.warnings)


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
    from malariacube.flows.api import settings_of
    from malariacube.flows.burden.classes import class_estimates
    from malariacube.flows.burden.stages import falciparum_maps, regions_of
    from malariacube.flows.calibrate import calibrate
    from malariacube.flows.context import Run
    from malariacube.flows.launch import launch
    from malariacube.flows.pipeline import make_plans
    from malariacube.flows.prepare import prepare
    from malariacube.flows.routes import estimate_by_route
    from malariacube.readers.inputs import Inputs, read_inputs

    def checked(run: Run) -> Inputs:
        inputs = read_inputs(settings, run.findings)
        run.findings.stop_on_problems()
        return inputs

    def from_maps() -> Any:
        plans = calibrate(run, inputs, make_plans(run, inputs))
        return class_estimates(run, inputs, regions_of(plans), falciparum_maps(plans, estimate_by_route(run, plans)))

    settings = settings_of(config, overrides=overrides)
    settings = settings.model_copy(update={"classes": settings.classes or ClassSettings()})
    if settings.classes and settings.classes.raster:
        with tempfile.TemporaryDirectory(prefix="malariacube-classes-") as scratch:
            run = Run(Folder(scratch), observers=[progress] if progress else [])
            inputs = checked(run)
            estimates = class_estimates(run, inputs, prepare(run, inputs), {})
    else:
        with launch(settings.store, settings.cluster, progress) as (run, in_flow):
            inputs = checked(run)
            estimates = in_flow("malariacube-classes", settings.name, from_maps)
    table = pd.concat([own.table() for own in estimates], ignore_index=True)
    save(table, out)
    return ClassEstimate(table, run.assumptions, run.findings.warnings)


def save(table: pd.DataFrame, out: Path | None) -> None:
    if out is not None:
        folder, name = resolve(os.fspath(out)).rsplit("/", 1)
        Folder(folder or "/").write(name, as_csv(table))


def _file(path: Path) -> TableFile:
    return TableFile(path=os.fspath(path))
