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
    """Make the maps and publish them as a release, reusing whatever an earlier run has finished.

    Bad input raises `InputError`, and nothing is published. A release that fails `[gate]` is kept, and raises
    `HeldError`.

    Args:
        config: The path of `run.toml`, or `RunSettings`.
        store: A folder or `s3://bucket/prefix`, in place of the settings' store.
        scheduler: The address of a Dask scheduler; by default, a local cluster starts.
        overrides: Settings to change, by dotted name. A DataFrame, a GeoDataFrame or a DataArray with a CRS may stand
            for any input's path.
        regions: The only regions that may be recomputed. The release is still complete, and if any other part is stale
            too the run is refused.
        years: The same for years.
        species: The same for species.
        newest_year: Extend the run to the newest year that has data.
        progress: A function that is told `(stage, done, total)` as jobs end.

    Returns:
        The new release.

    Example:
        >>> malariacube.run("run.toml")
        <Release ... of 'Synthetic demo world': 2018–2021, pf and pv>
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
    """Say what `run` would recompute, and why. It refuses what `run` would, and writes nothing to the store.

    It computes what `check` does, in a temporary folder, if that is stale. It does not list the checks and the report,
    which are made again whenever a map or a table has changed.

    Args:
        config: The path of `run.toml`, or `RunSettings`.
        store: A folder or `s3://bucket/prefix`, in place of the settings' store.
        overrides: Settings to change, by dotted name.
        regions: As for `run`.
        years: As for `run`.
        species: As for `run`.
        newest_year: As for `run`.

    Returns:
        The `stale` jobs, each with its `stage`, `label` and `reason`; the number of `jobs` in each stage; and the
        `changes` of inputs and settings since the latest release. `complete` is false if the list stops at a stage that
        is planned from results that do not exist yet.

    Example:
        >>> malariacube.dry_run("run.toml").stale
        []
    """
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
    """Read and check a run's inputs, without fitting anything or touching the store.

    Args:
        config: The path of `run.toml`, or `RunSettings`.
        overrides: Settings to change, by dotted name.
        progress: A function that is told `(stage, done, total)` as jobs end.

    Returns:
        The warnings. If there are problems, it raises `InputError` with all of them.

    Example:
        >>> malariacube.check("run.toml", overrides={"population.path": "absent.tif"})
        Traceback (most recent call last):
        malariacube.schemas.errors.InputError: ...absent.tif...
    """
    from malariacube.api.review import Review

    findings = Review.of(settings_of(config, overrides=overrides), progress).findings
    findings.stop_on_problems()
    return findings.warnings
