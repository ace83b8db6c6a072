"""`fetch`, its probe, and the commands for DHIS2, as functions."""

import os
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

import pandas as pd

from malariacube.readers.settings import Config, settings_of
from malariacube.schemas.base import resolve
from malariacube.schemas.errors import InputError, Problem, RunError
from malariacube.schemas.sources import SourcesSettings, sources_in
from malariacube.sources.dhis2_client import Dhis2Client, Dhis2Import, read_export
from malariacube.sources.fetching import Fetched, connect, fetch_sources, in_words, probe_publishers, with_addresses
from malariacube.sources.session import DownloadObserver
from malariacube.sources.transfer import Fault


def fetch(
    config: Config,
    *,
    refresh: bool = False,
    overrides: Mapping[str, Any] | None = None,
    progress: DownloadObserver | None = None,
) -> Fetched:
    """Download the sources that a run names, and record them in its lock file. `run` does this too.

    A publisher's fault raises `RunError`, and leaves the lock file as it was.

    Args:
        config: The path of `run.toml`, or settings.
        refresh: Ask the publishers again, whatever the lock file and the cache hold.
        overrides: Values by dotted setting name.
        progress: Is told a file's name, its bytes so far, and those expected or else 0.

    Returns:
        Each source's `records` and `paths`, the `changes` since the lock file, and `warnings`.

    Example:
        >>> settings = malariacube.init("moz", country="MOZ")
        >>> malariacube.fetch(settings).records[0].source
        'geoboundaries://MOZ/ADM0'
    """
    return fetch_sources(settings_of(config, overrides=overrides), refresh=refresh, progress=progress)


def probe_sources(config: Config | None = None, *, overrides: Mapping[str, Any] | None = None) -> dict[str, str]:
    """Ask each publisher a small question, to learn whether its answers still have the expected shape.

    Args:
        config: Settings, whose publishers alone are asked. Without them, all are.
        overrides: Values by dotted setting name.

    Returns:
        By publisher, what is wrong, or an empty text.

    Example:
        >>> malariacube.probe_sources()["WorldPop"]
        ''
    """
    if config is None:
        return probe_publishers(SourcesSettings())
    settings = settings_of(config, overrides=overrides)
    schemes = dict.fromkeys(source.split(":")[0] for source in sources_in(settings))
    return probe_publishers(settings.sources or SourcesSettings(), schemes)


def find_in_dhis2(words: str, *, server: str | None = None) -> pd.DataFrame:
    """Find data elements, indicators and data sets by name. The token is read from `MALARIACUBE_DHIS2_TOKEN`.

    Args:
        words: All of them must be in the name, in any order and letter case.
        server: The server's address; by default, `MALARIACUBE_DHIS2_URL`.

    Returns:
        A table of `id`, `kind` and `name`.

    Example:
        >>> malariacube.find_in_dhis2("confirmed malaria")["name"].tolist()
        ['Malaria cases, confirmed']
    """
    with _dhis2(server) as client:
        return client.find(words.split())


def send_to_dhis2(path: str | os.PathLike[str], *, server: str | None = None, commit: bool = False) -> Dhis2Import:
    """Try an exported data value set on a DHIS2 server, and store it only if asked.

    Args:
        path: A `.json` file from `export`. Its `.metadata.json` must lie beside it.
        server: The server's address; by default, `MALARIACUBE_DHIS2_URL`.
        commit: If the dry run shows no conflict, add the metadata and store the values.

    Returns:
        Whether it was `committed`, the server's `counts` of values, and its `conflicts`.

    Example:
        >>> values, metadata = malariacube.export("out", "estimates.json")
        >>> malariacube.send_to_dhis2(values).conflicts[0]
        '...: no organisation unit has this code'
    """
    value_set, metadata = read_export(resolve(os.fspath(path)))
    with _dhis2(server) as client:
        return client.send(value_set, metadata, commit=commit)


@contextmanager
def _dhis2(server: str | None) -> Iterator[Dhis2Client]:
    try:
        options = SourcesSettings(dhis2=server) if server else with_addresses(SourcesSettings())
    except InputError:
        raise
    except ValueError:
        remedy = "Give a URL that starts with https://, and holds no credentials"
        raise InputError(Problem("`server`", "is not a server's address", remedy)) from None
    if options.dhis2 is None:
        raise InputError(Problem("`server`", "is missing", "Give its address, or set MALARIACUBE_DHIS2_URL"))
    with closing(connect("dhis2", options)) as connection:
        try:
            yield Dhis2Client(connection)
        except Fault as fault:
            raise RunError(f"DHIS2 {in_words(fault, 'dhis2', connection)}.") from None
