"""`class_estimate`, as a function."""

import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from malariacube.schemas.classes import ClassSettings
from malariacube.store.folder import Folder
from malariacube.store.tables import save_csv

if TYPE_CHECKING:
    from malariacube.readers.settings import Config
    from malariacube.runtime.run import Observer


@dataclass(frozen=True)
class ClassEstimate:
    table: pd.DataFrame
    """A row for each unit, year and species."""
    assumptions: list[str]
    warnings: list[str]


def class_estimate(
    config: "Config",
    *,
    out: str | os.PathLike[str] | None = None,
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
    save_csv(table, out)
    return ClassEstimate(table, run.assumptions, run.findings.warnings)
