"""`validate`, as a function."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from malariacube.readers.settings import Config, settings_of
from malariacube.runtime.launch import launch
from malariacube.schemas.base import resolve

if TYPE_CHECKING:
    from malariacube.runtime.run import Observer
    from malariacube.validation.trial import Validation


def validate(
    config: Config,
    *,
    out: str | os.PathLike[str] | None = None,
    scheme: str | None = None,
    folds: int | None = None,
    store: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: "Observer | None" = None,
) -> "Validation":
    """Hide some of the data, predict it from the rest, and score the predictions. No release is published.

    For counts, three rules of thumb stand beside the model, the last two only where they differ from the first:

    - `baseline` is the unit's people at risk times the rate of its nearest parent with a count or, with none, of the
      training units. For its coverage and CRPS, it is given the errors that it makes on the training units.
    - `baseline_of_rest` takes the rate of what the known units leave of that count.
    - `share_kept` lets the unit keep its share of that count from the nearest years on either side.

    Log RMSE is of `log((predicted + 0.5) / (observed + 0.5))`. MAE, correlation and CRPS are of rates per person-year.
    A zero lies in any interval that starts at zero, which flatters coverage, so that is also given for the counts
    predicted to be 20 or more. Counts that give only a pattern are predicted up to their common factor.

    Args:
        config: The path of `run.toml`, or `RunSettings`.
        out: A CSV file for the predictions. A picture goes beside it.
        scheme: How rows are held out; by default, as in `[validation]`.
        folds: The number of folds; by default, as in `[validation]`.
        store: Where the checkpoints go, in place of the settings' store.
        scheduler: The address of a Dask scheduler; by default, a local cluster starts.
        overrides: Settings to change, by dotted name.
        progress: A function that is told `(stage, done, total)` as jobs end.

    Returns:
        The `scores` of the `model` and the `baseline`, the `warnings`, a `picture()` and the `predictions`. For counts
        these have `unit_id, year, species, fold, observed, predicted, lower, upper, baseline, level, people`, and the
        bounds are a 95% predictive interval, with Poisson error.

    Example:
        >>> validation = malariacube.validate("run.toml", folds=2, overrides={"species": ["pf"]})
        >>> validation.predictions["level"].unique().tolist()  # the districts were hidden
        [2]
    """
    chosen = {
        f"validation.{name}": value for name, value in (("scheme", scheme), ("folds", folds)) if value is not None
    }
    settings = settings_of(config, store, scheduler, {**(overrides or {}), **chosen})
    with launch(settings.store, settings.cluster, progress) as (run, in_flow):
        from malariacube.flows import validate as flow
        from malariacube.flows.inputs import read_inputs

        inputs = read_inputs(settings, run.findings)
        run.findings.stop_on_problems()
        validation = in_flow("malariacube-validate", settings.name, lambda: flow.validate(run, inputs))
    if out is not None:
        _save(validation, resolve(os.fspath(out)))
    return replace(validation, warnings=tuple(run.findings.warnings))


def _save(validation: "Validation", url: str) -> None:
    from malariacube.store.outputs import write_output
    from malariacube.store.tables import as_csv

    folder, name = url.rsplit("/", 1)
    write_output(url, as_csv(validation.predictions))
    write_output(f"{folder}/{name.rsplit('.', 1)[0]}.png", validation.picture().png)
