"""A loopback web server that logs its requests, serves ranges of files, and misbehaves on demand."""

import hashlib
import json
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit


@dataclass
class Request:
    method: str
    target: str
    headers: dict
    body: bytes
    time: float = field(default_factory=time.monotonic)

    @property
    def path(self):
        return urlsplit(self.target).path

    def all(self, name):
        """A parameter's values. The services take its name in any letter case."""
        return {key.lower(): values for key, values in parse_qs(urlsplit(self.target).query).items()}.get(
            name.lower(), []
        )

    def get(self, name, default=None):
        return next(iter(self.all(name)), default)


@dataclass
class Answer:
    body: bytes = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    cut_at: int | None = None
    """The connection is closed after so many bytes."""
    states_length: bool = True


def as_json(value, status=200):
    return Answer(json.dumps(value).encode(), status, {"Content-Type": "application/json"})


def as_file(content, request):
    """As Apache serves a static file."""
    etag = f'"{hashlib.md5(content).hexdigest()}"'
    headers = {"ETag": etag, "Accept-Ranges": "bytes"}
    if request.headers.get("if-none-match") == etag:
        return Answer(b"", 304, headers)
    if "range" not in request.headers or request.headers.get("if-range", etag) != etag:
        return Answer(content, 200, headers)
    first, last = request.headers["range"].removeprefix("bytes=").split("-")
    part = content[int(first) : int(last) + 1 if last else None]
    if not part:
        return Answer(b"", 416, {"Content-Range": f"bytes */{len(content)}"})
    return Answer(part, 206, headers | {"Content-Range": f"bytes {first}-{int(first) + len(part) - 1}/{len(content)}"})


NOT_FOUND = Answer(b"<html><body><h1>Not Found</h1></body></html>", 404)


class StandIn:
    """`meddle(request, answer)` may return another answer in place of the right one."""

    def __init__(self, holdings=None):
        self.holdings = holdings
        self.reset()
        stand_in = self

        class Handler(BaseHTTPRequestHandler):
            def serve(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                request = Request(self.command, self.path, {k.lower(): v for k, v in self.headers.items()}, body)
                stand_in.requests.append(request)
                answer = stand_in.answer(request)
                answer = stand_in.meddle(request, answer) or answer
                length = {"Content-Length": str(len(answer.body))} if answer.states_length else {}
                with suppress(ConnectionError):
                    self.send_response(answer.status)
                    for name, value in (length | answer.headers).items():
                        self.send_header(name, value)
                    self.end_headers()
                    self.wfile.write(answer.body[: answer.cut_at])

            do_GET = do_POST = do_CONNECT = serve

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def reset(self):
        self.requests = []
        self.meddle = lambda request, answer: None

    def answer(self, request):
        return NOT_FOUND

    def stop(self):
        self._server.shutdown()
        self._server.server_close()
