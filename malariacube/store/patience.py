"""Ride out a short outage of a store, and put the failures that last into plain words."""

import errno
import os
import sys
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from malariacube.schemas.errors import InputError, Problem, RunError

Result = TypeVar("Result")

PATIENCE = "MALARIACUBE_STORE_PATIENCE"
"""The environment variable that gives the seconds for which an outage is waited out."""
_DEFAULT_SECONDS = 300
_LONGEST_PAUSE = 10
_RESUME = "Finished work is kept, and the same command resumes it"
_HELD_OPEN = (5, 32, 33)
"""Windows' errors for a file that a reader or a virus scanner has open, and that cannot be replaced meanwhile."""
_HELD_OPEN_TRIES = 50
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

# By name, so that a run on a folder never imports the S3 libraries.
_NETWORK_ERRORS = {
    "botocore.ConnectionError",
    "botocore.HTTPClientError",
    "botocore.IncompleteReadError",
    "aiohttp.ClientConnectionError",
    "aiohttp.ClientPayloadError",
    "fsspec.FSTimeoutError",
}
_KEY_ERRORS = {"botocore.NoCredentialsError", "botocore.PartialCredentialsError", "builtins.PermissionError"}


class StoreError(RunError):
    """The store cannot be used, and waiting has not helped or would not."""


class NoRoomError(StoreError):
    """The disk or the quota is full."""


class RefusedError(StoreError):
    """The keys or the permissions do not allow it."""


def patiently(work: Callable[[], Result], store: str = "The store") -> Result:
    """Repeat idempotent work for as long as an outage may last."""
    deadline = None
    pause = 0.5
    while True:
        try:
            return _once_closed(work)
        except RunError:
            raise
        except Exception as error:
            if not _is_outage(error):  # which a reader of inputs may have wrapped in an `InputError`
                if isinstance(error, InputError):
                    raise
                if failure := _lasting_failure(error, store):
                    raise failure from error
                raise
            seconds = _patience_seconds()
            if deadline is None:
                deadline = time.monotonic() + seconds
                print(f"{store} does not answer. Trying again for {seconds:g} s.", file=sys.stderr, flush=True)
            if time.monotonic() >= deadline:
                waited = f"has not answered for {seconds:g} s ({PATIENCE})"
                raise StoreError(f"{store} {waited}: {error}. {_RESUME}.") from error
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)


def _once_closed(work: Callable[[], Result]) -> Result:
    for _ in range(_HELD_OPEN_TRIES):
        try:
            return work()
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _HELD_OPEN:
                raise
        time.sleep(0.1)
    return work()


def _patience_seconds() -> float:
    try:
        return float(os.environ.get(PATIENCE) or _DEFAULT_SECONDS)
    except ValueError as error:
        raise InputError(Problem(PATIENCE, "is not a number", "Set it to a number of seconds")) from error


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _class_names(error: BaseException) -> set[str]:
    return {f"{kind.__module__.split('.')[0]}.{kind.__name__}" for kind in type(error).__mro__}


def s3_answer(error: BaseException) -> tuple[int, str]:
    """The HTTP status and the error code with which an S3 server answered, if one did."""
    for cause in _causes(error):
        if isinstance(response := getattr(cause, "response", None), dict):
            return response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0), response.get("Error", {}).get("Code")
    return 0, ""


def _is_outage(error: BaseException) -> bool:
    status = s3_answer(error)[0]
    is_unreachable = any(_class_names(cause) & _NETWORK_ERRORS for cause in _causes(error))
    return is_unreachable or status in (408, 429, 500, 502, 503, 504)


def _lasting_failure(error: BaseException, store: str) -> StoreError | None:
    status, code = s3_answer(error)
    if getattr(error, "errno", None) in _FULL or status == 507:
        remedy = "Free some space, as with `malariacube prune`"
        return NoRoomError(f"{store} has no room left ({error}). {remedy}. {_RESUME}.")
    if code == "NoSuchBucket":
        return StoreError(f"{store} is in a bucket that does not exist. Create it, or correct its name. {_RESUME}.")
    if _class_names(error) & _KEY_ERRORS:
        keys = "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and the bucket's policy"
        suspect = "its permissions" if getattr(error, "filename", None) else keys
        return RefusedError(f"{store} refused access ({error}). Check {suspect}. {_RESUME}.")
    return None
