"""Where publishers are reached, and the record of what was taken from them."""

import datetime
import os
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, Field

from malariacube.schemas.base import Block, Location, Positive, resolve

SCHEMES = ("geoboundaries", "worldpop", "who", "dhs", "map", "worldclim", "chirps", "dhis2")
"""What a path starts with, before `://`, when it names a source. Each is also a setting below."""
LOCK_NAME = "sources.lock"
DHIS2_ID = r"[A-Za-z][A-Za-z0-9]{10}"
TOKEN_VARIABLE = "MALARIACUBE_DHIS2_TOKEN"


def _web_address(url: str) -> str:
    if not url.startswith(("http://", "https://")):
        raise ValueError("must start with https:// or http://")
    return resolve(url).rstrip("/")


WebAddress = Annotated[str, AfterValidator(_web_address)]
Sha256 = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]


class SourcesSettings(Block):
    """Where publishers are reached. A variable such as `MALARIACUBE_WHO_URL` overrides the setting `who`."""

    geoboundaries: WebAddress = "https://www.geoboundaries.org"
    """The site of geoBoundaries."""
    worldpop: WebAddress = "https://hub.worldpop.org"
    """WorldPop's hub."""
    who: WebAddress = "https://ghoapi.azureedge.net"
    """The OData service of WHO's Global Health Observatory."""
    dhs: WebAddress = "https://api.dhsprogram.com"
    """The DHS Program's API."""
    map: WebAddress = "https://data.malariaatlas.org"
    """The Malaria Atlas Project's data site."""
    worldclim: WebAddress = "https://geodata.ucdavis.edu"
    """WorldClim's file server."""
    chirps: WebAddress = "https://data.chc.ucsb.edu"
    """The Climate Hazards Center's file server."""
    dhis2: WebAddress | None = None
    """Your DHIS2 server, without `/api`. Its personal access token is read from `MALARIACUBE_DHIS2_TOKEN`."""
    lock: Location | None = None
    """The record of what was fetched. By default `sources.lock`, beside the settings file."""
    timeout: Positive = 30
    """The seconds to wait for a publisher's first answer. One that has answered gets five times as long."""

    def with_environment(self) -> "SourcesSettings":
        """These settings, with the addresses that the environment gives in their place."""
        addresses = {name: os.environ.get(address_variable(name)) for name in SCHEMES}
        return SourcesSettings(**self.model_dump() | {name: url for name, url in addresses.items() if url})


def address_variable(scheme: str) -> str:
    return f"MALARIACUBE_{scheme.upper()}_URL"


def metadata_beside(value_set: str) -> str:
    """Where the metadata of an exported data value set lies."""
    return f"{value_set.rsplit('.', 1)[0]}.metadata.json"


def is_source(path: object) -> bool:
    return isinstance(path, str) and path.startswith(tuple(f"{scheme}://" for scheme in SCHEMES))


def sources_in(values: Any) -> Iterator[str]:
    """Every source that settings name, whether they are validated or not."""
    if is_source(values):
        yield values
    elif isinstance(values, dict | BaseModel):
        yield from sources_in(list(dict(values).values()))
    elif isinstance(values, list | tuple):
        for value in values:
            yield from sources_in(value)


def with_lock(values: Any) -> Any:
    """A run's unvalidated settings, with the lock's usual place if they name a source."""
    if not isinstance(values, dict) or not any(sources_in(values)):
        return values
    block = values.get("sources") or {}
    block = block.model_dump(exclude_unset=True) if isinstance(block, BaseModel) else block
    return values | {"sources": block | {"lock": block.get("lock") or LOCK_NAME}} if isinstance(block, dict) else values


class Download(BaseModel):
    """One file or answer, as its publisher sent it."""

    request: str
    """The URL without the publisher's address, which may move."""
    url: str
    name: str = Field(pattern=r"^\w[\w.-]*$")
    sha256: Sha256
    size: int
    date: datetime.date
    validator: str = ""
    """Its ETag or time of change, by which the publisher can tell that it is still the same."""


class SourceRecord(BaseModel):
    """What a run took from one source."""

    source: str
    publisher: str
    address: str
    version: str
    date: datetime.date
    """When its newest file was downloaded."""
    sha256: Sha256
    """Of what the run reads, which is one of the `files` or is made from them."""
    licence: str
    redistributable: bool
    credit: str
    files: list[Download] = []
