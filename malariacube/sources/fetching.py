"""Fetch every source that settings name, and put the cached files in their places."""

import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import pandas as pd
from pydantic import BaseModel, ValidationError

from malariacube.readers.boundaries.units import read_units
from malariacube.schemas.base import resolve
from malariacube.schemas.errors import Findings, InputError, Problem, RunError, some
from malariacube.schemas.files import File
from malariacube.schemas.inputs import SeriesFile
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.sources import (
    LOCK_NAME,
    TOKEN_VARIABLE,
    SourceRecord,
    SourcesSettings,
    address_variable,
    is_source,
)
from malariacube.sources.cache import DownloadCache
from malariacube.sources.countries import all_countries
from malariacube.sources.lock import read_lock, update_lock
from malariacube.sources.publisher import Query, Supply
from malariacube.sources.publishers import PUBLISHERS, query_of
from malariacube.sources.regions import tied_to_units
from malariacube.sources.session import DownloadObserver, Session
from malariacube.sources.transfer import Connection, Fault, Refusal, dhis2_token, printable

Result = TypeVar("Result")

_STAGE = "download (MB)"
_MEGABYTE = 10**6
_LOOPBACK = ("127.0.0.1", "localhost", "::1")


@dataclass(frozen=True)
class Fetched:
    """What `fetch` returns."""

    settings: RunSettings
    """With a cached file in place of each source."""
    records: list[SourceRecord] = field(default_factory=list)
    """The address, version, date, checksum and licence of each source."""
    paths: dict[str, str] = field(default_factory=dict)
    """The file that each source gave."""
    changes: list[str] = field(default_factory=list)
    """How the sources differ from the lock file as it was."""
    warnings: list[str] = field(default_factory=list)


def fetch_sources(settings: RunSettings, *, refresh: bool = False, progress: DownloadObserver | None = None) -> Fetched:
    """Download what the lock and the cache lack. Publishers' faults are raised together, and leave the lock alone."""
    if not (queries := _queries(settings)):
        return Fetched(settings)
    options = with_addresses(settings.sources or SourcesSettings())
    lock = options.lock or resolve(LOCK_NAME)
    locked = read_lock(lock)
    fetcher = _Fetcher(DownloadCache.of_this_user(), locked, refresh, progress)
    schemes = dict.fromkeys(query.scheme for query in queries)

    def fetch_from(scheme: str, connection: Connection) -> None:
        for query in (query for query in queries if query.scheme == scheme):
            fetcher.fetch(query, connection)

    _with_each_publisher(schemes, options, fetch_from)
    if fetcher.faults:
        raise RunError("\n".join(fetcher.faults[query.source] for query in queries if query.source in fetcher.faults))
    update_lock(lock, fetcher.records)

    supplies = {query.source: fetcher.supplies[query.source] for query in queries}
    supplies |= _tied(supplies, settings, fetcher.cache)
    records = [fetcher.records[source] for source in supplies]
    return Fetched(
        _with_files(settings, supplies),
        records,
        {source: supply.file.path.as_posix() for source, supply in supplies.items()},
        [change for record in records if (change := _change(locked.get(record.source), record))],
        _warnings(supplies, records),
    )


def probe_publishers(options: SourcesSettings, schemes: Iterable[str] = ()) -> dict[str, str]:
    """By publisher's name, what is wrong with its answer, or nothing. By default all that have an address are asked."""
    options = with_addresses(options)
    schemes = list(schemes) or [scheme for scheme in PUBLISHERS if getattr(options, scheme)]
    country = next(one for one in all_countries().values() if "probe" in one.covered_by)

    with tempfile.TemporaryDirectory(prefix="malariacube-") as folder:

        def ask(scheme: str, connection: Connection) -> str:
            try:
                PUBLISHERS[scheme].probe(country, Session(connection, DownloadCache(Path(folder)), shared=False))
            except Fault as fault:
                return in_words(fault, scheme, connection)
            return ""

        faults = _with_each_publisher(schemes, options, ask)
    return {PUBLISHERS[scheme].name: fault for scheme, fault in zip(schemes, faults, strict=True)}


def with_addresses(options: SourcesSettings) -> SourcesSettings:
    try:
        return options.with_environment()
    except ValidationError as error:
        variable = address_variable(str(error.errors()[0]["loc"][0]))
        remedy = "Give a URL that starts with https:// or http://, and holds no credentials"
        raise InputError(Problem(variable, "is not a publisher's address", remedy)) from None


def connect(scheme: str, options: SourcesSettings, stop: threading.Event | None = None) -> Connection:
    if (address := getattr(options, scheme)) is None:
        remedy = f"Set it, or {address_variable(scheme)}, to your server's address"
        raise InputError(Problem(f"setting `sources.{scheme}`", "is missing", remedy))
    return Connection(address, options.timeout, dhis2_token() if PUBLISHERS[scheme].is_private else "", stop)


def in_words(fault: Fault, scheme: str, connection: Connection) -> str:
    """The fault, to follow the publisher's name."""
    is_shut_out = (isinstance(fault, Refusal) and fault.status in (401, 403)) or "login" in str(fault)
    hint = f". Check that {TOKEN_VARIABLE} holds a personal access token that may do this"
    return printable(connection.scrubbed(str(fault))) + hint * (is_shut_out and PUBLISHERS[scheme].is_private)


@dataclass
class _Fetcher:
    cache: DownloadCache
    locked: Mapping[str, SourceRecord]
    refresh: bool
    progress: DownloadObserver | None
    supplies: dict[str, Supply] = field(default_factory=dict)
    records: dict[str, SourceRecord] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)

    def fetch(self, query: Query, connection: Connection) -> None:
        publisher = PUBLISHERS[query.scheme]
        locked = self.locked.get(query.source)
        if locked and publisher.is_private and locked.address != connection.address:
            locked = None  # another server holds other data, whereas a mirror holds the same
        session = Session(
            connection,
            self.cache,
            locked.files if locked else (),
            shared=not publisher.is_private,
            refresh=self.refresh,
            progress=self.progress,
            today=locked.date if locked and not self.refresh else None,
        )
        try:
            supply = publisher.products[query.product].supply(query, session)
        except Fault as fault:
            cause = f"{publisher.name} {in_words(fault, query.scheme, connection)}"
            remedy = f"Try again later, or supply the file by hand. {publisher.by_hand}, and give its path instead"
            self.faults[query.source] = str(Problem(query.source, cause, remedy))
            return
        changed = session.changed_since_locked()
        if locked and not self.refresh and changed and supply.sha256 != locked.sha256:
            cause = f"is not in the cache, and {publisher.name} has changed {some(changed)} since it was locked"
            remedy = "Copy the cache from the machine that has it, or take the new data with `fetch --refresh`"
            self.faults[query.source] = str(Problem(query.source, cause, remedy))
            return
        session.finish()
        self.supplies[query.source] = supply
        self.records[query.source] = self._record(query, supply, session, locked)

    def _record(self, query: Query, supply: Supply, session: Session, locked: SourceRecord | None) -> SourceRecord:
        """Files of years that this run leaves out stay locked, until a refresh."""
        publisher = PUBLISHERS[query.scheme]
        is_same = locked is not None and locked.sha256 == supply.sha256
        kept = {download.request: download for download in locked.files} if locked and not self.refresh else {}
        return SourceRecord(
            source=query.source,
            publisher=publisher.name,
            address=locked.address if locked and is_same else session.connection.address,
            version=printable(supply.version),
            date=locked.date if locked and is_same else max(file.date for file in session.downloads.values()),
            sha256=supply.sha256,
            licence=printable(supply.licence or publisher.licence),
            redistributable=publisher.redistributable,
            credit=publisher.credit,
            files=list((kept | session.downloads).values()),
        )


def _with_each_publisher(
    schemes: Iterable[str], options: SourcesSettings, work: Callable[[str, Connection], Result]
) -> list[Result]:
    """Side by side, so that publishers out of reach cost one wait, and none gets two requests at once."""
    stop = threading.Event()
    connections = {scheme: connect(scheme, options, stop) for scheme in schemes}

    def with_one(scheme: str) -> Result:
        with closing(connections[scheme]) as connection:
            return work(scheme, connection)

    with ThreadPoolExecutor(len(connections)) as threads:
        try:
            return list(threads.map(with_one, connections))
        finally:
            stop.set()


def fetch_as_a_stage(settings: RunSettings, observer: Callable[[str, int, int], None] | None) -> Fetched:
    """`fetch_sources`, with all downloads reported to a run's observer as one stage, in megabytes."""
    if observer is None:
        return fetch_sources(settings)
    files: dict[str, tuple[int, int]] = {}
    in_turn = threading.Lock()

    def observe(name: str, done: int, total: int) -> None:
        with in_turn:
            files[name] = done, max(done, total)
            arrived, expected = (sum(column) // _MEGABYTE for column in zip(*files.values(), strict=True))
            observer(_STAGE, arrived, expected + 1)  # more files may follow

    fetched = fetch_sources(settings, progress=observe)
    if files:
        megabytes = sum(size for _, size in files.values()) // _MEGABYTE + 1
        observer(_STAGE, megabytes, megabytes)
    return fetched


def _files_in(value: Any) -> Iterator[File]:
    if isinstance(value, File):
        yield value
    if isinstance(value, dict | BaseModel):
        value = tuple(dict(value).values())
    if isinstance(value, tuple):
        for item in value:
            yield from _files_in(item)


def _queries(settings: RunSettings) -> list[Query]:
    years: dict[str, set[int]] = {}
    for file in _files_in(settings):
        wanted = file.years if isinstance(file, SeriesFile) and file.years else settings.all_years
        for source in filter(is_source, (file.path, *getattr(file, "tiles", ()))):
            years.setdefault(source, set()).update(wanted)
    queries = []
    findings = Findings()
    for source, of_source in years.items():
        with findings.collecting():
            queries.append(query_of(source, tuple(sorted(of_source)), settings.species))
    findings.stop_on_problems()
    return queries


def _with_files(value: Any, supplies: Mapping[str, Supply]) -> Any:
    """The user's own settings hold over a source's, except for the `years` that exist."""
    if isinstance(value, dict):
        return {key: _with_files(item, supplies) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(_with_files(item, supplies) for item in value)
    if not isinstance(value, BaseModel):
        return supplies[value].file.path.as_posix() if is_source(value) and value in supplies else value
    changes = {name: new for name, old in value if (new := _with_files(old, supplies)) != old}
    if isinstance(value, File) and value.path in supplies:
        for name, setting in supplies[value.path].settings.items():
            if name == "years" and isinstance(value, SeriesFile):
                changes[name] = tuple(setting)
            elif name in type(value).model_fields and getattr(value, name) is None:
                changes[name] = setting
    return value.model_copy(update=changes) if changes else value


def _tied(supplies: Mapping[str, Supply], settings: RunSettings, cache: DownloadCache) -> dict[str, Supply]:
    """The tables of survey regions, with the run's own units."""
    by_region = {source: supply for source, supply in supplies.items() if supply.regions is not None}
    if not by_region:
        return {}
    units = read_units(_with_files(settings, supplies), Findings()).table
    tied = {}
    for source, supply in by_region.items():
        warnings = list(supply.warnings)
        table = tied_to_units(pd.read_csv(supply.file.path), supply.regions, units[~units["former"]], warnings)
        if table.empty:
            remedy = f"Add {source.rsplit('/', 1)[0]}/regions as a level of `[[units]]`, or remove the block"
            raise InputError(Problem(source, "has no region whose outline fits the run's units", remedy))
        file = cache.keep(supply.file.path.name, table.to_csv(index=False, lineterminator="\n").encode())
        tied[source] = replace(supply, file=file, warnings=warnings)
    return tied


def _change(before: SourceRecord | None, now: SourceRecord) -> str:
    if before is None:
        return f"{now.source} is new"
    differences = [
        f"its {name} was {getattr(before, name)}, and is {getattr(now, name)}"
        for name in ("version", "licence")
        if getattr(before, name) != getattr(now, name)
    ]
    if before.sha256 != now.sha256:
        old_files = {download.sha256 for download in before.files}
        names = dict.fromkeys(download.name for download in now.files if download.sha256 not in old_files)
        differences.append(f"it has new data in {some(names)}" if names else "other parts of its data are used")
    return f"{now.source} has changed since {before.date}: {'; '.join(differences)}" if differences else ""


def _warnings(supplies: Mapping[str, Supply], records: list[SourceRecord]) -> list[str]:
    warnings = [printable(f"{source} {text}.") for source, supply in supplies.items() for text in supply.warnings]
    for record in records:
        if not record.redistributable:
            terms = f"The terms of the data from {record.publisher} forbid redistribution ({record.licence})"
            warnings.append(f"{terms}. A release holds its inputs on the grid, so ask before you share one.")
        is_exposed = record.address.startswith("http://") and urlsplit(record.address).hostname not in _LOOPBACK
        if is_exposed and PUBLISHERS[record.source.split(":")[0]].is_private:
            warnings.append(f"{record.address} is not encrypted, so the token can be read on the way. Use https.")
    return list(dict.fromkeys(warnings))
