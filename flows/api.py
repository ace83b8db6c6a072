"""`run`, `dry_run` and `check`, as functions."""

import os
import tempfile
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from malariacube.flows.launch import launch
from malariacube.flows.scope import Scope
from malariacube.readers.settings import load_settings
from malariacube.schemas.base import resolve
from malariacube.schemas.errors import Findings
from malariacube.schemas.settings import RunSettings
from malariacube.store.patience import patiently

if TYPE_CHECKING:
    from malariacube.flows.context import Observer
    from malariacube.flows.forecast import Forecast
    from malariacube.readers.inputs import Inputs
    from malariacube.store.release import Release

Config = str | os.PathLike[str] | RunSettings


def changes_of(
    store: str | os.PathLike[str] | None, scheduler: str | None, overrides: Mapping[str, Any] | None
) -> dict[str, Any]:
    changes = dict(overrides or {})
    if store is not None:
        changes["store"] = resolve(os.fspath(store))
    if scheduler is not None:
        changes["cluster.scheduler"] = scheduler
    return changes


def settings_of(
    config: Config,
    store: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> RunSettings:
    return load_settings(config, changes_of(store, scheduler, overrides))


def run(
    config: Config,
    *,
    store: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    regions: Collection[str] = (),
    years: Collection[int] = (),
    species: Collection[str] = (),
    newest_year: bool = False,
    progress: "Observer | None" = None,
) -> "Release":
    """Make and publish a release from `run.toml`, reusing whatever an earlier run has finished.

    `overrides` maps dotted setting names to values. `regions`, `years` and `species` limit what may be
    recomputed: the release is still complete, and if any other part is stale too the run is refused.
    `newest_year` extends the run to the newest year that has data. `progress(stage, done, total)` is told
    of each job. Bad input raises `InputError`, and nothing is published.
    """
    settings = settings_of(config, store, scheduler, overrides)
    return publish_run(to_newest_year(settings) if newest_year else settings, Scope(regions, years, species), progress)


def dry_run(
    config: Config,
    *,
    store: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    regions: Collection[str] = (),
    years: Collection[int] = (),
    species: Collection[str] = (),
    newest_year: bool = False,
) -> "Forecast":
    """What `run` would recompute, and why. It refuses what `run` would, and writes nothing to the store."""
    from malariacube.store.changes import changed_inputs, changed_settings, in_words
    from malariacube.store.latest import read_latest
    from malariacube.store.release import open_release, store_at

    settings, scope = settings_of(config, store, overrides=overrides), Scope(regions, years, species)
    inputs = _read(to_newest_year(settings) if newest_year else settings, scope, Findings())
    before = open_release(settings.store).manifest if read_latest(store_at(settings.store)) else None
    found = _forecast(inputs, scope)
    if before:
        now = inputs.settings.model_dump(mode="json")
        found.changes = in_words(
            changed_inputs(before.inputs, inputs.checksums), changed_settings(before.settings, now)
        )
    return found


def publish_run(
    settings: RunSettings, scope: Scope, progress: "Observer | None" = None, *, deployed: bool = False
) -> "Release":
    with launch(settings.store, settings.cluster, progress, deployed=deployed) as (current, in_flow):
        from malariacube.flows.pipeline import pipeline

        inputs = _read(settings, scope, current.findings)
        if scope:
            _forecast(inputs, scope)
        return in_flow("malariacube", settings.name, lambda: pipeline(current, inputs))


def to_newest_year(settings: RunSettings) -> RunSettings:
    """The settings, with their years extended to the newest that has data."""
    from malariacube.readers.newest import newest_year

    return _until(settings, newest_year(settings))


def to_published_year(settings: RunSettings) -> RunSettings:
    """The settings, with any years that the latest release has added, which a rerun must not take away."""
    from malariacube.store.latest import read_latest
    from malariacube.store.release import open_release, store_at

    if not read_latest(store_at(settings.store)):
        return settings
    return _until(settings, open_release(settings.store).manifest.settings["years"][1])


def _until(settings: RunSettings, year: int) -> RunSettings:
    return load_settings(settings, {"years": [settings.years[0], year]}) if year > settings.years[1] else settings


def _read(settings: RunSettings, scope: Scope, findings: Findings) -> "Inputs":
    from malariacube.readers.inputs import read_inputs

    inputs = patiently(lambda: read_inputs(settings, findings), "An input's location")
    scope.review(inputs, findings)
    findings.stop_on_problems()
    return inputs


def _forecast(inputs: "Inputs", scope: Scope) -> "Forecast":
    from malariacube.flows.forecast import forecast
    from malariacube.store.folder import Folder

    found, findings = forecast(Folder(inputs.settings.store), inputs), Findings()
    if scope:
        scope.refuse_stale_outside(found, inputs, findings)
    findings.stop_on_problems()
    return found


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
