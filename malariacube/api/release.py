"""`run`, `dry_run` and `check`, as functions."""

import os
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from malariacube.flows.start import checked_forecast, checked_inputs, publish_run, to_newest_year
from malariacube.readers.settings import Config, settings_of
from malariacube.runtime.scope import Scope
from malariacube.schemas.errors import Findings

if TYPE_CHECKING:
    from malariacube.runtime.dry_run import Forecast
    from malariacube.runtime.run import Observer
    from malariacube.store.release import Release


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

    `overrides` maps dotted setting names to values, and a DataFrame, a GeoDataFrame or a DataArray with a CRS
    may stand for any input's path. `regions`, `years` and `species` limit what may be
    recomputed: the release is still complete, and if any other part is stale too the run is refused.
    `newest_year` extends the run to the newest year that has data. `progress(stage, done, total)` is told
    of each job. Bad input raises `InputError`, and nothing is published. A release that fails
    `[gate]` is kept, and raises `HeldError`.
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

    settings = settings_of(config, store, overrides=overrides)
    scope = Scope(regions, years, species)
    inputs = checked_inputs(to_newest_year(settings) if newest_year else settings, scope, Findings())
    before = open_release(settings.store).manifest if read_latest(store_at(settings.store)) else None
    forecast = checked_forecast(inputs, scope)
    if before:
        now = inputs.settings.model_dump(mode="json")
        forecast.changes = in_words(
            changed_inputs(before.inputs, inputs.checksums), changed_settings(before.settings, now)
        )
    return forecast


def check(
    config: Config, *, overrides: Mapping[str, Any] | None = None, progress: "Observer | None" = None
) -> list[str]:
    """Raise `InputError` with every problem of the inputs, or return the warnings. The store is not touched."""
    from malariacube.api.review import Review

    findings = Review.of(settings_of(config, overrides=overrides), progress).findings
    findings.stop_on_problems()
    return findings.warnings
