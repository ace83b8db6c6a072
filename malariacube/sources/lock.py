"""The lock file: what each source gave, so that a rerun reads the same."""

import tomllib
from collections.abc import Mapping

import tomli_w
from pydantic import BaseModel, ValidationError

from malariacube.readers.files import read_bytes
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.sources import SourceRecord
from malariacube.store.folder import Folder

_HEADING = "# What each source gave. Keep it with the settings; `malariacube fetch --refresh` renews it.\n\n"


class _LockFile(BaseModel):
    sources: list[SourceRecord] = []


def read_lock(url: str) -> dict[str, SourceRecord]:
    """By source. A lock that does not exist yet is empty."""
    folder, name = url.rsplit("/", 1)
    if not Folder(folder or "/").exists(name):
        return {}
    try:
        lock = _LockFile.model_validate(tomllib.loads(read_bytes(url).decode("utf-8-sig")))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, ValidationError):
        raise InputError(Problem(url, "is damaged", "Restore it, or delete it and fetch again")) from None
    return {record.source: record for record in lock.sources}


def update_lock(url: str, records: Mapping[str, SourceRecord]) -> None:
    """Other sources stay in it, as other settings in the folder may name them."""
    before = read_lock(url)
    after = before | dict(records)
    if after != before:
        folder, name = url.rsplit("/", 1)
        lock = _LockFile(sources=[after[source] for source in sorted(after)])
        Folder(folder or "/").write(name, (_HEADING + tomli_w.dumps(lock.model_dump())).encode())
