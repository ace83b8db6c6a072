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
    """Predict held-out rows and score the predictions. The store gets checkpoints, but no release.

    `out` is a CSV file for the predictions; a picture goes beside it. `scheme` and `folds` default
    to those of `[validation]`.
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
    from malariacube.store.folder import Folder
    from malariacube.store.tables import as_csv

    folder, name = url.rsplit("/", 1)
    Folder(folder or "/").write(name, as_csv(validation.predictions))
    Folder(folder or "/").write(name.rsplit(".", 1)[0] + ".png", validation.picture().png)
