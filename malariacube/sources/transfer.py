"""HTTP with one publisher, which may be slow, busy or broken. Proxies are those of the environment."""

import os
import re
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import httpx

from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.sources import TOKEN_VARIABLE
from malariacube.schemas.urls import redact

Result = TypeVar("Result")
Meter = Callable[[int, int], None]
"""Is told the bytes that have come, and those expected or else 0."""

PAUSES = (0.5, 2.0, 5.0)
"""The seconds before each new attempt, where the publisher names none."""
LONGEST_PAUSE = 120
_PATIENCE = 5
_BUSY = (429, 500, 502, 503, 504)
_ERROR_BYTES = 2**16


class Fault(Exception):
    """What went wrong with a publisher, in words that follow its name."""


class Refusal(Fault):
    """An answer with the status of an error."""

    def __init__(self, cause: str, status: int) -> None:
        super().__init__(cause)
        self.status = status


class _PassingFault(Fault):
    def __init__(self, cause: str, pause: float | None = None) -> None:
        super().__init__(cause)
        self.pause = pause


class Connection:
    """A token is sent only to `address`, and httpx drops it from a redirect to any other origin."""

    def __init__(self, address: str, timeout: float, token: str = "", stop: threading.Event | None = None) -> None:
        self.address = address
        self._timeout = timeout
        self._token = token
        self._stop = stop or threading.Event()
        self._client: httpx.Client | None = None
        self._has_answered = False
        self._out_of_reach = ""

    def close(self) -> None:
        if self._client:
            self._client.close()

    def download(self, url: str, partial: Path, limit: int, meter: Meter, known: str = "") -> str | None:
        """Fill `partial`, going on from what it holds, and return the file's validator.

        It returns None if the publisher says that the validator `known` is still the file's.
        """
        while True:
            before = _size(partial)
            try:
                return self._with_retries(lambda: self._continue(url, partial, limit, meter, known))
            except _PassingFault:
                if _size(partial) <= before:  # a line that keeps dropping is borne while the file grows
                    raise

    def first_bytes(self, url: str) -> bytes:
        def attempt() -> bytes:
            with self._response("GET", url, {"Range": "bytes=0-1023", "Accept-Encoding": "identity"}) as response:
                return next(response.iter_bytes(1024), b"")

        return self._with_retries(attempt)

    def exchange(self, url: str, limit: int, body: Any = None) -> bytes:
        """The answer to a GET or, with a JSON `body`, to a POST. To a POST, a conflict is an answer too."""

        def attempt() -> bytes:
            method = "GET" if body is None else "POST"
            with self._response(method, url, {}, body, allowed=() if body is None else (409,)) as response:
                return b"".join(self._chunks(response, 0, limit))

        return self._with_retries(attempt)

    def scrubbed(self, text: str) -> str:
        """A server may quote the request that it refuses."""
        return redact(text.replace(self._token, "***") if self._token else text)

    def _continue(self, url: str, partial: Path, limit: int, meter: Meter, known: str) -> str | None:
        note = partial.with_suffix(".validator")
        validator = note.read_text() if note.exists() and _size(partial) else ""
        headers = {"Accept-Encoding": "identity"}
        if validator:
            headers |= {"Range": f"bytes={_size(partial)}-", "If-Range": validator}
        elif known:
            headers["If-None-Match" if known.endswith('"') else "If-Modified-Since"] = known
        with self._response("GET", url, headers, allowed=(304, 416)) as response:
            if response.status_code == 304:
                return None
            start = _size(partial) if response.status_code == 206 else 0
            if response.status_code != 200 and not response.headers.get("Content-Range", "").startswith(
                f"bytes {start}-"
            ):
                discard(partial)
                raise _PassingFault("did not go on from where a download broke off", pause=0)
            validator = validator if start else _validator(response)
            expected = start + _length(response) if _length(response) else 0
            note.write_text(validator)
            try:
                with partial.open("ab" if start else "wb") as file:
                    for chunk in self._chunks(response, start, limit):
                        file.write(chunk)
                        meter(file.tell(), expected)
            except Fault:
                discard(partial)
                raise
            except httpx.TransportError:
                if not validator:  # nothing would show that the rest belongs to the same file
                    discard(partial)
                raise
        note.unlink()
        return validator

    def _chunks(self, response: httpx.Response, size: int, limit: int) -> Iterator[bytes]:
        too_large = Fault(f"sent a file that is too large: it passes the limit of {limit:,} bytes")
        if size + _length(response) > limit:
            raise too_large
        for chunk in response.iter_bytes():
            size += len(chunk)
            if size > limit:
                raise too_large
            self._pause(0)
            yield chunk

    def _with_retries(self, attempt: Callable[[], Result]) -> Result:
        if self._out_of_reach:
            raise Fault(self._out_of_reach)
        for usual_pause in PAUSES:
            try:
                return attempt()
            except _PassingFault as fault:
                self._pause(usual_pause if fault.pause is None else fault.pause)
        return attempt()

    def _pause(self, seconds: float) -> None:
        if self._stop.wait(seconds):
            raise KeyboardInterrupt

    @contextmanager
    def _response(
        self, method: str, url: str, headers: Mapping[str, str], body: Any = None, allowed: tuple[int, ...] = ()
    ) -> Iterator[httpx.Response]:
        if self._token and url.startswith(f"{self.address}/"):
            headers = {**headers, "Authorization": f"ApiToken {self._token}"}
        connect = self._timeout / 4  # for each of the addresses that a host may have
        timeout = httpx.Timeout(self._timeout * (_PATIENCE if self._has_answered else 1), connect=connect)
        try:
            client = self._opened()
            request = client.build_request(method, url, headers=headers, json=body, timeout=timeout)
            with closing(client.send(request, stream=True, follow_redirects=method == "GET")) as response:
                self._has_answered = True
                if not response.is_success and response.status_code not in allowed:
                    raise self._refusal(response)
                yield response
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise self._fault(error, url) from None

    def _opened(self) -> httpx.Client:
        try:
            agent = f"malariacube/{metadata.version('malariacube')}"
            self._client = self._client or httpx.Client(headers={"User-Agent": agent})
        except (ValueError, ImportError, OSError) as error:
            raise Fault(self.scrubbed(f"cannot be reached with this proxy or these certificates ({error})")) from None
        return self._client

    def _fault(self, error: Exception, url: str) -> Fault:
        detail = self.scrubbed(str(error) or type(error).__name__)
        if not self._has_answered and not isinstance(error, httpx.RemoteProtocolError | httpx.ReadError):
            self._out_of_reach = f"cannot be reached at {self.address} ({detail})"
            return Fault(self._out_of_reach)
        if isinstance(error, httpx.ConnectError | httpx.ConnectTimeout | httpx.ProxyError):
            return _PassingFault(f"cannot be reached at {self.scrubbed(url)} ({detail})")
        if isinstance(error, httpx.NetworkError | httpx.TimeoutException | httpx.RemoteProtocolError):
            return _PassingFault(f"broke off a download ({detail})")
        return Fault(f"sent an answer that cannot be followed ({detail})")

    def _refusal(self, response: httpx.Response) -> Fault:
        text = next(response.iter_bytes(_ERROR_BYTES), b"").decode(errors="replace")
        cause = f"answered {response.status_code} {response.reason_phrase}{reason_in(self.scrubbed(text))}"
        if response.status_code not in _BUSY:
            return Refusal(cause, response.status_code)
        pause = _retry_after(response.headers.get("Retry-After", ""))
        if pause and pause > LONGEST_PAUSE:
            self._out_of_reach = f"{cause}, and asks to be left alone for {pause:,.0f} seconds"
            return Fault(self._out_of_reach)
        return _PassingFault(cause, pause)


def dhis2_token() -> str:
    """It is kept out of the settings, which are published."""
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if token and not re.fullmatch(r"[!-~]+", token):
        raise InputError(Problem(TOKEN_VARIABLE, "holds a space or a sign that no token has", "Copy the token again"))
    return token


def reason_in(text: str) -> str:
    """The message of an error in JSON, or of an OGC service's exception, in brackets."""
    match = re.search(r'"message"\s*:\s*"((?:[^"\\]|\\.){1,300})|<(?:\w+:)?ExceptionText>([^<]{1,300})', text)
    return f" ({printable(match[1] or match[2]).strip()})" if match else ""


def printable(text: str) -> str:
    """A publisher's words must not steer the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def discard(partial: Path) -> None:
    partial.unlink(missing_ok=True)
    partial.with_suffix(".validator").unlink(missing_ok=True)


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _length(response: httpx.Response) -> int:
    stated = response.headers.get("Content-Length", "")
    return int(stated) if stated.isdecimal() else 0


def _validator(response: httpx.Response) -> str:
    """One that `If-Range` accepts. Ranges of a body that was compressed on the way would not fit together."""
    if response.headers.get("Content-Encoding", "identity") != "identity":
        return ""
    etag = response.headers.get("ETag", "")
    validator = etag if etag.startswith('"') else response.headers.get("Last-Modified", "")
    return validator if validator.isascii() else ""


def _retry_after(header: str) -> float | None:
    """It is a number of seconds, or a date."""
    if header.strip().isdecimal():
        return float(header)
    try:
        return max((parsedate_to_datetime(header) - datetime.now(UTC)).total_seconds(), 0)
    except (ValueError, TypeError):
        return None
