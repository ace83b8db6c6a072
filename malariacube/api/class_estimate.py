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
    """Estimate cases from endemicity classes (Korenromp et al. 2004). Nothing is published.

    With `classes.raster`, no cases are needed and the store is not touched. Without it, the maps are fitted, or taken
    from the store's checkpoints.

    Args:
        config: The path of `run.toml`, or `RunSettings`.
        out: A CSV file for the table.
        overrides: Settings to change, by dotted name.
        progress: A function that is told `(stage, done, total)` as jobs end.

    Returns:
        A `table` of the cases of each unit, year and species, with the `assumptions` and `warnings`.

    Example:
        >>> estimate = malariacube.class_estimate("run.toml", overrides={"species": ["pf"]})
        >>> estimate.table.query("unit_id == 'W-1'")["year"].tolist()
        [2018, 2019, 2020, 2021]
    """
    from malariacube.features.classes.feature import ClassEstimates, as_table
    from malariacube.flows.inputs import RunInputs
    from malariacube.flows.mapping import calibrate, make_ensembles, make_plans, prepare_regions
    from malariacube.flows.stages.estimate import fit
    from malariacube.flows.start import checked_inputs
    from malariacube.planning.plan import regions_of
    from malariacube.readers.settings import settings_of
    from malariacube.runtime.launch import launch
    from malariacube.runtime.run import Run
    from malariacube.runtime.scope import Scope

    def estimate(run: Run, inputs: RunInputs) -> pd.DataFrame:
        [classes] = (feature for feature in inputs.features if isinstance(feature, ClassEstimates))
        if classes.block.raster:
            return as_table(classes.estimates(run, prepare_regions(run, inputs), {}))
        plans = calibrate(run, inputs, make_plans(run, inputs))
        ensembles = make_ensembles(run, plans, fit(run, plans))
        run.finish()
        checkpoints = {key: ensemble.checkpoint for key, ensemble in ensembles.items()}
        return as_table(classes.estimates(run, regions_of(plans), checkpoints))

    settings = settings_of(config, overrides=overrides)
    settings = settings.model_copy(update={"classes": settings.classes or ClassSettings()})
    if settings.classes and settings.classes.raster:
        with tempfile.TemporaryDirectory(prefix="malariacube-classes-") as scratch:
            run = Run(Folder(scratch), observers=[progress] if progress else [])
            table = estimate(run, checked_inputs(settings, Scope(), run.findings))
    else:
        with launch(settings.store, settings.cluster, progress) as (run, in_flow):
            inputs = checked_inputs(settings, Scope(), run.findings)
            table = in_flow("malariacube-classes", settings.name, lambda: estimate(run, inputs))
    save_csv(table, out)
    return ClassEstimate(table, run.assumptions, run.findings.warnings)
