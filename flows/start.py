"""Start the release flow. It imports little, so that the services start while the models load."""

from typing import TYPE_CHECKING

from malariacube.readers.settings import load_settings
from malariacube.runtime.launch import launch
from malariacube.runtime.scope import Scope
from malariacube.schemas.errors import Findings
from malariacube.schemas.settings import RunSettings
from malariacube.store.patience import patiently

if TYPE_CHECKING:
    from malariacube.flows.inputs import RunInputs
    from malariacube.runtime.dry_run import Forecast
    from malariacube.runtime.run import Observer
    from malariacube.store.release import Release


def publish_run(
    settings: RunSettings, scope: Scope, progress: "Observer | None" = None, *, deployed: bool = False
) -> "Release":
    with launch(settings.store, settings.cluster, progress, deployed=deployed) as (current, in_flow):
        from malariacube.flows.release import release

        inputs = checked_inputs(settings, scope, current.findings, progress)
        if scope:
            checked_forecast(inputs, scope)
        return in_flow("malariacube", settings.name, lambda: release(current, inputs))


def to_newest_year(settings: RunSettings) -> RunSettings:
    """The settings, with their years extended to the newest that has data."""
    from malariacube.readers.newest import newest_year
    from malariacube.sources.fetching import fetch_sources

    return _until(settings, newest_year(fetch_sources(settings).settings))


def to_published_year(settings: RunSettings) -> RunSettings:
    """The settings, with any years that the latest release has added, which a rerun must not take away."""
    from malariacube.store.latest import read_latest
    from malariacube.store.release import open_release, store_at

    if not read_latest(store_at(settings.store)):
        return settings
    return _until(settings, open_release(settings.store).manifest.settings["years"][1])


def _until(settings: RunSettings, year: int) -> RunSettings:
    return load_settings(settings, {"years": [settings.years[0], year]}) if year > settings.years[1] else settings


def checked_inputs(
    settings: RunSettings, scope: Scope, findings: Findings, progress: "Observer | None" = None
) -> "RunInputs":
    from malariacube.flows.inputs import read_inputs

    inputs = patiently(lambda: read_inputs(settings, findings, progress), "An input's location")
    scope.review(inputs, findings)
    findings.stop_on_problems()
    return inputs


def checked_forecast(inputs: "RunInputs", scope: Scope) -> "Forecast":
    from malariacube.flows.mapping import make_plans
    from malariacube.flows.release import release
    from malariacube.runtime.dry_run import forecast
    from malariacube.store.folder import Folder

    planned = forecast(
        Folder(inputs.settings.store), lambda run: make_plans(run, inputs), lambda run: release(run, inputs)
    )
    findings = Findings()
    if scope:
        scope.refuse_stale_outside(planned, inputs, findings)
    findings.stop_on_problems()
    return planned
