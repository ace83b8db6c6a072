"""`latest.json`, the one file of a store that changes. It moves only by compare-and-swap."""

import errno
import json
import re
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from filelock import FileLock

from malariacube.schemas.errors import InputError, Problem, RunError
from malariacube.store.folder import Folder
from malariacube.store.patience import patiently, s3_answer

LATEST = "latest.json"
RELEASE_ID = re.compile(r"\d{8}T\d{9}Z-[0-9a-f]{6}")
_ATTEMPTS = 10


def new_release_id() -> str:
    """Ids sort by the time at which their runs began."""
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}"[:-3] + f"Z-{secrets.token_hex(3)}"


def release_folder(store: Folder, release: str) -> Folder:
    if not re.fullmatch(r"\w[\w.-]*", release):
        raise InputError(Problem(store.url, f"{release!r} is not a release id", "Name a folder of `releases/`"))
    return store / "releases" / release


def read_latest(store: Folder) -> str | None:
    try:
        content = store.read(LATEST)
    except (FileNotFoundError, NotADirectoryError):
        return None
    try:
        return str(json.loads(content)["release"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            Problem((store / LATEST).url, "is damaged", "Choose a release with `set-latest`, or restore it")
        ) from error


def point_latest(store: Folder, release: str, *, backwards: bool = False) -> bool:
    """Make this the latest release. Unless `backwards`, one whose run began later is left in place."""
    content = json.dumps({"release": release}).encode()

    def superseded() -> bool:
        return not backwards and (read_latest(store) or "") > release

    def swap() -> bool | None:
        """None if another writer came between the read and the write."""
        etag = store.fs.info(store.path(LATEST), refresh=True)["ETag"] if store.exists(LATEST) else None
        if superseded():
            return False
        condition = {"IfMatch": etag} if etag else {"mode": "create"}
        try:
            store.fs.pipe_file(store.path(LATEST), content, CacheControl="no-cache", **condition)
        except OSError as error:
            if not _lost_the_race(error):
                raise
            return None
        return True

    if not store.is_s3:
        with _locked(store):
            if superseded():
                return False
            store.write(LATEST, content)
            return True
    for attempt in range(_ATTEMPTS):
        if (moved := patiently(swap, f"The store at {store.url}")) is not None:
            return moved
        time.sleep(0.05 * attempt**2)
    raise RunError(f"{store.url}: release {release} is complete, but the server refused to update {LATEST}.")


def _lost_the_race(error: OSError) -> bool:
    """Servers word this in several ways. Amazon's gives 409 during another write, and 404 after a deletion."""
    status, code = s3_answer(error)
    if status in (409, 412) or code == "NoSuchKey":
        return True
    return isinstance(error, FileExistsError) or error.errno in (errno.EINVAL, errno.EBUSY)


@contextmanager
def _locked(store: Folder) -> Iterator[None]:
    """A folder has no conditional write, so writers take turns. The lock ends with its process.

    Nothing guards the file on a remote store other than S3: of two writers at one moment, the last wins.
    """
    if not store.is_local:
        yield
        return
    with FileLock(store.path(".latest.lock")):
        yield
