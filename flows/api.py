"""`run` and `check`, as functions."""

import os
import tempfile
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from malariacube.flows.launch import launch
from malariacube.readers.settings import load_settings
from malariacube.schemas.base import resolve
from malariacube.schemas.settings import RunSettings

if TYPE_CHECKING:
    from malariacube.flows.context import Observer
    from malariacube.store.release import Release

Config = str | os.PathLike[str] | RunSettings


def settings_of(
    config: Config,
    store: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> RunSettings:
    changes = dict(overrides or {})
    if store is not None:
        changes["store"] = resolve(os.fspath(store))
    if scheduler is not None:
        changes["cluster.scheduler"] = scheduler
    return load_settings(config, changes)


def run(
    config: Config,
    *,
    store: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: "Observer | None" = None,
) -> "Release":
    """Make and publish a release from `run.toml`, reusing whatever an earlier run has finished.

    `overrides` maps dotted setting names to values. `progress(stage, done, total)` is told of each
    job. Bad input raises `InputError`, and nothing is published.
    """
    settings = settings_of(config, store, scheduler, overrides)
    with launch(settings.store, settings.cluster, progress) as (current, in_flow):
        from malariacube.flows.pipeline import pipeline
        from malariacube.readers.inputs import read_inputs

        inputs = read_inputs(settings, current.findings)
        current.findings.stop_on_problems()
        return in_flow("malariacube", settings.name, lambda: pipeline(current, inputs))


def check(
    config: Config, *, overrides: Mapping[str, Any] | None = None, progress: "Observer | None" = None
) -> list[str]:
    """Raise `InputError` with every problem of the inputs, or return the warnings. The store is not touched."""
    from malariacube.flows.context import Run
    from malariacube.flows.pipeline import make_plans
    from malariacube.readers.inputs import read_inputs
    from malariacube.store.folder import Folder

    settings = settings_of(config, overrides=overrides)
    with tempfile.TemporaryDirectory(prefix="malariacube-check-") as scratch:
        current = Run(Folder(scratch), observers=[progress] if progress else [])
        make_plans(current, read_inputs(settings, current.findings))
    return current.findings.warnings
