"""A real S3 server on loopback, with dummy keys, and a relay that can cut it off."""

import json
import socket
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path

import s3fs

from support.infra import require, stack

KEY, SECRET, BUCKET = "test-key", "test-secret", "maps"


class S3Server:
    def __init__(self, folder):
        require("weed")
        self.folder, self.ports = Path(folder), stack.free_ports(4)
        self.endpoint = f"http://127.0.0.1:{self.ports[3]}"
        self.environment = {
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        credentials = [{"accessKey": KEY, "secretKey": SECRET}]
        identity = {"name": "writer", "credentials": credentials, "actions": ["Admin", "Read", "Write", "List"]}
        (self.folder / "identities.json").write_text(json.dumps({"identities": [identity]}))

    def start(self):
        command = stack.s3_command(self.folder, self.folder / "identities.json", self.ports)
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)
        fs = s3fs.S3FileSystem(key=KEY, secret=SECRET, endpoint_url=self.endpoint, skip_instance_cache=True)
        deadline = time.monotonic() + 120
        while True:
            try:
                socket.create_connection(("127.0.0.1", self.ports[3])).close()
                if not fs.exists(BUCKET):
                    fs.mkdir(BUCKET)
                fs.pipe_file(f"{BUCKET}/ready", b"ready")
                return self
            except OSError:
                if time.monotonic() > deadline or self.process.poll() is not None:
                    self.stop()
                    raise
                time.sleep(0.3)

    def stop(self):
        self.process.kill()
        self.process.wait()


class Relay:
    """Passes connections to a server on loopback, and counts the requests and the bytes of the answers."""

    def __init__(self, server):
        self.target, self.port, self.sockets = server.ports[3], stack.free_ports(1)[0], []
        self.endpoint, self.requests, self.bytes = f"http://127.0.0.1:{self.port}", 0, 0
        self.lock = threading.Lock()

    def open(self):
        self.sockets.append(listener := socket.create_server(("127.0.0.1", self.port)))
        threading.Thread(target=self._accept, args=[listener], daemon=True).start()
        return self

    def cut(self):
        """Drop every connection, and refuse new ones."""
        while self.sockets:
            connection = self.sockets.pop(0)
            with connection, suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def _accept(self, listener):
        with suppress(OSError):
            while True:
                pair = listener.accept()[0], socket.create_connection(("127.0.0.1", self.target))
                self.sockets += pair
                for source, sink in (pair, pair[::-1]):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pass, args=[source, sink, sink is pair[0]], daemon=True).start()

    def _pass(self, source, sink, answering):
        with suppress(OSError):
            while content := source.recv(1 << 16):
                with self.lock:
                    self.bytes += len(content) * answering
                    self.requests += not answering and content.startswith((b"GET ", b"HEAD ", b"PUT "))
                sink.sendall(content)
            sink.shutdown(socket.SHUT_WR)
