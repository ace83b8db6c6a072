"""A mock of Amazon's S3 on loopback, for the answers that its documents describe and our real server never gives."""

import hashlib
import threading
from fnmatch import fnmatchcase
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.etree import ElementTree
from xml.sax.saxutils import escape

BUCKET = "maps"


class Amazon(ThreadingHTTPServer):
    """One bucket, in memory."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.endpoint = f"http://127.0.0.1:{self.server_port}"
        self.objects = {}
        self.put_errors = []
        """The status and code with which the next conditional PUTs are answered."""
        self.delete_error = lambda key: None
        """Gives the code with which the deletion of a key fails."""
        self.statements = None
        """Those of the bucket's policy that apply to the caller. Without any, the caller owns the bucket."""
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def allows(self, action, key="", prefix=None):
        if self.statements is None:
            return True
        resource = f"arn:aws:s3:::{BUCKET}/{key}".rstrip("/")
        for statement in self.statements:
            prefixes = statement.get("Condition", {}).get("StringLike", {}).get("s3:prefix")
            meets_condition = prefixes is None or (prefix is not None and _matches(prefix, prefixes))
            if _matches(action, statement["Action"]) and _matches(resource, statement["Resource"]) and meets_condition:
                return True
        return False


def _matches(text, patterns):
    return any(fnmatchcase(text, pattern) for pattern in ([patterns] if isinstance(patterns, str) else patterns))


def _etag(content):
    return f'"{hashlib.md5(content).hexdigest()}"'


def _xml(tag, **children):
    return f"<{tag}>{''.join(f'<{name}>{escape(str(text))}</{name}>' for name, text in children.items())}</{tag}>"


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *arguments):
        pass

    @property
    def key(self):
        return unquote(urlsplit(self.path).path).removeprefix(f"/{BUCKET}").lstrip("/")

    def body(self):
        return self.rfile.read(int(self.headers.get("Content-Length", 0)))

    def answer(self, status, content=b"", stored=None):
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.send_header("ETag", _etag(content if stored is None else stored))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content)

    def fail(self, status, code):
        self.answer(status, _xml("Error", Code=code, Message=code).encode())

    def do_GET(self):
        """A missing key is a 404 only to a caller who may list the bucket."""
        if not self.key:
            self.list_keys(dict(parse_qsl(urlsplit(self.path).query)))
        elif not self.server.allows("s3:GetObject", self.key):
            self.fail(403, "AccessDenied")
        elif self.key in self.server.objects:
            self.answer(200, self.server.objects[self.key])
        elif self.server.allows("s3:ListBucket"):
            self.fail(404, "NoSuchKey")
        else:
            self.fail(403, "AccessDenied")

    do_HEAD = do_GET

    def list_keys(self, query):
        prefix = query.get("prefix", "")
        if not self.server.allows("s3:ListBucket", prefix=prefix):
            self.fail(403, "AccessDenied")
            return
        items = {}
        for key, content in sorted(self.server.objects.items()):
            if not key.startswith(prefix):
                continue
            child, slash, _ = key.removeprefix(prefix).partition("/")
            if slash and query.get("delimiter"):
                items[f"{prefix}{child}/"] = _xml("CommonPrefixes", Prefix=f"{prefix}{child}/")
            else:
                items[key] = _xml("Contents", Key=key, Size=len(content), ETag=_etag(content))
        self.answer(200, f"<ListBucketResult>{''.join(items.values())}</ListBucketResult>".encode())

    def do_PUT(self):
        content = self.body()
        is_conditional = "If-Match" in self.headers or "If-None-Match" in self.headers
        if not self.server.allows("s3:PutObject", self.key):
            self.fail(403, "AccessDenied")
        elif is_conditional and self.server.put_errors:
            self.fail(*self.server.put_errors.pop(0))
        else:
            self.server.objects[self.key] = content
            self.answer(200, stored=content)

    def do_POST(self):
        """`DeleteObjects`, whose status is 200 whatever became of each key."""
        keys = [element.text for element in ElementTree.fromstring(self.body()).findall(".//{*}Key")]
        errors = "".join(_xml("Error", Key=key, Code=code) for key in keys if (code := self.delete(key)))
        self.answer(200, f"<DeleteResult>{errors}</DeleteResult>".encode())

    def do_DELETE(self):
        if code := self.delete(self.key):
            self.fail(403 if code == "AccessDenied" else 500, code)
        else:
            self.answer(204)

    def delete(self, key):
        if not (code := self.server.delete_error(key)):
            self.server.objects.pop(key, None)
        return code
